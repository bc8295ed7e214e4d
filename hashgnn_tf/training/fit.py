"""One `model.fit`, which can be killed and resumed."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path

from hashgnn_tf.backend import tf
from hashgnn_tf.models import HashGNN
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.sampling.batching import Shard
from hashgnn_tf.training import callbacks, coordinator, distribution
from hashgnn_tf.training.cluster import parameter_servers
from hashgnn_tf.training.state import TrainingState


@dataclasses.dataclass(frozen=True, kw_only=True)
class Course:
    """The length, validation and output folders of one fit.

    Attributes:
        title: The label of the progress bar.
        epochs: The epoch at which to stop.
        steps: The number of steps in an epoch.
        period: The number of epochs between validations, and between checkpoints.
        start: Sets the initial weights, unless a checkpoint has them.
        measure: Computes the validation metrics, whose `merit` drives early stopping.
        patience: The number of validations without an improvement after which training stops.
        checkpoints: Where to save, and to resume from.
        saved: Is called after each checkpoint.
        curves: Where to write for TensorBoard.
    """

    title: str
    epochs: int
    steps: int
    period: int = 1
    start: Callable[[], None] = lambda: None
    measure: Callable[[], callbacks.Logs] | None = None
    patience: int = 1
    checkpoints: Path | None = None
    saved: Callable[[], None] = lambda: None
    curves: Path | None = None


def fit(model: HashGNN, batches: Callable[[int, Shard], tf.data.Dataset], course: Course) -> int:
    """Trains a model, resuming from a checkpoint if there is one.

    Args:
        model: A compiled model. It is left with the weights that validated best.
        batches: A function from the first epoch and a shard to that shard's batches.
        course: The length, validation and output folders of the fit.

    Returns:
        The number of epochs that the kept weights were trained for.
    """
    epochs, steps = course.epochs, course.steps
    running = [*model.encoder.non_trainable_weights, *model.binariser.non_trainable_weights]
    weights = [*model.trainable_weights, *running]
    hooks, best = [callbacks.StopOnNaN()], None
    if course.measure is not None:
        best = callbacks.KeepBest(weights, course.patience)
        hooks += [callbacks.Check(course.measure, course.period), best]
    if course.curves is not None:
        hooks.append(callbacks.Curves(course.curves))
    state = TrainingState(weights, model.optimizer.variables, best)
    if course.checkpoints is not None:
        saves = [state.resume(course.checkpoints).save, lambda _: course.saved()]
        hooks += [callbacks.SaveCheckpoint(save, course.period) for save in saves]
    if not state.share():
        course.start()

    done = int(model.optimizer.iterations.numpy()) // steps
    if done < epochs and not (best and best.stopped):
        progress = callbacks.Progress(course.title, epochs * steps, done * steps)
        run = functools.partial(model.fit, verbose=0)
        if parameter_servers():
            run = functools.partial(coordinator.fit, model)
        with progress.bar:
            run(
                distribution.sharded(lambda shard: batches(done, shard)),
                initial_epoch=done,
                epochs=epochs,
                steps_per_epoch=steps,
                callbacks=[*hooks, progress],
            )
    if best is None:
        return epochs
    best.restore()
    kept = int(best.state.epochs.numpy())
    logger.info("Kept epoch %d of %d, the best on validation.", kept, epochs)
    return kept
