"""Training on several workers or GPUs, through `tf.distribute`.

Every worker runs the same stages. Only the chief has a run folder, so whatever decides the next
stage, or was read from that folder, goes from the chief to the others. With parameter servers only
the chief runs them; see `servers`.
"""

import contextlib
import functools
import hashlib
import json
from collections.abc import Callable, Iterator
from typing import Any

from hashgnn_tf.backend import tf
from hashgnn_tf.errors import TrainingError
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.sampling.batching import WHOLE, Shard
from hashgnn_tf.training import servers
from hashgnn_tf.training.cluster import parameter_servers, role, task

_LOST = (tf.errors.UnavailableError, tf.errors.AbortedError, tf.errors.DeadlineExceededError)


def strategy() -> tf.distribute.Strategy:
    """Chooses how training is distributed.

    Returns:
        The strategy in whose scope the caller is. Outside any scope, it is the one for the workers
        of `TF_CONFIG`, or for several GPUs, or else TensorFlow's default.

    Raises:
        TrainingError: If the workers of `TF_CONFIG` cannot be joined.
    """
    return tf.distribute.get_strategy() if tf.distribute.has_strategy() else _chosen()


@functools.cache
def _chosen() -> tf.distribute.Strategy:
    if (own := task()) is not None:
        logger.info(
            "Waiting for all %d tasks of TF_CONFIG. Each listens on every network interface, "
            "even if its address is localhost, and accepts any caller.",
            sum(map(len, own.cluster.values())),
        )
        try:
            if parameter_servers():
                return servers.connect(own)
            return tf.distribute.MultiWorkerMirroredStrategy()
        except (RuntimeError, tf.errors.OpError) as error:
            raise TrainingError(
                f"The workers of TF_CONFIG cannot be joined: {error}. That needs a free port, and "
                "must come before the program's first use of TensorFlow."
            ) from error
    if len(tf.config.list_logical_devices("GPU")) > 1:
        return tf.distribute.MirroredStrategy()
    return tf.distribute.get_strategy()


def from_chief(value: Any, dtype: tf.DType = tf.float64) -> tf.Tensor:
    """Broadcasts a value from the chief. Every worker must call this.

    Args:
        value: This worker's value, which has the same shape on all of them.
        dtype: The type in which it is sent.

    Returns:
        The chief's value.
    """
    value = tf.convert_to_tensor(value, dtype)
    if role().workers == 1:
        return value
    return _sum(lambda replica: tf.zeros_like(value) if replica else value)


def _sum(of_replica: Callable[[int], tf.Tensor]) -> tf.Tensor:
    values = strategy().experimental_distribute_values_from_function(
        lambda context: of_replica(context.replica_id_in_sync_group)
    )
    return strategy().reduce("SUM", values, axis=None)


def sharded(make: Callable[[Shard], tf.data.Dataset]) -> Any:
    """Gives each replica its own share of the batches.

    Args:
        make: Makes the batches of one shard.

    Returns:
        What Keras's `fit` takes: a dataset, which is distributed if there are several replicas.
    """
    if strategy().num_replicas_in_sync == 1:
        return _untuned(make(WHOLE))

    def for_worker(context: tf.distribute.InputContext) -> tf.data.Dataset:
        replicas = context.num_replicas_in_sync
        local = replicas // context.num_input_pipelines
        first = context.input_pipeline_id * local
        shards = [make(Shard(place, replicas)) for place in range(first, first + local)]
        # A worker's replicas take its batches in turn.
        turns = tf.data.Dataset.range(local).repeat()
        # Unless it is known to be endless, TensorFlow asks for an empty graph, in vain.
        return _untuned(tf.data.Dataset.choose_from_datasets(shards, turns).repeat())

    return strategy().distribute_datasets_from_function(for_worker)


def _untuned(batches: tf.data.Dataset) -> tf.data.Dataset:
    """The end of a fit may wait for tf.data's tuning thread, which sleeps for up to a minute."""
    options = tf.data.Options()
    options.autotune.enabled = False
    return batches.with_options(options)


def own_copy(variable: tf.Variable) -> tf.Variable:
    """Finds this process's copy of a variable, which it can save without the other workers.

    Args:
        variable: A variable, which may be mirrored.

    Returns:
        The first local copy.
    """
    return strategy().experimental_local_results(variable)[0]


def refuse() -> None:
    """Tells the workers that wait in `together` that this one will not take part."""
    with contextlib.suppress(TrainingError, *_LOST):
        _sum(lambda _: tf.constant(1.0))


@contextlib.contextmanager
def together(identity: dict[str, Any]) -> Iterator[None]:
    """Joins the other workers for the length of a `with` block.

    Args:
        identity: What describes the run's data and settings, as JSON can hold it. It must be the
            same on every worker.

    Raises:
        TrainingError: If a worker could not start, was given another run, or is lost in the block.
    """
    if parameter_servers():
        if tf.distribute.has_strategy():
            raise TrainingError("With TF_CONFIG's parameter servers, train outside any scope.")
        strategy()
        with servers.running():
            yield
        return
    resolver = strategy().cluster_resolver
    jobs = resolver.cluster_spec().as_dict().values() if resolver else ()
    if max(1, sum(map(len, jobs))) != role().workers:
        raise TrainingError("The strategy in whose scope this runs must have TF_CONFIG's workers.")
    if role().workers == 1:
        yield
        return
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).digest()
    mine = int.from_bytes(digest[:6])
    try:
        if _sum(lambda _: tf.constant(0.0)):
            raise TrainingError("Another worker could not start. Its own message says why.")
        differs = tf.constant(float(from_chief(mine).numpy() != mine))
        if _sum(lambda _: differs):
            raise TrainingError("The workers were not all given the same data and settings.")
        yield
    except _LOST as error:
        raise TrainingError(
            "A worker was lost. Start them all again with the same command, and the run resumes "
            "from its last checkpoint."
        ) from error
