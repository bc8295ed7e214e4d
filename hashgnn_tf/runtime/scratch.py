"""Keeps large NumPy arrays in memory-mapped files, so that memory does not limit a log's size.

Inside `mapped`, NumPy takes every large array from `file_allocator`, temporaries included. The
system keeps such an array in memory while there is room, and otherwise on the disk.
"""

import contextlib
import functools
import mmap
import os
import sys
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from hashgnn_tf.runtime.progress import logger

MANY = 2**23  # Numbers in an array. Smaller work is spared the allocator's compilation.
_BLOCK_BYTES = 2**27
_STREAMING_SECONDS = 0.1
_ALLOCATOR = "hashgnn_tf.runtime.file_allocator"


def maps(numbers: int) -> bool:
    """Tells whether `mapped` has any effect.

    Args:
        numbers: As for `mapped`.

    Returns:
        True for `MANY` numbers or more, on Linux, if there is a folder for the files.
    """
    return numbers >= MANY and sys.platform == "linux" and bool(_folder(os.environ.get("TMPDIR")))


@functools.cache
def _folder(asked: str | None) -> str:
    """The first that is on a disk and can hold files without names, or an empty string."""
    mounts = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
    in_memory = [place for _, place, kind, *_ in mounts if kind in ("tmpfs", "ramfs")]
    devices = {os.stat(place).st_dev for place in in_memory if os.path.exists(place)}
    for folder in (folders := [asked] if asked else ["/tmp", "/var/tmp"]):
        with contextlib.suppress(OSError):
            os.close(os.open(folder, os.O_TMPFILE | os.O_RDWR))
            if os.stat(folder).st_dev not in devices:
                return folder
    logger.warning(
        "Large arrays are held in memory, since %s is no writable folder on a local disk. TMPDIR "
        "chooses another.",
        " or ".join(folders),
    )
    return ""


@contextlib.contextmanager
def mapped(numbers: int | None = None) -> Iterator[None]:
    """Maps the large arrays that this thread makes in the block.

    The files are in `TMPDIR`, or else in /tmp or /var/tmp. They have no names, so they vanish with
    their arrays or with the process. An array for which there is no room there is held in memory.
    A forked process shares the arrays, and gets no copy when it writes to one.

    Args:
        numbers: The size of the largest array that the block is expected to make, such as the rows
            of a log. See `maps`. None stands for a large one.
    """
    if not maps(MANY if numbers is None else numbers):
        yield
        return
    from hashgnn_tf.runtime import file_allocator

    folder, refused = _folder(os.environ.get("TMPDIR")), file_allocator.refusals()
    with file_allocator.installed(folder):
        yield
    set_aside()
    if not refused and file_allocator.refusals():
        logger.warning(
            "%s had no room for some large arrays, which took memory instead. TMPDIR chooses "
            "another folder.",
            folder,
        )


@contextlib.contextmanager
def streaming(sources: Iterable[np.ndarray]) -> Iterator[None]:
    """Does `mapped` for a block that passes over each array once, and keeps none of it in memory.

    Args:
        sources: The arrays that the block reads. Those of a loaded model are set aside too.
    """
    arrays, done = list(sources), threading.Event()
    if not maps(max((array.size for array in arrays), default=0)):
        yield
        return
    files = [file for file in map(_read_only_file, arrays) if file is not None]

    def follow() -> None:
        while not done.wait(_STREAMING_SECONDS):
            set_aside()
            for file in files:
                file.madvise(mmap.MADV_DONTNEED)

    with mapped():
        (follower := threading.Thread(target=follow)).start()
        try:
            yield
        finally:
            done.set()
            follower.join()


def _read_only_file(array: object) -> mmap.mmap | None:
    while isinstance(array, np.ndarray):
        array = array.base
    return array if isinstance(array, mmap.mmap) and memoryview(array).readonly else None


def set_aside() -> None:
    """Takes the mapped arrays out of the process's memory. Each part comes back when it is used.

    Call it between steps that read different arrays. It costs nothing if none is mapped.
    """
    if allocator := sys.modules.get(_ALLOCATOR):
        allocator.set_aside()


def reordered(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Does `table[rows]` with a few blocks in memory at a time, where that would read all over.

    A first pass gathers the rows of one block after another. Each block's rows are then a run in
    the right order, and a second pass merges those runs.

    Args:
        table: An array with a row for each user or item.
        rows: Many of its rows, in any order.

    Returns:
        Those rows, as a new array.
    """
    if table.nbytes <= _BLOCK_BYTES:
        return table[rows]
    block = max(1, _BLOCK_BYTES // table[:1].nbytes)
    by_block = np.argsort(rows // block, kind="stable")
    for places in (rows[by_block], np.argsort(by_block)):
        source, table = table, np.empty((len(rows), *table.shape[1:]), table.dtype)
        for start in range(0, len(rows), block):
            part = slice(start, start + block)
            np.take(source, places[part], 0, table[part], "wrap")  # Other modes make a copy.
            set_aside()
    return table
