"""`TrainingState`: what a checkpoint holds, and how a fit resumes from one."""

from collections.abc import Sequence
from pathlib import Path

from hashgnn_tf.backend import tf
from hashgnn_tf.training import distribution
from hashgnn_tf.training.callbacks import KeepBest
from hashgnn_tf.training.checkpoints import Checkpoints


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
        # Made on first use, and stored checkpoints have one.
        _ = self._checkpoint.save_counter
        if best is not None:
            self._checkpoint.best = best.state
            self._variables += best.variables

    def resume(self, folder: Path) -> Checkpoints:
        """Restores the newest sound checkpoint in `folder`, if it has any."""
        checkpoints = Checkpoints(self._checkpoint, folder)
        self._resumed = checkpoints.restore()
        return checkpoints

    def share(self) -> bool:
        """Gives every replica what the chief restored. Returns whether there was anything."""
        resumed = bool(distribution.from_chief(float(self._resumed)))
        if resumed and distribution.strategy().num_replicas_in_sync > 1:
            for variable in self._variables:
                own = distribution.own_copy(variable)
                variable.assign(distribution.from_chief(own, variable.dtype))
        return resumed
