"""Adam with decoupled weight decay, on TensorFlow's fused kernel."""

from collections.abc import Iterable
from typing import Any

from hashgnn_tf.backend import keras, tf


class FusedAdamW(keras.optimizers.Optimizer):
    """`keras.optimizers.AdamW` in one pass over each variable instead of a dozen.

    Every step updates whole tables, so on a CPU those passes are a large part of a step.
    """

    _BETAS = (0.9, 0.999)
    _EPSILON = 1e-10  # A mean over a large batch gives each row a very small gradient.

    def __init__(self, learning_rate: Any, weight_decay: float = 0.0) -> None:
        super().__init__(name="FusedAdamW", weight_decay=weight_decay or None, jit_compile=False)
        self._learning_rate = self._build_learning_rate(learning_rate)

    def build(self, var_list: Iterable[tf.Variable]) -> None:
        if getattr(self, "_built", False):
            return
        super().build(var_list)
        self._built = True
        self._means = [self.add_variable_from_reference(one, "m") for one in var_list]
        self._squares = [self.add_variable_from_reference(one, "v") for one in var_list]

    def update_step(self, gradient: tf.Tensor, variable: tf.Variable) -> None:
        place = self._index_dict[self._var_key(variable)]
        step = tf.cast(self.iterations + 1, tf.float32)
        first, second = self._BETAS
        tf.raw_ops.ResourceApplyAdam(
            var=variable.handle,
            m=self._means[place].handle,
            v=self._squares[place].handle,
            beta1_power=first**step,
            beta2_power=second**step,
            lr=tf.convert_to_tensor(self.learning_rate),
            beta1=first,
            beta2=second,
            epsilon=self._EPSILON,
            grad=tf.convert_to_tensor(gradient),
        )
