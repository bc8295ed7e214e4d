"""`TrainingState`: what a checkpoint holds, and how a fit resumes from one."""

from collections.abc import Sequence
from pathlib import Path

from hashgnn_tf.backend import tf
from hashgnn_tf.layers.id_embeddings import shards_of
from hashgnn_tf.training import distribution
from hashgnn_tf.training.callbacks import KeepBest
from hashgnn_tf.training.checkpoints import Checkpoints
from hashgnn_tf.training.cluster import parameter_servers


class TrainingState:
    """The variables of a fit, saved by position.

    The graph and the schedules are rebuilt from the settings. The checkpoint holds this process's
    own copies of the variables, so any number of workers can resume it. With parameter servers it
    holds their shards, so their number must stay the same.

    Args:
        weights: The model's variables.
        slots: The optimizer's variables.
        best: The early-stopping callback, if the fit has one.
    """

    def __init__(
        self, weights: Sequence[tf.Variable], slots: Sequence[tf.Variable], best: KeepBest | None
    ) -> None:
        self._variables, self._resumed = [*weights, *slots], False
        self._variables += [] if best is None else best.variables
        self._checkpoint, self._remote = tf.train.Checkpoint(), []
        if parameter_servers():
            self._remote = [shard for one in self._variables for shard in shards_of(one)]
        else:
            self._checkpoint.weights = [distribution.own_copy(one) for one in weights]
            self._checkpoint.slots = [distribution.own_copy(one) for one in slots]
            if best is not None:
                self._checkpoint.best = best.state
        # Made on first use, and stored checkpoints have one.
        _ = self._checkpoint.save_counter

    def resume(self, folder: Path) -> Checkpoints:
        """Restores the newest undamaged checkpoint, if there is one.

        Args:
            folder: Where the checkpoints are kept.

        Returns:
            The object with which to save further checkpoints.
        """
        checkpoints = Checkpoints(self._checkpoint, folder, self._remote)
        self._resumed = checkpoints.restore()
        return checkpoints

    def share(self) -> bool:
        """Copies what the chief restored to every replica.

        Returns:
            True if the chief restored a checkpoint.
        """
        resumed = bool(distribution.from_chief(float(self._resumed)))
        if resumed and distribution.strategy().num_replicas_in_sync > 1:
            for variable in self._variables:
                own = distribution.own_copy(variable)
                variable.assign(distribution.from_chief(own, variable.dtype))
        return resumed
