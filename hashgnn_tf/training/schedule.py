"""How a binariser's level, such as p, moves during training."""

import dataclasses

from hashgnn_tf.backend import tf


@dataclasses.dataclass(frozen=True)
class GuidanceSchedule:
    """p falls in a line from `start` to `end` over `steps` steps, and then stays.

    Attributes:
        stair: p changes only every so many steps.
    """

    start: float
    end: float
    steps: int
    stair: int = 1

    def __call__(self, step: tf.Tensor) -> tf.Tensor:
        done = tf.cast(step // self.stair * self.stair, tf.float32) / max(1, self.steps)
        return self.start + (self.end - self.start) * tf.minimum(done, 1.0)


CONTINUOUS = GuidanceSchedule(1.0, 1.0, 1)


@dataclasses.dataclass(frozen=True)
class Annealing:
    """A level goes from 1 to `end` by a constant factor per step, and then stays."""

    end: float
    steps: int

    def __call__(self, step: tf.Tensor) -> tf.Tensor:
        return tf.pow(float(self.end), tf.minimum(tf.cast(step, tf.float32) / self.steps, 1.0))
