"""What comes before training: the checks, the folder and the workers."""

import contextlib
from collections.abc import Iterator

from hashgnn_tf.errors import HashGNNError, TrainingError
from hashgnn_tf.files import atomic
from hashgnn_tf.methods.base import Size
from hashgnn_tf.runs.folder import RunFolder
from hashgnn_tf.runs.memory import check_memory
from hashgnn_tf.runs.planning import Plan
from hashgnn_tf.runtime import forks, heap, installed, scratch, startup
from hashgnn_tf.training.cluster import role, task

_MANY_FLOATS = 2**27


def serve_if_asked() -> None:
    """Makes this process a server, if it is a worker or a `ps` in a cluster that has `ps` tasks.

    Raises:
        SystemExit: When the chief has finished, since a server has nothing else to do.
        TrainingError: If the chief has stopped without finishing.
    """
    if (own := task()) is None or "ps" not in own.cluster or own.kind == "chief":
        return
    installed.check_training()
    startup.prefer_system_allocator()
    from hashgnn_tf.training.servers import serve

    if not serve(own):
        raise TrainingError("The chief has stopped. Its own message says why.")
    raise SystemExit(0)


@contextlib.contextmanager
def open_run(
    out: atomic.StrPath | None,
    plan: Plan,
    overwrite: bool,
    memory_gib: float | None = None,
    keep_finished: bool = False,
) -> Iterator[RunFolder]:
    """Checks that a run can start, opens its folder, and joins the other workers.

    Args:
        out: The run's folder, or None to keep nothing. Only the chief worker writes to it.
        plan: The method and the data.
        overwrite: Whether another run in the folder may be replaced.
        memory_gib: The memory that the run may add. By default it is all that is free.
        keep_finished: Whether to open the same run if it has finished, instead of refusing.

    Yields:
        The open run.

    Raises:
        HashGNNError: If a package or memory is lacking, or the folder cannot be used.
    """
    installed.check_training()
    forks.check_not_forked()
    cluster, method, size = role(), plan.method, Size.of(plan.parts.train)
    with contextlib.ExitStack() as stack:
        stack.enter_context(scratch.mapped(size.largest_array(method.bits)))
        identity = plan.identity()
        heap.release()  # What reading left behind would count as taken.
        try:
            check_memory(method, size, memory_gib)
            if method.fanout and size.nodes * method.bits > _MANY_FLOATS:
                startup.prefer_system_allocator()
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
