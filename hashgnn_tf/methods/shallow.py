"""A vector of floats for each id, and no graph encoder: MF, PTE and BiNE."""

from __future__ import annotations

import dataclasses
from typing import Any

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.methods.lazy import baselines, keras, layers, models, schedule, tf
from hashgnn_tf.methods.network import Network
from hashgnn_tf.methods.paper import Pairwise
from hashgnn_tf.sampling.batching import Batching
from hashgnn_tf.search.scoring import Scoring

_LINE_POWER = 0.75


@dataclasses.dataclass(frozen=True, kw_only=True)
class Shallow(Network):
    compared_on = ("weight_decay", "learning_rate")

    def objective(self, data: Interactions) -> keras.layers.Layer:
        raise NotImplementedError

    def parts(self, data: Interactions, steps: int) -> dict[str, Any]:
        return {
            "features": self.inputs(data, self.bits),
            "encoder": keras.layers.Layer(),
            "hash_layer": layers.NoHash(bits=self.bits),
            "objective": self.objective(data),
            "guidance": schedule.CONTINUOUS,
        }

    def scoring(self, model: models.HashGNN) -> Scoring:
        return Scoring(hashed=False)


@dataclasses.dataclass(frozen=True, kw_only=True)
class MF(Pairwise, Shallow):
    """The paper's loss on the vectors' inner product."""

    def objective(self, data: Interactions) -> keras.layers.Layer:
        return self.loss(learn_scale=False)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PTE(Shallow):
    """Tang et al. (2015), which on one bipartite network is LINE's second-order objective."""

    def objective(self, data: Interactions) -> keras.layers.Layer:
        return models.CrossEntropyAndRanking(ranking_weight=0.0, learn_scale=False)

    def draw(self, data: Interactions, batching: Batching) -> tf.data.Dataset:
        return baselines.line_batches(data, batching, _LINE_POWER)

    def scoring(self, model: models.HashGNN) -> Scoring:
        """Negatives drawn by degree take popularity out of the product, so it is added back."""
        return Scoring(hashed=False, bias_weight=_LINE_POWER)


@dataclasses.dataclass(frozen=True, kw_only=True)
class BiNE(Shallow):
    """Gao et al. (2018)."""

    def objective(self, data: Interactions) -> keras.layers.Layer:
        return models.ExplicitAndImplicit(
            users=data.user_count, items=data.item_count, width=self.bits
        )

    def draw(self, data: Interactions, batching: Batching) -> tf.data.Dataset:
        return baselines.walk_batches(data, batching)
