"""One `model.fit`, which can be killed and resumed."""

from pathlib import Path

from hashgnn_tf.backend import tf
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.errors import TrainingError
from hashgnn_tf.models import HashGNN
from hashgnn_tf.progress import logger
from hashgnn_tf.training import callbacks
from hashgnn_tf.training.build import Vectors, build_batches, build_model
from hashgnn_tf.training.outputs import first_scoring, read_outputs
from hashgnn_tf.training.recipe import Recipe, steps_per_epoch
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
    model, epochs = build_model(recipe, data, inputs), epochs or recipe.epochs
    steps, period = steps_per_epoch(len(data), recipe.batch_size), -(-recipe.epochs // _CHECKS)
    hooks = [callbacks.StopOnNaN()]
    running = [*model.encoder.non_trainable_weights, *model.binariser.non_trainable_weights]
    weights = [*model.trainable_weights, *running]
    # Saved by position, as the graph and the schedules are rebuilt from the recipe.
    state = tf.train.Checkpoint(weights=weights, slots=[*model.optimizer.variables])
    best = None
    if validator is not None:
        scoring = first_scoring(model, recipe)
        best = callbacks.KeepBest(weights, recipe.patience)
        state.best = best.state
        hooks += [
            callbacks.Check(lambda: validator.curves(read_outputs(model), scoring), period),
            best,
        ]
    if curves is not None:
        hooks.append(callbacks.Curves(curves))
    if checkpoints is not None:
        hooks.append(callbacks.SaveCheckpoint(_resume(state, checkpoints), period))

    done = int(model.optimizer.iterations) // steps
    if done < epochs and not (best and best.stopped):
        progress = callbacks.Progress(title, epochs * steps, done * steps)
        with progress.bar:
            model.fit(
                build_batches(recipe, data, first_epoch=done),
                initial_epoch=done,
                epochs=epochs,
                steps_per_epoch=steps,
                callbacks=[*hooks, progress],
                verbose=0,
            )
    if best is None:
        return model, epochs
    best.restore()
    logger.info("Kept epoch %d of %d, the best on validation.", int(best.state.epochs), epochs)
    return model, int(best.state.epochs)


def _resume(state: tf.train.Checkpoint, folder: Path) -> tf.train.CheckpointManager:
    manager = tf.train.CheckpointManager(state, str(folder), max_to_keep=2)
    for path in reversed(manager.checkpoints):
        try:
            state.restore(path).assert_consumed()
        except (tf.errors.OpError, AssertionError, ValueError, IndexError, RuntimeError):
            logger.warning("The checkpoint %s is damaged.", path)
        else:
            logger.info("Resuming from %s.", path)
            return manager
    if manager.checkpoints:
        raise TrainingError(f"No checkpoint in {folder} can be read. Delete it to train afresh.")
    return manager
