"""HashGNN as Tan et al. (2020) have it, and GraphSAGE, which is the same without signs.

Eq. 1     u' = act(W mean(u and its neighbours))            layers/sage.py
Eq. 2, 3  z = tanh(W u + b),  h = sign(z)                    layers/hash_layer.py
Eq. 4, 5  cross-entropy of sigmoid(<h_i, h_j>)               models/pairwise.py
Eq. 6, 7  plus lambda times a hinge on triplets              models/pairwise.py
Eq. 8     each element is z with chance p, and else h        layers/binarisers.py
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

from hashgnn_tf import limits
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.errors import InputError
from hashgnn_tf.methods.base import Size
from hashgnn_tf.methods.graph import GraphNetwork, Guided
from hashgnn_tf.methods.lazy import layers, models, schedule, subgraphs, tf, whole
from hashgnn_tf.methods.network import Network
from hashgnn_tf.sampling.batching import Batching
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.settings import choice, number, switch

_STDDEV, _STAIR_STEPS, _STAIR_DROP = 0.02, 250, 0.05
_LITERAL_SETTINGS = {
    "batch_size": 256,
    "steps": 10_000,
    "learning_rate": 0.001,
    "network_rate": 1.0,
    "weight_decay": 0.0,
    "hide_batch": False,
    "whitening": 0.0,
    "shift": False,
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pairwise(Network):
    """A network with the paper's loss."""

    ranking_weight: float = number(0.5, "The paper's loss: lambda.")
    margin: float = number(0.2, "The paper's loss: alpha.")
    ranking_loss: str = choice(("hinge", "bpr"), "The paper's loss: hinge or bpr.")

    def loss(self, **options: Any) -> models.CrossEntropyAndRanking:
        """Makes the paper's loss from the method's settings.

        Args:
            **options: Further arguments of `models.CrossEntropyAndRanking`.

        Returns:
            The loss layer.
        """
        own = {name: getattr(self, name) for name in ("ranking_weight", "margin", "ranking_loss")}
        return models.CrossEntropyAndRanking(**own, **options)

    def draw(self, data: Interactions, batching: Batching) -> tf.data.Dataset:
        """Draws pairs, each with its own unseen items as negatives.

        Args:
            data: The training interactions.
            batching: The size, seed, first epoch and shard of the batches.

        Returns:
            An endless dataset of batches.
        """
        return whole.triplets(data, batching)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PaperNetwork(Pairwise, GraphNetwork):
    """The network of Eq. 1 to 7. A subclass chooses what replaces sign in training."""

    literal: bool = switch(False, "The paper's model: its settings to the letter.")
    whitening: float = number(
        0.9, "The paper's model: how far the bits are decorrelated.", 0, limits.MOST_WHITENING
    )
    shift: bool = switch(True, "The paper's model: add users' and items' biases to the bits.")
    beta_2: float = 0.999

    codes_weight = 0.5
    compared_on: ClassVar[tuple[str, ...]] = ("learning_rate", "weight_decay")
    pools_negatives = True
    if_sampled: ClassVar = {"learning_rate": 0.15, "network_rate": 0.04, "weight_decay": 0.7}

    def parts(self, data: Interactions, steps: int) -> dict[str, Any]:
        """Makes the paper's encoder, hash layer and loss.

        Args:
            data: The training interactions.
            steps: The number of training steps in the run.

        Returns:
            Keyword arguments for `models.HashGNN`, except `graph` and `seed`.
        """
        return {
            "features": self.features(data),
            **self.binarising(steps),  # Eq. 8
            "encoder": self.encoder_layer(),  # Eq. 1
            "hash_layer": self.hash_layer(),  # Eq. 2, 3
            "objective": self.loss(calibrate=not self.literal),  # Eq. 4 to 7
        }

    def hash_layer(self, **options: Any) -> layers.HashLayer:
        """Makes the hash layer, which standardises its bits unless `literal` is set.

        Args:
            **options: Further arguments of `layers.HashLayer`.

        Returns:
            A new, untrained layer.
        """
        if self.literal:
            return super().hash_layer(normalise="none", stddev=_STDDEV, **options)
        if self.shift and not self.kind.linear:
            return layers.TwoSidedHashLayer(bits=self.bits, whitening=self.whitening, **options)
        return super().hash_layer(whitening=self.whitening, **options)

    def binarising(self, steps: int) -> dict[str, Any]:
        """Chooses what replaces the sign function in training, and its schedule.

        Args:
            steps: The number of training steps in the run.

        Returns:
            The model's `guidance`, and its `binariser` unless that is the default.
        """
        raise NotImplementedError

    def draw(self, data: Interactions, batching: Batching) -> tf.data.Dataset:
        """Draws pairs with negatives, for the whole graph or with sampled subgraphs.

        Args:
            data: The training interactions.
            batching: The size, seed, first epoch and shard of the batches.

        Returns:
            An endless dataset of batches.
        """
        if self.fanout:
            return subgraphs.triplets(data, batching, self.fanouts, self.hide_batch, self.samplers)
        return whole.triplets(data, batching, self.hide_batch)

    def model_type(self) -> type[models.HashGNN]:
        """Chooses the cheaper training step where the paper's small batches allow it.

        Returns:
            `models.SmallBatchHashGNN` or `models.HashGNN`.
        """
        small = self.literal and self.batch_size <= _LITERAL_SETTINGS["batch_size"]
        return models.SmallBatchHashGNN if small and self.encoder == "sage" else models.HashGNN

    def rate(self, steps: int) -> Any:
        """Makes the learning rate, which is constant with `literal` and otherwise decays.

        Args:
            steps: The number of training steps in the run.

        Returns:
            A number or a Keras schedule.
        """
        return self.learning_rate if self.literal else super().rate(steps)

    @property
    def stddev(self) -> float | None:
        """The paper's standard deviation of initial weights with `literal`, else None."""
        return _STDDEV if self.literal else None

    @property
    def can_sample(self) -> bool:
        """Whether it can train on sampled subgraphs, which `literal` rules out."""
        return super().can_sample and not self.literal

    def accepted(self) -> list[str]:
        """Lists the method's settings. A linear encoder has no `whitening` or `shift`.

        Returns:
            Their names.
        """
        lacking = ("whitening", "shift") if self.kind.linear else ()
        return [name for name in super().accepted() if name not in lacking]

    def implied(self, given: Mapping[str, Any], size: Size | None) -> dict[str, Any]:
        """Chooses the paper's own settings as the defaults if `literal` is set.

        Args:
            given: The settings that the caller gave.
            size: The numbers of users, items and pairs, if they are known.

        Returns:
            The defaults, by name.

        Raises:
            InputError: If `literal` comes with `whitening` or `shift`.
        """
        if not self.literal:
            return super().implied(given, size)
        if given.get("whitening") or given.get("shift"):
            raise InputError("literal does not standardise, so it takes no whitening or shift.")
        return dict(_LITERAL_SETTINGS)


@dataclasses.dataclass(frozen=True, kw_only=True)
class HashGNN(PaperNetwork, Guided):
    """The paper's model, trained by guided STE (Eq. 8)."""

    def binarising(self, steps: int) -> dict[str, Any]:
        """Lowers p evenly over the run, or with `literal` by 0.05 every 250 steps.

        Args:
            steps: The number of training steps in the run.

        Returns:
            The model's `guidance`, and its `binariser` unless that is the default.
        """
        stair = _STAIR_STEPS if self.literal else 1
        if self.literal:
            steps = stair * round(abs(self.p_start - self.p_end) / _STAIR_DROP)
        guidance = schedule.GuidanceSchedule(self.p_start, self.p_end, steps, stair)
        return {"binariser": layers.GuidedSign(), "guidance": guidance}


@dataclasses.dataclass(frozen=True, kw_only=True)
class GraphSAGE(PaperNetwork):
    """The paper's network with p held at 1, so that no sign is ever taken."""

    codes_weight = 0.0

    def binarising(self, steps: int) -> dict[str, Any]:
        """Keeps every element continuous.

        Args:
            steps: The number of training steps in the run.

        Returns:
            The model's `guidance`, and its `binariser` unless that is the default.
        """
        return {"guidance": schedule.CONTINUOUS}

    def scoring(self, model: models.HashGNN) -> Scoring:
        """Asks for exact search of the floats, since no codes were learned.

        Args:
            model: The trained model.

        Returns:
            The scoring that validation starts from.
        """
        return dataclasses.replace(super().scoring(model), hashed=False)
