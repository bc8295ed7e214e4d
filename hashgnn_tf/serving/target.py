"""The check that an export replaces nothing by accident."""

from collections.abc import Collection
from pathlib import Path

from hashgnn_tf.atomic import StrPath, as_path
from hashgnn_tf.errors import InputError


def export_target(path: StrPath, overwrite: bool, names: Collection[str]) -> Path:
    """`path`, if it is free, or holds only an earlier export, of these `names`, that may go."""
    target = as_path(path)
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        return target
    if not target.is_dir() or any(child.name not in names for child in target.iterdir()):
        raise InputError(f"{target} holds what is not an earlier export. Choose another path.")
    if not overwrite:
        raise InputError(f"{target} already holds an export. Replace it with --overwrite.")
    return target
