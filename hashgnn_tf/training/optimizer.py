"""Adam with decoupled weight decay, on TensorFlow's fused kernel."""

from collections.abc import Iterable
from typing import Any

from hashgnn_tf.backend import keras, tf


class FusedAdamW(keras.optimizers.Optimizer):
    """`keras.optimizers.AdamW` in one pass over each variable instead of a dozen.

    Every step updates whole tables, so on a CPU those passes are a large part of a step.

    Args:
        learning_rate: A number or a schedule.
        weight_decay: As for Keras's.
        beta_2: As for Keras's.
        slow: Variables that learn at `slow_share` of the rate.
        slow_share: See `slow`.
    """

    _BETA_1 = 0.9
    _EPSILON = 1e-10  # A mean over a large batch gives each row a very small gradient.

    def __init__(
        self,
        learning_rate: Any,
        weight_decay: float = 0.0,
        *,
        beta_2: float = 0.999,
        slow: Iterable[tf.Variable] = (),
        slow_share: float = 1.0,
    ) -> None:
        super().__init__(name="FusedAdamW", weight_decay=weight_decay or None, jit_compile=False)
        self._learning_rate = self._build_learning_rate(learning_rate)
        self._beta_2 = beta_2
        self._shares = {self._var_key(variable): slow_share for variable in slow}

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
        first, second = self._BETA_1, self._beta_2
        share = self._shares.get(self._var_key(variable), 1.0)
        tf.raw_ops.ResourceApplyAdam(
            var=variable.handle,
            m=self._means[place].handle,
            v=self._squares[place].handle,
            beta1_power=first**step,
            beta2_power=second**step,
            lr=share * tf.convert_to_tensor(self.learning_rate),
            beta1=first,
            beta2=second,
            epsilon=self._EPSILON,
            grad=tf.convert_to_tensor(gradient),
        )
