"""Writes that either happen whole or not at all, whenever the process dies."""

import contextlib
import glob
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from hashgnn_tf.errors import InputError

StrPath = str | os.PathLike[str]
PARTIAL_SUFFIX = ".partial"


def as_path(path: StrPath) -> Path:
    """With `~` expanded where it can be: `~$log.csv` is a file's name, not a user's."""
    return Path(os.path.expanduser(path))


def new_file(name: StrPath, overwrite: bool) -> Path:
    """The path, if a file can be written there without losing anything unasked."""
    path = as_path(name)
    if path.is_dir() or (path.exists() and not overwrite):
        raise InputError(f"{path} exists. Choose another name, or replace a file with --overwrite.")
    return path


def sync(path: Path) -> None:
    """Flushes a file, or a folder and all in it, to the disk."""
    if path.is_dir():
        for child in path.iterdir():
            sync(child)
        if os.name == "nt":  # Windows cannot open a folder.
            return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(target: StrPath) -> Iterator[Path]:
    """Yields a path to write a file or folder to, which becomes `target` on success."""
    final = as_path(target).resolve()
    final.parent.mkdir(parents=True, exist_ok=True)
    draft = final.with_name(f".{final.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        yield draft
        sync(draft)
        if draft.is_dir() and final.is_dir():
            # No system call swaps folders portably: the old one stays whole until the new is in.
            old = draft.with_suffix(".old")
            final.rename(old)
            draft.rename(final)
        else:
            draft.replace(final)
        for replaced in final.parent.glob(f".{glob.escape(final.name)}.{'[0-9a-f]' * 8}.old"):
            remove(replaced)
    finally:
        remove(draft)


def write_text(target: StrPath, text: str) -> None:
    with replacing(target) as draft:
        draft.write_text(text, encoding="utf-8")
