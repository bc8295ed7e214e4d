"""`hashgnn_plus`: guided STE on LightGCN, with a sampled softmax and a popularity offset."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from hashgnn_tf import limits
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.sequences import sequences
from hashgnn_tf.data.sides import NODE_SETS
from hashgnn_tf.encoding import spectral
from hashgnn_tf.encoding.inputs import recover_inputs
from hashgnn_tf.encoding.vectors import Outputs
from hashgnn_tf.errors import InputError
from hashgnn_tf.methods.base import FLOAT, Learned, Method, Size, Stage
from hashgnn_tf.methods.graph import Guided
from hashgnn_tf.methods.lazy import id_embeddings, models, schedule, subgraphs, tf, whole
from hashgnn_tf.methods.order import NextItem
from hashgnn_tf.sampling.batching import Batching
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.search.retrieval.code_search import CODE_SEARCHES
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.search.terms.registry import REGISTERED
from hashgnn_tf.settings import choice, number, switch
from hashgnn_tf.tuning.grids import search_grid
from hashgnn_tf.tuning.judge import Judge
from hashgnn_tf.tuning.scoring import (
    ScoringChoice,
    first_scoring,
    with_fresh_trend,
)
from hashgnn_tf.tuning.validation import Validator

_DEPTH_MUST_GAIN = 1.01  # Every layer slows every step, and short trials flatter depth.
_FIRST_TEMPERATURES = (0.09, 0.135)  # Where trials start, on a sparse and on a dense log.
_TRIAL_SHARE = 0.125
_LEAST_COSTLY = 500_000  # Pairs. With fewer, the steps are not most of a run's time.
_GOING_ON_RATE = 0.4
_LEAST_ORDERED, _LEAST_BATCH = 20_000, 64  # Rows that follow another: unasked, and if asked.
_MOST_ORDER_EPOCHS = 6
_MOST_USERS_FOR_BOTH = 100_000  # Steps on the whole graph grow with the users. Others do not.
_REPEAT_WEIGHT = 0.33  # Unless validation has repeats to choose by.


@dataclasses.dataclass(frozen=True, kw_only=True)
class HashGNNPlus(Guided):
    """`weigh_users`, `mask_own` and `by_era` are explained in `sampling.whole.shared_negatives`.

    Attributes:
        guided_share: p reaches its end after this share of the steps.
        refit_share: The refit goes on from the validated weights, for this share of their epochs.
            With 0 it starts again.
        negative_weight: See `models.SampledSoftmax`.
        if_short: The defaults with `short_schedule`. They were tuned together.
    """

    temperature: float = number(
        0.11, "hashgnn_plus: the softmax temperature.", limits.LEAST_TEMPERATURE
    )
    spectral_start: bool = switch(False, "Has no effect: that start added nothing.")
    offsets: bool = switch(True, "hashgnn_plus: add a popularity term to each item.")
    graph_filter: bool = switch(True, "hashgnn_plus: let validation widen the embeddings.")
    neighbours: bool = switch(
        True, "hashgnn_plus: let validation add items' neighbours to re-ranking."
    )
    by_era: bool = switch(False, "hashgnn_plus: make each batch a stretch of time; needs times.")
    order: bool | None = switch(
        None, "hashgnn_plus: learn from the rows' order; by default, if it has times or sessions."
    )
    picker: str = choice(CODE_SEARCHES, "hashgnn_plus: hamming or asymmetric finds the candidates.")
    short_schedule: bool | None = switch(
        None, "hashgnn_plus: fewer, cheaper whole-graph steps; by default, on a big sparse log."
    )
    guided_share: float = 0.6
    refit_share: float = 0.33
    weigh_users: bool = True
    mask_own: bool = True
    negative_weight: float = 1.0

    encoder: str | Callable[[], Any] = "light_gcn"
    depth: int = 2
    steps: int = 144
    batches: int = 6
    beta_2: float = 0.999
    weight_decay: float = 3.0
    negatives: int = 1024
    p_end: float = 0.0
    refit: bool = True
    # Not hide_batch: it pays only later in a run, so short trials would often turn it off.
    # A deeper network wants a higher temperature. At the same depth, the second search is free.
    tuned: tuple[str, ...] = ("temperature", "depth", "temperature", "by_era")

    codes_weight = 0.5
    checks = 4
    if_sampled: ClassVar = {"depth": 2, "learning_rate": 0.1, "weight_decay": 3.0}
    # The second hop is most of a step's cost, and little of its recall.
    if_large: ClassVar = {"batches": 200, "graph_filter": False, "thinning": 16}
    if_short: ClassVar = {
        "steps": 96,
        "learning_rate": 0.07,
        "weight_decay": 2.0,
        "beta_1": 0.7,
        "negatives": 512,
        "negative_weight": 4.0,
    }
    ladders: ClassVar = {
        "temperature": (0.05, 0.07, 0.09, 0.11, 0.135, 0.165, 0.2, 0.25, 0.32, 0.4, 0.5),
        "depth": (2, 3, 4, 6, 8),
        "by_era": (False, True),
    }

    def parts(self, data: Interactions, steps: int) -> dict[str, Any]:
        """Makes the layers, the softmax and the schedule of p. See `Network.parts`."""
        return {
            "features": self.features(data),
            "encoder": self.encoder_layer(),
            "hash_layer": self.hash_layer(),
            "objective": models.SampledSoftmax(
                temperature=self.temperature, negative_weight=self.negative_weight
            ),
            "guidance": schedule.GuidanceSchedule(
                self.p_start, self.p_end, round(steps * self.guided_share)
            ),
        }

    def draw(self, data: Interactions, batching: Batching) -> tf.data.Dataset:
        """Draws batches whose users share their negatives. See `Network.draw`."""
        options = self.weigh_users, self.mask_own, self.hide_batch
        if self.fanout:
            return subgraphs.shared_negatives(data, batching, self.fanouts, *options, self.samplers)
        return whole.shared_negatives(data, batching, *options, self.by_era)

    @property
    def uses_history(self) -> bool:
        """Whether its encoder is linear, so that a user is a weighted sum of messages."""
        return self.kind.linear

    @property
    def uses_order(self) -> bool:
        """Whether it may train on order, and learn a ranker with the terms that mind order."""
        return self.uses_history and self.order is not False

    def contenders(self, data: Interactions, validator: Validator | None) -> list[Method]:
        """Adds vectors that are trained on order. See `Method.contenders`."""
        if validator is None or not self.uses_order or "history" not in validator.case_counts:
            return [self]
        shared = ("method", "bits", "seed", "use_time", "offsets", "neighbours", "picker")
        rival = _OnOrder(
            **{name: getattr(self, name) for name in shared},
            epochs=min(self.epochs, _MOST_ORDER_EPOCHS),
        )
        rows = sequences(data)
        if np.count_nonzero(rows.steps) < (_LEAST_ORDERED if self.order is None else _LEAST_BATCH):
            return [self]
        # The graph learns who a user is, which is of no use where nobody comes back.
        too_slow = self.order is None and not self.fanout and data.user_count > _MOST_USERS_FOR_BOTH
        return [rival] if validator.job != "user" or too_slow else [self, rival]

    def implied(self, given: Mapping[str, Any], size: Size | None) -> dict[str, Any]:
        """Chooses defaults by the log's size.

        Wider codes have cosines nearer zero, so their trials start at a lower temperature.
        See `Method.implied`.
        """
        implied = super().implied(given, size)
        if self.by_era and (self.use_time is False or implied.get("fanout")):
            raise InputError("by_era needs a model that uses time, and the whole graph.")
        if not self.use_time or implied.get("fanout"):
            implied["tuned"] = tuple(n for n in implied.get("tuned", self.tuned) if n != "by_era")
        temperature = self.temperature
        if size is not None and size.is_large and "fanout" in implied:
            implied["watched"] = "epochs" in given  # The default two leave nothing to choose.
        elif size is not None:
            implied["graph_filter"] = size.is_dense  # Elsewhere it never gained.
            temperature = _FIRST_TEMPERATURES[size.is_dense]
        if size is not None:
            implied |= self._schedule(given, size, sampled="fanout" in implied)
        return implied | {"temperature": temperature * min(1, 64 / self.bits) ** 0.25}

    def _schedule(self, given: Mapping[str, Any], size: Size, sampled: bool) -> dict[str, Any]:
        """Unless it is asked for, the short schedule is used only in the way that it was tuned."""
        own = {
            name
            for name in ("epochs", "batch_size", *self.if_short)
            if name in given or getattr(self, name) != getattr(HashGNNPlus, name)
        }
        as_tuned = type(self) is HashGNNPlus and self.kind.linear and not own
        pays = size.pairs >= _LEAST_COSTLY and not size.is_dense
        short = as_tuned and pays if self.short_schedule is None else self.short_schedule
        if sampled or not short:
            return {"short_schedule": False}
        defaults = {name: value for name, value in self.if_short.items() if name not in own}
        return defaults | {"short_schedule": True}

    def tune(self, trial: Callable[[Self], float], least_gain: float = 1.0) -> Self:
        """Searches in short trials.

        A step must gain more than chance would, so that seeds agree. See `Method.tune`.
        """
        best = dataclasses.replace(self, epochs=max(1, round(self.epochs * _TRIAL_SHARE)))
        for name in self.tuned:
            must_gain = max(least_gain, _DEPTH_MUST_GAIN if name == "depth" else 1)
            best = search_grid(best, name, self.ladders[name], trial, must_gain)
        return dataclasses.replace(best, epochs=self.epochs)

    def for_refit(
        self, first: Learned, stage: Stage, before: int, after: int
    ) -> tuple[Self, Stage]:
        """Goes on briefly from the validated weights. See `Method.for_refit`."""
        again, stage = super().for_refit(first, stage, before, after)
        if not self.refit_share:
            return again, stage
        weights = first.weights()
        return again._going_on(
            first.epochs[0], stage, lambda model: zip(model.trainable_weights, weights, strict=True)
        )

    def inherited(self, earlier: Recommender, given: dict[str, Any]) -> dict[str, Any]:
        """Keeps the earlier model's shape and chosen settings. See `Method.inherited`."""
        recipe, scoring = earlier.info.get("recipe", {}), earlier.tables.scoring
        if not (self.kind.linear and scoring.linear and scoring.cosine):
            return super().inherited(earlier, given)
        fixed = {"bits": earlier.bits, "depth": recipe["depth"], "use_time": scoring.uses_time}
        fixed |= {
            "offsets": bool(scoring.offset_weight or scoring.bias_weight),
            "neighbours": bool(scoring.neighbour_weight),
            "graph_filter": bool(scoring.filter_rank),
            "picker": scoring.picker,
        }
        for name, value in fixed.items():
            if given.get(name, value) != value:
                raise InputError(f"A warm start keeps the earlier model's {name}={value}.")
        chosen = ("temperature", "hide_batch", "negatives", "p_end", "seed", "fanout", "by_era")
        kept = {name: recipe[name] for name in chosen if recipe.get(name) is not None}
        if {"sampled", "fanout", "fixed_p"} & set(given):
            kept = {name: kept[name] for name in kept if name not in ("fanout", "by_era", "p_end")}
        elif kept.get("by_era"):
            kept["sampled"] = False
        kept["short_schedule"] = bool(recipe.get("short_schedule"))
        if kept["short_schedule"] and kept["negatives"] == self.if_short["negatives"]:
            del kept["negatives"]  # So few need their weight, and only that schedule has it.
        return kept | fixed | given

    def for_warm_start(
        self, earlier: Recommender, data: Interactions, stage: Stage
    ) -> tuple[Method, Stage]:
        """Recovers the inputs from the stored messages. See `Method.for_warm_start`."""
        if earlier.tables.order is not None:
            # That training is quick, so it starts afresh. Only the scoring is carried over.
            return NextItem(bits=self.bits, seed=self.seed), stage

        def inputs(model: models.HashGNN) -> Iterable[tuple[Any, np.ndarray]]:
            found = recover_inputs(earlier.tables, self.depth, data)
            return ((model.features.tables[name], found[name]) for name in NODE_SETS)

        return self._going_on(self.epochs, stage, inputs)

    def rescored(self, earlier: Recommender, validator: Validator) -> Scoring:
        """Chooses the trend again. See `Method.rescored`."""
        return with_fresh_trend(earlier.tables, validator)

    def _going_on(
        self, epochs: int, stage: Stage, weights: Callable[[Any], Iterable[tuple[Any, np.ndarray]]]
    ) -> tuple[Self, Stage]:
        """A short, gentle fit, from the weights of one that took so many epochs."""

        def start(model: models.HashGNN) -> None:
            for variable, values in weights(model):
                id_embeddings.assign_rows(variable, values)

        short = dataclasses.replace(
            self,
            epochs=math.ceil(epochs * self.refit_share),
            learning_rate=self.learning_rate * _GOING_ON_RATE,
            p_start=self.p_end,
        )
        return short, dataclasses.replace(stage, epochs=(), start=start)

    def scoring(self, model: models.HashGNN) -> Scoring:
        """Adds the popularity term that the loss implies.

        With negatives drawn by degree, cosine / temperature estimates log(odds / degree). Adding
        log(degree) back gives the odds. See `GraphNetwork.scoring`.
        """
        weight = self.temperature if self.offsets else 0.0
        return _weighted(super().scoring(model), weight, self.picker)

    def first_scoring(self, scoring: Scoring, validator: Validator) -> Scoring:
        """Adds half-lives if the model uses time. See `Method.first_scoring`."""
        return first_scoring(scoring, validator, bool(self.use_time))

    def choose_scoring(
        self, validator: Validator, model: Learned, quick: bool = False
    ) -> tuple[Scoring, Judge]:
        """Chooses every weight and half-life. See `Method.choose_scoring`."""

        def wider(graph: Interactions) -> Outputs:
            return self._filtered(model.outputs(graph), graph)

        outputs = wider if self.graph_filter and not quick else model.outputs
        judge = Judge(validator, outputs, new_items=not quick)
        start = self.first_scoring(model.scoring, validator)
        chooser = ScoringChoice(judge, start, model.scoring.offset_weight)
        if quick:
            chooser.popularity()
        else:
            ranker = self.uses_order and validator.ordered
            chooser.everything(self.neighbours, self.graph_filter, ranker)
        return chooser.best, judge

    def finish(
        self, outputs: Outputs, scoring: Scoring, data: Interactions
    ) -> tuple[Outputs, Scoring]:
        """Adds the graph filter's columns, if they were chosen. See `Method.finish`."""
        return self._filtered(outputs, data) if scoring.filter_rank else outputs, scoring

    def _filtered(self, outputs: Outputs, data: Interactions) -> Outputs:
        return dataclasses.replace(outputs, graph_filter=spectral.graph_filter(data, self.seed))

    def stored_width(self) -> int:
        """Returns the number of floats for each node, with the graph filter's."""
        return self.bits + spectral.FILTER_RANK * self.graph_filter

    def loss_bytes(self, users: int) -> int:
        """Counts the logits of the shared negatives. See `Network.loss_bytes`."""
        return FLOAT * (3 * self.bits * self.batch_size + users * self.negatives)


@dataclasses.dataclass(frozen=True, kw_only=True)
class _OnOrder(NextItem):
    """The rival of the graph's vectors. It gets the same terms and the same ranker."""

    offsets: bool
    neighbours: bool
    picker: str

    def choose_scoring(
        self, validator: Validator, model: Learned, quick: bool = False
    ) -> tuple[Scoring, Judge]:
        unit = model.scoring.offset_weight * self.offsets
        judge = Judge(validator, model.outputs, new_items=True)
        start = _weighted(model.scoring, unit, self.picker)
        start = first_scoring(start, validator, bool(self.use_time))
        chooser = ScoringChoice(judge, start, unit)
        chooser.everything(self.neighbours, graph_filter=False, ranker=True)
        return chooser.best, judge

    def finish(
        self, outputs: Outputs, scoring: Scoring, data: Interactions
    ) -> tuple[Outputs, Scoring]:
        return outputs, scoring


def _weighted(scoring: Scoring, popularity: float, picker: str) -> Scoring:
    return dataclasses.replace(
        scoring,
        cosine=True,
        offset_weight=popularity,
        bias_weight=popularity,
        repeat_weight=_REPEAT_WEIGHT,
        picker=picker,
        term_weights={name: term.grid[0] for name, term in REGISTERED.items()},
    )
