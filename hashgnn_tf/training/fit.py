"""One `model.fit`, which can be killed and resumed."""

import dataclasses
from pathlib import Path

from hashgnn_tf.backend import tf
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.errors import InputError
from hashgnn_tf.models import HashGNN
from hashgnn_tf.progress import logger
from hashgnn_tf.training import callbacks, distribution
from hashgnn_tf.training.build import build_batches, build_model
from hashgnn_tf.training.exact import Vectors
from hashgnn_tf.training.outputs import first_scoring, outputs_reader
from hashgnn_tf.training.recipe import Recipe, steps_per_epoch
from hashgnn_tf.training.state import TrainingState
from hashgnn_tf.training.validation import Validator

_CHECKS = 20


def fit(
    recipe: Recipe,
    data: Interactions,
    title: str,
    *,
    validator: Validator | None = None,
    epochs: int | None = None,
    checkpoints: Path | None = None,
    curves: Path | None = None,
    inputs: Vectors | None = None,
) -> tuple[HashGNN, int]:
    """Trains on `data`. Returns the model at its best check, and the epochs that it took.

    Args:
        recipe: The settings, sized for the data.
        data: The training pairs, which are also the graph.
        title: What the progress bar says.
        validator: Turns on validation checks and early stopping.
        epochs: Stop here, with the schedules still set for the recipe's epochs.
        checkpoints: Where to save, and to resume from.
        curves: Where to write for TensorBoard.
        inputs: See `build_model`.
    """
    strategy, epochs = distribution.strategy(), epochs or recipe.epochs
    steps, period = steps_per_epoch(len(data), recipe.batch_size), -(-recipe.epochs // _CHECKS)
    if len(data) // steps < strategy.num_replicas_in_sync:
        raise InputError(
            f"A batch of {len(data) // steps} pair(s) cannot be shared among "
            f"{strategy.num_replicas_in_sync} workers or GPUs."
        )
    if checkpoints is not None and tf.train.latest_checkpoint(str(checkpoints)):
        recipe = dataclasses.replace(recipe, spectral_start=False)  # It would be overwritten.
    with strategy.scope():
        model = build_model(recipe, data, inputs)
    hooks = [callbacks.StopOnNaN()]
    running = [*model.encoder.non_trainable_weights, *model.binariser.non_trainable_weights]
    weights = [*model.trainable_weights, *running]
    best = None
    if validator is not None:
        scoring, outputs = first_scoring(model, recipe), outputs_reader(model, recipe, data)

        def measure() -> callbacks.Logs:
            logs = validator.curves(outputs(data), scoring)
            return logs | {"merit": float(distribution.from_chief(logs["merit"]))}

        best = callbacks.KeepBest(weights, recipe.patience)
        hooks += [callbacks.Check(measure, period), best]
    if curves is not None:
        hooks.append(callbacks.Curves(curves))
    state = TrainingState(weights, model.optimizer.variables, best)
    if checkpoints is not None:
        hooks.append(callbacks.SaveCheckpoint(state.resume(checkpoints), period))
    state.share()

    done = int(model.optimizer.iterations.numpy()) // steps
    if done < epochs and not (best and best.stopped):
        progress = callbacks.Progress(title, epochs * steps, done * steps)
        with progress.bar:
            model.fit(
                distribution.sharded(lambda shard: build_batches(recipe, data, done, shard)),
                initial_epoch=done,
                epochs=epochs,
                steps_per_epoch=steps,
                callbacks=[*hooks, progress],
                verbose=0,
            )
    if best is None:
        return model, epochs
    best.restore()
    logger.info(
        "Kept epoch %d of %d, the best on validation.", int(best.state.epochs.numpy()), epochs
    )
    return model, int(best.state.epochs.numpy())
