"""What comes before training: the checks, the folder and the workers."""

import contextlib
from collections.abc import Iterable, Iterator

from hashgnn_tf import atomic, forks, heap
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.errors import HashGNNError
from hashgnn_tf.methods.base import Method, Size
from hashgnn_tf.runs.folder import RunFolder
from hashgnn_tf.runs.memory import check_memory
from hashgnn_tf.training.cluster import role


@contextlib.contextmanager
def open_run(
    out: atomic.StrPath | None,
    method: Method,
    parts: Iterable[Interactions],
    overwrite: bool,
    memory_gib: float | None = None,
    keep_finished: bool = False,
) -> Iterator[RunFolder]:
    """The folder of the run that these settings and data make. Of workers, only the chief's.

    The first of `parts` is the training part.
    """
    forks.check_not_forked()
    cluster, parts = role(), list(parts)
    heap.release()  # What reading left behind would count as taken.
    identity = {"recipe": method.settings(), "data": [part.fingerprint() for part in parts]}
    with contextlib.ExitStack() as stack:
        try:
            check_memory(method, Size.of(parts[0]), memory_gib)
            method.check()
            place = out if cluster.is_chief else None
            run = stack.enter_context(RunFolder.open(place, identity, overwrite, keep_finished))
        except (HashGNNError, OSError):
            if cluster.workers > 1:
                from hashgnn_tf.training.distribution import refuse

                refuse()
            raise
        from hashgnn_tf.training.distribution import together

        with together(identity):
            yield run
