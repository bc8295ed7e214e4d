"""What happens between steps: validation, curves, early stopping, checkpoints and progress."""

import math
from collections.abc import Callable
from pathlib import Path

from hashgnn_tf.backend import keras, tf
from hashgnn_tf.errors import TrainingError
from hashgnn_tf.files import atomic
from hashgnn_tf.runtime.progress import progress_bar

Logs = dict[str, float]
DIVERGED = "Training diverged: {}. Lower --learning_rate."

_TAGS = {
    "loss": "loss/total",
    "cross_entropy": "loss/cross_entropy",
    "ranking": "loss/ranking",
    "explicit": "loss/explicit",
    "implicit": "loss/implicit",
    "p": "guidance/p",
    "beta": "guidance/beta",
    "temperature": "guidance/temperature",
    "merit": "validation_recall/merit",
}


def _is_due(epoch: int, period: int, epochs: int) -> bool:
    return (epoch + 1) % period == 0 or epoch + 1 == epochs


def _copy_beside(weight: tf.Variable) -> tf.Variable:
    with tf.device(weight.device):  # That may be a parameter server.
        return tf.Variable(weight)


def _assign(target: tf.Variable, source: tf.Variable) -> None:
    with tf.device(source.device):
        values = tf.convert_to_tensor(source)
    target.assign(values)


class StopOnNaN(keras.callbacks.Callback):
    """Ends the training with an error as soon as it diverges."""

    def on_train_batch_end(self, batch: int, logs: Logs) -> None:
        """Checks the loss.

        Args:
            batch: The step within the epoch.
            logs: The metrics so far.

        Raises:
            TrainingError: If the loss is NaN or infinite.
        """
        if not math.isfinite(logs["loss"]):
            step = int(self.model.optimizer.iterations.numpy())
            raise TrainingError(DIVERGED.format(f"the loss is NaN or infinite at step {step}"))


class Check(keras.callbacks.Callback):
    """Adds validation metrics to the logs at regular intervals and after the last epoch.

    Args:
        measure: A function that computes the metrics.
        period: The number of epochs between validations.
    """

    def __init__(self, measure: Callable[[], Logs], period: int) -> None:
        super().__init__()
        self._measure, self._period = measure, period

    def on_epoch_end(self, epoch: int, logs: Logs) -> None:
        """Validates the model if that is due.

        Args:
            epoch: The epoch that has ended, from 0.
            logs: The metrics so far.
        """
        if _is_due(epoch, self._period, self.params["epochs"]):
            logs.update(self._measure())


class Curves(keras.callbacks.Callback):
    """Writes the logs for TensorBoard by step, with one writer so that runs overlay.

    Args:
        folder: Where the event files go.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        with atomic.writing(folder):
            self._writer = tf.summary.create_file_writer(str(folder))

    def on_epoch_end(self, epoch: int, logs: Logs) -> None:
        """Writes each metric as a scalar.

        Args:
            epoch: The epoch that has ended, from 0.
            logs: The metrics so far.
        """
        step = int(self.model.optimizer.iterations.numpy())
        with atomic.writing(self._folder), self._writer.as_default(step=step):
            for name, value in logs.items():
                tf.summary.scalar(_TAGS.get(name, name), value)
            self._writer.flush()

    def on_train_end(self, logs: Logs | None = None) -> None:
        """Closes the event file.

        Args:
            logs: The metrics so far.
        """
        with atomic.writing(self._folder):
            self._writer.close()


class KeepBest(keras.callbacks.Callback):
    """Stops early when the validation merit no longer improves, and keeps the best weights.

    Keras's EarlyStopping holds its state in Python, where no checkpoint would save it.

    Args:
        weights: The variables to keep.
        patience: The number of validations without an improvement after which training stops.
    """

    def __init__(self, weights: list[tf.Variable], patience: int) -> None:
        super().__init__()
        self._weights, self._patience = weights, patience
        self.state = tf.train.Checkpoint(
            weights=[_copy_beside(weight) for weight in weights],
            merit=tf.Variable(-math.inf, dtype=tf.float64),
            epochs=tf.Variable(0),
            misses=tf.Variable(0),
        )

    @property
    def variables(self) -> list[tf.Variable]:
        """The variables that hold this callback's state."""
        return [*self.state.weights, self.state.merit, self.state.epochs, self.state.misses]

    @property
    def stopped(self) -> bool:
        """Whether the patience has run out."""
        return int(self.state.misses.numpy()) >= self._patience

    def on_epoch_end(self, epoch: int, logs: Logs) -> None:
        """Copies the weights if the epoch was validated and is the best so far.

        Args:
            epoch: The epoch that has ended, from 0.
            logs: The metrics so far.
        """
        if "merit" not in logs:
            return
        # A tie goes to the later weights: a small validation part often cannot tell them apart.
        if logs["merit"] >= float(self.state.merit.numpy()):
            self.state.merit.assign(logs["merit"])
            self.state.epochs.assign(epoch + 1)
            self.state.misses.assign(0)
            for best, weight in zip(self.state.weights, self._weights, strict=True):
                _assign(best, weight)
        else:
            self.state.misses.assign_add(1)
            self.model.stop_training = self.stopped

    def restore(self) -> None:
        """Gives the model its best weights back."""
        for best, weight in zip(self.state.weights, self._weights, strict=True):
            _assign(weight, best)


class SaveCheckpoint(keras.callbacks.Callback):
    """Saves at regular intervals and after the last epoch.

    Args:
        save: A function that saves, given the number of finished epochs.
        period: The number of epochs between saves.
    """

    def __init__(self, save: Callable[[int], object], period: int) -> None:
        super().__init__()
        self._save, self._period = save, period

    def on_epoch_end(self, epoch: int, logs: Logs) -> None:
        """Saves if that is due.

        Args:
            epoch: The epoch that has ended, from 0.
            logs: The metrics so far.
        """
        if _is_due(epoch, self._period, self.params["epochs"]):
            self._save(epoch + 1)


class Progress(keras.callbacks.Callback):
    """Shows a progress bar with the loss and the latest validation recall.

    Args:
        title: The label of the bar.
        steps: The number of training steps in the run.
        done: The number of steps that a resumed run has already taken.
    """

    def __init__(self, title: str, steps: int, done: int) -> None:
        super().__init__()
        self.bar = progress_bar(title, steps, "step", initial=done)
        self._shown: dict[str, str] = {}

    def on_train_batch_end(self, batch: int, logs: Logs) -> None:
        """Advances the bar.

        Args:
            batch: The step within the epoch.
            logs: The metrics so far.
        """
        level = self.model.binariser.level_name
        self._shown |= {"loss": f"{logs['loss']:.3f}", level: f"{logs[level]:.2f}"}
        self.bar.set_postfix(self._shown, refresh=False)
        self.bar.update()

    def on_epoch_end(self, epoch: int, logs: Logs) -> None:
        """Shows the validation recall, if the epoch has one.

        Args:
            epoch: The epoch that has ended, from 0.
            logs: The metrics so far.
        """
        if (recall := logs.get("validation_recall/hierarchical@20")) is not None:
            self._shown["val_recall@20"] = f"{recall:.4f}"
            self.bar.set_postfix(self._shown, refresh=False)
