"""`TrainingState`: what a checkpoint holds, and how a fit resumes from one."""

from collections.abc import Sequence
from pathlib import Path

from hashgnn_tf.backend import tf
from hashgnn_tf.errors import TrainingError
from hashgnn_tf.progress import logger
from hashgnn_tf.training import distribution
from hashgnn_tf.training.callbacks import KeepBest


class TrainingState:
    """Saved by position, as the graph and the schedules are rebuilt from the settings.

    The checkpoint is of this process's own copies, so any number of workers can resume it.
    """

    def __init__(
        self, weights: Sequence[tf.Variable], slots: Sequence[tf.Variable], best: KeepBest | None
    ) -> None:
        self._variables, self._resumed = [*weights, *slots], False
        self._checkpoint = tf.train.Checkpoint(
            weights=[distribution.own_copy(one) for one in weights],
            slots=[distribution.own_copy(one) for one in slots],
        )
        # Made on first use. Inside `fit` that would be a mirrored variable, on the chief alone.
        _ = self._checkpoint.save_counter
        if best is not None:
            self._checkpoint.best = best.state
            self._variables += best.variables

    def resume(self, folder: Path) -> tf.train.CheckpointManager:
        """Restores the newest sound checkpoint in `folder`, if it has any."""
        manager = tf.train.CheckpointManager(self._checkpoint, str(folder), max_to_keep=2)
        for path in reversed(manager.checkpoints):
            try:
                self._checkpoint.restore(path).assert_consumed()
            except (tf.errors.OpError, AssertionError, ValueError, IndexError, RuntimeError):
                logger.warning("The checkpoint %s is damaged.", path)
            else:
                logger.info("Resuming from %s.", path)
                self._resumed = True
                return manager
        if manager.checkpoints:
            raise TrainingError(
                f"No checkpoint in {folder} can be read. Delete it to train afresh."
            )
        return manager

    def share(self) -> bool:
        """Gives every replica what the chief restored. Returns whether there was anything."""
        resumed = bool(distribution.from_chief(float(self._resumed)))
        if resumed and distribution.strategy().num_replicas_in_sync > 1:
            for variable in self._variables:
                own = distribution.own_copy(variable)
                variable.assign(distribution.from_chief(own, variable.dtype))
        return resumed
