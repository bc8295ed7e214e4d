"""Adam with decoupled weight decay, on TensorFlow's fused kernel."""

import logging
from collections.abc import Iterable
from typing import Any

from hashgnn_tf.backend import keras, tf
from hashgnn_tf.layers.id_embeddings import gather_rows, shards_of
from hashgnn_tf.models import HashGNN


class FusedAdamW(keras.optimizers.Optimizer):
    """`keras.optimizers.AdamW` in one pass over each variable instead of a dozen.

    Every step updates whole tables, so on a CPU those passes are a large part of a step.

    Args:
        learning_rate: A number, or a Keras schedule.
        weight_decay: The decoupled weight decay.
        beta_1: The decay rate of Adam's first moments.
        beta_2: The decay rate of its second moments.
        slow: Variables that learn at `slow_share` of the rate.
        slow_share: The factor on the learning rate of the `slow` variables.
        by_row: Tables whose gradients hold some distinct rows; a step touches no others. They take
            Adagrad with one sum of squares to a row, which needs no copies of the table. A row
            decays in proportion to its step, so a faint gradient does not wear it away.
    """

    _EPSILON = 1e-10  # A mean over a large batch gives each row a very small gradient.

    def __init__(
        self,
        learning_rate: Any,
        weight_decay: float = 0.0,
        *,
        beta_1: float = 0.9,
        beta_2: float = 0.999,
        slow: Iterable[tf.Variable] = (),
        slow_share: float = 1.0,
        by_row: Iterable[tf.Variable] = (),
    ) -> None:
        # On Apple silicon Keras would advise a legacy class of this name, which does not exist.
        logging.getLogger("absl").addFilter(_is_no_legacy_advice)
        super().__init__(name="FusedAdamW", weight_decay=weight_decay or None, jit_compile=False)
        self._learning_rate = self._build_learning_rate(learning_rate)
        self._betas = beta_1, beta_2
        self._shares = {self._var_key(variable): slow_share for variable in slow}
        self._by_row = {self._var_key(table) for table in by_row}

    def build(self, var_list: Iterable[tf.Variable]) -> None:
        """Creates the optimizer's slot variables, once.

        Args:
            var_list: The variables that will be trained.
        """
        if getattr(self, "_built", False):
            return
        super().build(var_list)
        self._built = True
        dense = [one for one in var_list if self._var_key(one) not in self._by_row]
        self._means = {self._var_key(v): self.add_variable_from_reference(v, "m") for v in dense}
        self._squares = {
            self._var_key(one): self.add_variable_from_reference(
                one, "v", one.shape[:1] if self._var_key(one) in self._by_row else None
            )
            for one in var_list
        }

    def update_step(self, gradient: tf.Tensor, variable: tf.Variable) -> None:
        """Updates one variable in place.

        Args:
            gradient: Its gradient, which is sparse for a table in `by_row`.
            variable: The variable.
        """
        key = self._var_key(variable)
        if key in self._by_row:
            self._update_rows(gradient, variable, self._squares[key])
            return
        step = tf.cast(self.iterations + 1, tf.float32)
        first, second = self._betas
        share = self._shares.get(key, 1.0)
        tf.raw_ops.ResourceApplyAdam(
            var=variable.handle,
            m=self._means[key].handle,
            v=self._squares[key].handle,
            beta1_power=first**step,
            beta2_power=second**step,
            lr=share * tf.convert_to_tensor(self.learning_rate),
            beta1=first,
            beta2=second,
            epsilon=self._EPSILON,
            grad=tf.convert_to_tensor(gradient),
        )

    def _deduplicate_sparse_grad(self, grads: list[Any]) -> list[Any]:
        # One replica's rows are distinct already.
        several = self._distribution_strategy.num_replicas_in_sync > 1
        return super()._deduplicate_sparse_grad(grads) if several else grads

    def _update_rows(
        self, gradient: tf.IndexedSlices, table: tf.Variable, totals: tf.Variable
    ) -> None:
        rows, values = gradient.indices, gradient.values
        squares = tf.reduce_mean(tf.square(values), 1)
        summed = gather_rows(totals, rows) + squares
        totals.scatter_add(tf.IndexedSlices(squares, rows))  # Other workers may be adding too.
        rates = (self.learning_rate / (tf.sqrt(summed) + self._EPSILON))[:, None]
        change = rates * values
        if self.weight_decay:
            change += self.weight_decay * rates * tf.sqrt(squares)[:, None] * tf.gather(table, rows)
        table.scatter_sub(tf.IndexedSlices(change, rows))


def _is_no_legacy_advice(record: logging.LogRecord) -> bool:
    return "legacy.FusedAdamW" not in str(record.msg)


def optimizer_for(
    model: HashGNN,
    rate: Any,
    network_rate: float,
    weight_decay: float,
    beta_2: float,
    beta_1: float = 0.9,
) -> FusedAdamW:
    """Makes the optimizer of a model, in which only the input vectors decay.

    Args:
        model: A model whose weights have been created.
        rate: The learning rate of the input vectors, a number or a schedule.
        network_rate: The factor on that rate for the layers. The hash layer's bias keeps the full
            rate, because it has far to move.
        weight_decay: The decoupled weight decay of the input vectors.
        beta_2: The decay rate of Adam's second moments.
        beta_1: The decay rate of its first moments.

    Returns:
        The optimizer, with its slot variables created.
    """
    tables, decayed = [], model.features.weights
    kernels = [weight for weight in model.hash_layer.trainable_weights if weight.shape.rank > 1]
    slow = [*model.encoder.trainable_weights, *kernels]
    if model.graph is None:  # The rate and the decay are then Adagrad's, too high for layers.
        tables = [one for table in model.features.tables.values() for one in shards_of(table)]
        decayed = []
        slow += model.features.trainable_weights
    betas = {"beta_1": beta_1, "beta_2": beta_2}
    optimizer = FusedAdamW(
        rate, weight_decay, **betas, slow=slow, slow_share=network_rate, by_row=tables
    )
    decays = {weight.ref() for weight in decayed}
    optimizer.exclude_from_weight_decay([w for w in model.weights if w.ref() not in decays])
    optimizer.build(model.trainable_variables)
    return optimizer
