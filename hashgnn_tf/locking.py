"""Keeps two writers out of one folder."""

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path

from hashgnn_tf.errors import InputError

_held: set[tuple[int, Path]] = set()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder and holds it. The holder may ask again; the system frees a dead one's."""
    folder.mkdir(parents=True, exist_ok=True)
    claim = threading.get_ident(), folder.resolve()
    if claim in _held or os.name == "nt":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another process is writing to {folder}.") from None
        except OSError:
            pass  # Some network file systems have no locks.
        _held.add(claim)
        yield
    finally:
        _held.discard(claim)
        os.close(descriptor)
