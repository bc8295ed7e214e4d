"""`hashgnn_plus`: guided STE on LightGCN, with a sampled softmax and a popularity offset."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

from hashgnn_tf import limits
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.sides import NODE_SETS
from hashgnn_tf.encoding import spectral
from hashgnn_tf.encoding.vectors import Outputs
from hashgnn_tf.methods.base import FLOAT, Size
from hashgnn_tf.methods.graph import Guided
from hashgnn_tf.methods.lazy import (
    models,
    schedule,
    subgraphs,
    tf,
    whole,
)
from hashgnn_tf.methods.network import INPUT_STDDEV
from hashgnn_tf.methods.plus_scoring import tune_scoring
from hashgnn_tf.sampling.batching import Batching
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.settings import number, switch
from hashgnn_tf.training.ladders import climb
from hashgnn_tf.training.validation import Validator

_DEPTH_MUST_GAIN = 1.01  # Every layer slows every step, and short trials flatter depth.


@dataclasses.dataclass(frozen=True, kw_only=True)
class HashGNNPlus(Guided):
    """`weigh_users` and `mask_own` are explained in `sampling.whole.shared_negatives`."""

    temperature: float = number(
        0.11, "hashgnn_plus: the softmax temperature.", limits.LEAST_TEMPERATURE
    )
    spectral_start: bool = switch(True, "hashgnn_plus: start from the graph's spectrum.")
    offsets: bool = switch(True, "hashgnn_plus: add a popularity term to each item.")
    graph_filter: bool = switch(True, "hashgnn_plus: let validation widen the embeddings.")
    hide_batch: bool = switch(True, "hashgnn_plus: take a step's pairs out of the graph.")
    weigh_users: bool = True
    mask_own: bool = True

    encoder: str | Callable[[], Any] = "light_gcn"
    depth: int = 3
    steps: int = 240
    batches: int = 6
    beta_2: float = 0.999
    weight_decay: float = 1.5
    negatives: int = 1024
    p_end: float = 0.0
    refit: bool = True
    tuned: tuple[str, ...] = ("temperature", "hide_batch", "depth", "epochs")

    codes_weight = 0.25
    if_sampled: ClassVar = {"depth": 2, "learning_rate": 0.1, "weight_decay": 3.0}
    if_large: ClassVar = Guided.if_large | {"graph_filter": False}
    ladders: ClassVar = {
        "temperature": (0.05, 0.07, 0.09, 0.11, 0.135, 0.165, 0.2, 0.25, 0.32, 0.4, 0.5),
        "depth": (1, 2, 3, 4, 6, 8),
        "hide_batch": (False, True),
    }

    def parts(self, data: Interactions, steps: int) -> dict[str, Any]:
        return {
            "features": self.features(data),
            "encoder": self.encoder_layer(),
            "hash_layer": self.hash_layer(),
            "objective": models.SampledSoftmax(temperature=self.temperature),
            "guidance": schedule.GuidanceSchedule(self.p_start, self.p_end, steps),
        }

    def start(self, model: models.HashGNN, data: Interactions) -> None:
        if self.spectral_start and self.kind.linear:
            first = spectral.spectral_start(data, self.bits, INPUT_STDDEV, self.seed)
            for name, values in zip(NODE_SETS, first, strict=True):
                model.features.tables[name].assign(values)

    def draw(self, data: Interactions, batching: Batching) -> tf.data.Dataset:
        options = self.weigh_users, self.mask_own, self.hide_batch
        if self.fanout:
            return subgraphs.shared_negatives(data, batching, self.fanouts, *options)
        return whole.shared_negatives(data, batching, *options)

    def implied(self, given: Mapping[str, Any], size: Size | None) -> dict[str, Any]:
        """Wider codes have cosines nearer zero, so their trials start at a lower temperature."""
        temperature = self.temperature * min(1, 64 / self.bits) ** 0.25
        return super().implied(given, size) | {"temperature": temperature}

    def tune(self, trial: Callable[[Self], float]) -> Self:
        """In trials a quarter as long as the run."""
        lengths = sorted({max(1, round(self.epochs / part)) for part in (16, 8, 4, 2)})
        best = dataclasses.replace(self, epochs=max(1, round(self.epochs / 4)), graph_filter=False)
        for name in self.tuned:
            ladder = lengths if name == "epochs" else self.ladders[name]
            best = climb(best, name, ladder, trial, _DEPTH_MUST_GAIN if name == "depth" else 1)
        # Still rising at half the length: the whole length needs no trial, as it can stop early.
        rising = "epochs" not in self.tuned or best.epochs == lengths[-1]
        epochs = self.epochs if rising else best.epochs
        return dataclasses.replace(best, epochs=epochs, graph_filter=self.graph_filter)

    def scoring(self, model: models.HashGNN) -> Scoring:
        """With negatives drawn by degree, cosine / temperature estimates log(odds / degree).
        Adding log(degree) back gives the odds."""
        weight = self.temperature if self.offsets else 0.0
        plain = super().scoring(model)
        return dataclasses.replace(plain, cosine=True, offset_weight=weight, bias_weight=weight)

    def choose_scoring(
        self, validator: Validator, outputs: Outputs, scoring: Scoring, data: Interactions
    ) -> tuple[Scoring, float]:
        wider = self._filtered(outputs, data) if self.graph_filter else outputs
        return tune_scoring(validator, wider, scoring)

    def finish(
        self, outputs: Outputs, scoring: Scoring, data: Interactions
    ) -> tuple[Outputs, Scoring]:
        return self._filtered(outputs, data) if scoring.filter_rank else outputs, scoring

    def _filtered(self, outputs: Outputs, data: Interactions) -> Outputs:
        return dataclasses.replace(outputs, graph_filter=spectral.graph_filter(data, self.seed))

    def stored_width(self) -> int:
        return self.bits + spectral.FILTER_RANK * self.graph_filter

    def loss_bytes(self, users: int) -> int:
        return FLOAT * (3 * self.bits * self.batch_size + users * self.negatives)
