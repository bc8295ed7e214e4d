"""A cluster with parameter servers: how its tasks start, share out the tables, and end.

The chief alone reads the log and runs the stages. The other tasks are plain TensorFlow servers,
which hold shards of the tables or compute steps, as the chief tells them.
"""

import atexit
import contextlib
import functools
import logging
import math
import os
import signal
import sys
import threading
from collections.abc import Iterator

from hashgnn_tf.backend import tf
from hashgnn_tf.errors import TrainingError, WriteError
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.training.cluster import Task

_MOST_SHARD_BYTES = 2**26  # The chief holds one shard at a time, to save or to copy it.
_LEAST_SHARED_ROWS = 2**11  # Tables have more, and layers have fewer.
_FAREWELL_MILLISECONDS = 3000
_finished: list[bool] = []  # For each run of the chief, whether it has come to its end.


class _Coordinator(tf.distribute.coordinator.ClusterCoordinator):
    def __del__(self) -> None:
        """Its threads end with the process. Stopping them would wait for every lost worker."""


def serve(own: Task) -> bool:
    """Serves as a worker or a parameter server, until the chief ends.

    Args:
        own: This process's task.

    Returns:
        Whether the chief's last run has finished.

    Raises:
        TrainingError: If the task's port cannot be opened.
    """
    _fail_fast_only_if_asked()
    try:
        server = tf.distribute.Server(own.cluster, own.kind, own.number, protocol="grpc")
    except tf.errors.OpError as error:
        address = own.cluster[own.kind][own.number]
        raise TrainingError(f"This task cannot listen at {address}: {error.message}") from error
    logger.info(
        "Serving as %s %d until the chief ends. It listens on every network interface, even if its "
        "address is localhost, and accepts any caller.",
        own.kind,
        own.number,
    )
    with _mailbox(own, server.target, 1000) as (session, queue):
        farewell = queue.dequeue()
        while True:  # A wait without an end could not be interrupted.
            with contextlib.suppress(tf.errors.DeadlineExceededError):
                return bool(session.run(farewell))


def connect(chief: Task) -> tf.distribute.Strategy:
    """Waits for the other tasks, and tells them to end when this process does.

    Args:
        chief: This process's task.

    Returns:
        The strategy in whose scope a table is made as shards on the parameter servers.
    """
    _fail_fast_only_if_asked()
    cluster = tf.train.ClusterSpec(chief.cluster)
    resolver = tf.distribute.cluster_resolver.SimpleClusterResolver(
        cluster, task_type=chief.kind, task_id=chief.number, rpc_layer="grpc"
    )
    partitioner = functools.partial(shard_counts, servers=len(chief.cluster["ps"]))
    strategy = tf.distribute.ParameterServerStrategy(resolver, partitioner)
    _Coordinator(strategy)  # A strategy keeps its first coordinator, and hands that to everyone.
    tf.get_logger().addFilter(_is_no_report_of_a_failure)
    atexit.register(_dismiss, chief)
    unhandled = signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    if unhandled and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # To dismiss them.
    return strategy


def shard_counts(shape: tf.TensorShape, dtype: tf.DType, servers: int) -> list[int]:
    """Decides how a variable is split. Every parameter server gets as many shards of a table.

    Args:
        shape: The variable's shape.
        dtype: Its type.
        servers: The number of parameter servers.

    Returns:
        The number of parts along each axis.
    """
    each = math.ceil(shape.num_elements() * dtype.size / servers / _MOST_SHARD_BYTES)
    return [servers * each if shape[0] >= _LEAST_SHARED_ROWS else 1] + [1] * (shape.rank - 1)


@contextlib.contextmanager
def running() -> Iterator[None]:
    """Surrounds one run of the chief.

    Raises:
        TrainingError: If a parameter server is lost in the block.
    """
    _finished.append(False)
    try:
        yield
    except (tf.errors.OpError, WriteError) as error:
        if not _is_lost_server(error.__cause__ if isinstance(error, WriteError) else error):
            raise
        raise TrainingError(
            "A parameter server was lost. Start all tasks again with the same command, and the run "
            "resumes from its last checkpoint."
        ) from error
    _finished[-1] = True


def _is_lost_server(error: BaseException | None) -> bool:
    """A server that has been started again no longer knows the chief, or its variables."""
    gone = isinstance(error, tf.errors.UnavailableError | tf.errors.AbortedError)
    new = any(words in str(error) for words in ("context_id", "remote_handle", "unknown device"))
    return "/job:ps" in str(error) and (gone or new)


def _is_no_report_of_a_failure(record: logging.LogRecord) -> bool:
    """The coordinator logs pages for each step that fails. What ends a run is raised as well."""
    if record.module != "cluster_coordinator":
        return True
    if str(record.msg).startswith("Worker %s failed") and isinstance(record.args, tuple):
        logger.warning("Lost %s. The others go on, and it rejoins when it starts.", record.args[0])
    return False


def _dismiss(chief: Task) -> None:
    for kind in ("worker", "ps"):
        for number, address in enumerate(chief.cluster[kind]):
            other = Task(chief.cluster, kind, number)
            with (
                contextlib.suppress(tf.errors.OpError),  # It may be the one that was lost.
                _mailbox(other, f"grpc://{address}", _FAREWELL_MILLISECONDS) as (session, queue),
            ):
                session.run(queue.enqueue(_finished[-1:] == [True]))


@contextlib.contextmanager
def _mailbox(
    owner: Task, target: str, patience: int
) -> Iterator[tuple[tf.compat.v1.Session, tf.queue.FIFOQueue]]:
    """A queue on one server. Only a session can reach what a server holds under a name."""
    device = f"/job:{owner.kind}/task:{owner.number}"
    config = tf.compat.v1.ConfigProto(device_filters=[device], operation_timeout_in_ms=patience)
    with tf.Graph().as_default(), tf.device(device):
        queue = tf.queue.FIFOQueue(1, tf.bool, shapes=[[]], shared_name="farewell")
        with tf.compat.v1.Session(target, config=config) as session:
            yield session, queue


def _fail_fast_only_if_asked() -> None:
    """With this, the coordinator learns at once that a task is gone."""
    os.environ.setdefault("GRPC_FAIL_FAST", "use_caller")
