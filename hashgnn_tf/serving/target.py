"""The check that an export replaces nothing by accident."""

from pathlib import Path

from hashgnn_tf.atomic import StrPath
from hashgnn_tf.errors import InputError


def export_target(path: StrPath, overwrite: bool, marker: str) -> Path:
    """`path`, if it is free, or holds an earlier export (known by `marker`) that may go."""
    target = Path(path).expanduser()
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        return target
    if not (target / marker).is_file():
        raise InputError(f"{target} exists and is not an earlier export. Choose another path.")
    if not overwrite:
        raise InputError(f"{target} already holds an export. Replace it with --overwrite.")
    return target
