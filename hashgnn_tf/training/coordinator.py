"""The training loop with parameter servers: the chief draws batches, and workers take steps.

Keras's own loop would send each worker a copy of the whole input pipeline, graph included, and it
cannot send one that runs Python. Here a worker gets one batch at a time and keeps nothing, so one
that is lost can simply start again.
"""

import collections
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from hashgnn_tf.backend import keras, tf
from hashgnn_tf.training.callbacks import Logs
from hashgnn_tf.training.cluster import count_of

_SPARE_BATCHES = 1  # Beyond one for each worker, so that none waits for the next to be drawn.


def fit(
    model: keras.Model,
    batches: tf.data.Dataset,
    *,
    initial_epoch: int,
    epochs: int,
    steps_per_epoch: int,
    callbacks: Sequence[keras.callbacks.Callback],
) -> None:
    """Does what `model.fit` does. The steps of an epoch overlap, and the epochs do not.

    Args:
        model: A model that was compiled under a `ParameterServerStrategy`.
        batches: The batches from the first epoch on.
        initial_epoch: The epoch to start from.
        epochs: The epoch at which to stop.
        steps_per_epoch: The number of steps in an epoch.
        callbacks: They run on the chief.
    """
    strategy, upcoming = model.distribute_strategy, iter(batches)

    @tf.function(input_signature=[batches.element_spec], autograph=False)
    def step(batch: Any) -> Any:
        return strategy.run(model.train_step, (batch,))

    def tell(event: str, *arguments: Any) -> None:
        for callback in callbacks:
            getattr(callback, event)(*arguments)

    tell("set_model", model)
    tell("set_params", {"epochs": epochs})
    model.stop_training = False
    for epoch in range(initial_epoch, epochs):
        model.reset_metrics()
        done = _results(strategy, step, itertools.islice(upcoming, steps_per_epoch))
        for number, logs in enumerate(done):
            tell("on_train_batch_end", number, logs)
        # A step that a lost worker had begun may have been counted twice.
        model.optimizer.iterations.assign((epoch + 1) * steps_per_epoch)
        tell("on_epoch_end", epoch, {n: float(v) for n, v in model.get_metrics_result().items()})
        if model.stop_training:
            break
    tell("on_train_end")


def _results(strategy: tf.distribute.Strategy, step: Any, batches: Iterator[Any]) -> Iterator[Logs]:
    coordinator = tf.distribute.coordinator.ClusterCoordinator(strategy)
    workers = count_of("worker")
    waiting: collections.deque[Any] = collections.deque()
    try:
        for batch in batches:
            waiting.append(coordinator.schedule(step, (batch,)))
            if len(waiting) > workers + _SPARE_BATCHES:
                yield waiting.popleft().fetch()
        while waiting:
            yield waiting.popleft().fetch()
    except tf.errors.CancelledError:
        coordinator.join()  # It raises the error for which that step was cancelled.
        raise
