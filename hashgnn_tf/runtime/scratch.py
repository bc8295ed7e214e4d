"""Keeps large NumPy arrays in memory-mapped files, so that memory does not limit a log's size.

Inside `mapped`, NumPy takes every large array from `file_allocator`, temporaries included. The
system keeps such an array in memory while there is room, and otherwise on the disk.
"""

import contextlib
import sys
import tempfile
from collections.abc import Iterator

from hashgnn_tf.runtime.progress import logger

MANY = 2**23  # Numbers in an array. Smaller work is spared the allocator's compilation.
_ALLOCATOR = "hashgnn_tf.runtime.file_allocator"


def maps(numbers: int) -> bool:
    """Tells whether `mapped` has any effect.

    Args:
        numbers: As for `mapped`.

    Returns:
        True on Linux, for `MANY` numbers or more.
    """
    return numbers >= MANY and sys.platform == "linux"


@contextlib.contextmanager
def mapped(numbers: int | None = None) -> Iterator[None]:
    """Maps the large arrays that this thread makes in the block.

    The files are in the folder for temporary files, which `TMPDIR` sets. They have no names, so
    they vanish with their arrays or with the process. An array for which there is no room there is
    held in memory.

    Args:
        numbers: The size of the largest array that the block is expected to make, such as the rows
            of a log. See `maps`. None stands for a large one.
    """
    if not maps(MANY if numbers is None else numbers):
        yield
        return
    from hashgnn_tf.runtime import file_allocator

    folder, refused = tempfile.gettempdir(), file_allocator.refusals()
    with file_allocator.installed(folder):
        yield
    set_aside()
    if not refused and file_allocator.refusals():
        logger.warning(
            "%s had no room for some large arrays, which took memory instead. TMPDIR chooses "
            "another folder.",
            folder,
        )


def set_aside() -> None:
    """Takes the mapped arrays out of the process's memory. Each part comes back when it is used."""
    if allocator := sys.modules.get(_ALLOCATOR):
        allocator.set_aside()
