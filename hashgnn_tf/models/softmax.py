"""The objective of `hashgnn_plus`."""

import math
from collections.abc import Mapping
from typing import Any

from hashgnn_tf.backend import keras, tf
from hashgnn_tf.errors import InputError
from hashgnn_tf.limits import LEAST_TEMPERATURE
from hashgnn_tf.models.products import log_sum_exp, pair_products


@keras.utils.register_keras_serializable(package="hashgnn")
class SampledSoftmax(keras.layers.Layer):
    """A softmax loss over the positive item and some sampled negatives.

    The loss of a pair is -log(e^s(u, i) / (e^s(u, i) + w sum_j e^s(u, j))), where s is the cosine
    divided by the temperature, and w is the weight of a negative.

    The negatives j are shared by a group of users, so the sum is taken once per user and not once
    per pair. That makes a very large batch cost little more than a small one.

    A batch has `user` [B], `item` [B], `weight` [B], `negatives` [G, N] and `own` [M, 2]. User u
    takes row u % G of the negatives. `own` lists the pairs of a user and a position in that row
    which are excluded from the sum, because the user has seen that item.

    Args:
        temperature: What the cosines are divided by.
        negative_weight: How many negatives each one stands for. Above 1, pairs that already rank
            well among a small sample keep more of their gradient.
        **kwargs: Passed on to the base class, such as `name`.

    Raises:
        InputError: If the temperature is so low that the sums could overflow, or the weight
            is not above zero.
    """

    loss_names = ("loss",)

    def __init__(
        self, *, temperature: float = 0.1, negative_weight: float = 1.0, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        if not temperature >= LEAST_TEMPERATURE:
            raise InputError(f"temperature must be {LEAST_TEMPERATURE} or more: {temperature}")
        if not 0 < negative_weight < math.inf:
            raise InputError(f"negative_weight must be above zero. Received: {negative_weight!r}")
        self.temperature, self.negative_weight = temperature, negative_weight

    def call(
        self, user_codes: tf.Tensor, item_codes: tf.Tensor, batch: Mapping[str, tf.Tensor]
    ) -> dict[str, tf.Tensor]:
        """Computes the loss of a batch.

        Args:
            user_codes: A row for each user, [users, bits].
            item_codes: A row for each item, [items, bits].
            batch: A batch, as the class describes it.

        Returns:
            The weighted mean over the pairs, as `loss`.
        """
        users, items = tf.math.l2_normalize(user_codes, 1), tf.math.l2_normalize(item_codes, 1)
        positive = pair_products(users, items, batch["user"], batch["item"])
        negatives = tf.gather(items, batch["negatives"]) / self.temperature
        rest = tf.gather(log_sum_exp(users, negatives, batch["own"]), batch["user"])
        losses = tf.nn.softplus(rest + math.log(self.negative_weight) - positive / self.temperature)
        return {"loss": tf.reduce_mean(batch["weight"] * losses)}

    def get_config(self) -> dict[str, Any]:
        """Describes the layer for serialisation.

        Returns:
            The arguments of its constructor.
        """
        own = {"temperature": self.temperature, "negative_weight": self.negative_weight}
        return {**super().get_config(), **own}
