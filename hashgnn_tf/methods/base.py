"""`Method`: all that a run asks of a way of learning."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hashgnn_tf import limits
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.encoding.vectors import Outputs, fold_in_gain
from hashgnn_tf.errors import InputError
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.settings import checked, declared, integer, switch
from hashgnn_tf.tuning.grids import search_grid
from hashgnn_tf.tuning.judge import Judge
from hashgnn_tf.tuning.scoring import POPULARITY_STEPS
from hashgnn_tf.tuning.validation import Validator, merit

FLOAT = 4  # Bytes.


class Size(NamedTuple):
    """The size of a log.

    Attributes:
        users: The number of users.
        items: The number of items.
        pairs: The number of distinct pairs.
    """

    users: int
    items: int
    pairs: int

    @classmethod
    def of(cls, data: Interactions) -> Size:
        """Measures a log.

        Args:
            data: The log.

        Returns:
            Its size.
        """
        return cls(data.user_count, data.item_count, len(data))

    @property
    def nodes(self) -> int:
        """The number of users and items."""
        return self.users + self.items

    def largest_array(self, bits: int) -> int:
        """Estimates the size of a run's largest array.

        Args:
            bits: The length of a code.

        Returns:
            The number of pairs, or of the floats of all nodes, whichever is more.
        """
        return max(self.pairs, self.nodes * bits)

    @property
    def is_large(self) -> bool:
        """Whole-graph steps are then too slow or too large, and so is training many times."""
        return self.pairs > 5_000_000 or self.nodes > 400_000

    @property
    def is_dense(self) -> bool:
        """Whether the log has at least 0.5% of all possible pairs."""
        return self.pairs >= 0.005 * self.users * self.items


class Learned(NamedTuple):
    """A trained model of any kind.

    Attributes:
        outputs: Its outputs on a graph of the nodes that it was trained on.
        scoring: What its objective implies.
        epochs: How long each of its fits ran.
        weights: Gives its trained weights, if it has any that a later fit can start from.
    """

    outputs: Callable[[Interactions], Outputs]
    scoring: Scoring
    epochs: tuple[int, ...] = ()
    weights: Callable[[], list[np.ndarray]] = list


@dataclasses.dataclass(frozen=True)
class Stage:
    """The part that a fit plays in a run.

    Attributes:
        title: What the progress bar says.
        validator: Turns on early stopping.
        epochs: How long each fit is to run, if an earlier stage has found that out.
        checkpoints: Where progress is kept.
        saved: To be called whenever it has been.
        curves: Where to write for TensorBoard.
        start: Sets a model's first weights, in place of random ones.
    """

    title: str
    validator: Validator | None = None
    epochs: tuple[int, ...] = ()
    checkpoints: Path | None = None
    saved: Callable[[], None] = lambda: None
    curves: Path | None = None
    start: Callable[[Any], None] = lambda model: None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method:
    """A subclass adds its settings and `learn`. The rest suits floats that need no graph.

    A field from `hashgnn_tf.settings` is a flag and a keyword; any other is the method's own.

    Attributes:
        method: Its name.
        tuned: The fields that trials on the validation part choose, in turn, unless given.
        ladders: The values that trials may take, for each of those.
        codes_weight: See `Validator`.
        encodes_graphs: Whether its outputs change with the graph. If not, pairs count only when
            they are trained on, so `train` refits by default.
        compared_on: The fields that the reproduction tunes, in place of `tuned`.
        starts_from: The method whose fit is its own first one, and can be shared.
    """

    method: str = ""
    bits: int = integer(64, "The length of a code: a multiple of 8.", 8)
    seed: int = integer(0, "Fixes the split and the training.", 0)
    epochs: int = integer(0, "Passes over the training pairs, at most.")
    refit: bool = switch(False, "After validation, train again with its pairs included.")
    sampled: bool | None = switch(None, "Train on sampled subgraphs; by default, if it is large.")
    fanout: int | None = integer(None, "Neighbours sampled for a node; a quarter at each next hop.")
    use_time: bool | None = switch(None, "Let the past fade; by default, if the log has times.")
    tuned: tuple[str, ...] = ()

    ladders: ClassVar[Mapping[str, Sequence[Any]]] = {}
    codes_weight: ClassVar[float] = 0.0
    encodes_graphs: ClassVar[bool] = False
    compared_on: ClassVar[tuple[str, ...]] = ()
    starts_from: ClassVar[str | None] = None

    def learn(self, data: Interactions, stage: Stage) -> Learned:
        """Trains a model. Every method defines it.

        Args:
            data: The training log.
            stage: The part that this fit plays in its run.

        Returns:
            The trained model.
        """
        raise NotImplementedError(f"{type(self).__name__} must define learn(data, stage).")

    @property
    def can_sample(self) -> bool:
        """Whether it can train on sampled subgraphs."""
        return False

    @property
    def uses_history(self) -> bool:
        """Whether it can use the times and weights of a user's pairs."""
        return False

    @property
    def uses_order(self) -> bool:
        """Whether it learns from the order of the rows, where a log has one."""
        return False

    @property
    def missing_package(self) -> str | None:
        """The name of a package that it needs and that is not installed, or None."""
        return None

    def accepted(self) -> list[str]:
        """Returns the names of its settings."""
        return list(declared(type(self)))

    def configured(self, given: Mapping[str, Any], size: Size | None = None) -> Self:
        """Applies the caller's settings, and the defaults that they and the log's size imply.

        Args:
            given: The settings by name.
            size: The log's size, if it is known.

        Returns:
            The method with those settings.

        Raises:
            InputError: If a setting is unknown or invalid, or if two contradict each other.
        """
        fields = declared(type(self))
        values = {name: checked(fields[name], given[name]) for name in given if name in fields}
        asked = dataclasses.replace(self, **values)
        accepted, _ = asked.accepted(), limits.check_bits(asked.bits)
        if foreign := [name for name in given if name not in accepted]:
            using = " with this encoder" * all(name in fields for name in foreign)
            raise InputError(
                f"The method {self.method}{using} has no setting {', '.join(foreign)}. "
                f"It has {', '.join(accepted)}."
            )
        if asked.fanout and asked.sampled is False:
            raise InputError("fanout is for sampled training, which sampled=False forbids.")
        if (asked.sampled or asked.fanout) and not asked.can_sample:
            raise InputError(
                f"Sampled training is not possible for {self.method} with these settings: it needs "
                "a graph network alone, with the encoder sage or light_gcn and without --literal."
            )
        if asked.use_time and not asked.uses_history:
            raise InputError("use_time needs hashgnn_plus, with the encoder light_gcn.")
        ready = dataclasses.replace(asked, **asked.implied(values, size) | values)
        left = tuple(name for name in ready.tuned if name in accepted or name not in fields)
        return dataclasses.replace(
            ready, sampled=None, tuned=tuple(name for name in left if name not in given)
        )

    def implied(self, given: Mapping[str, Any], size: Size | None) -> dict[str, Any]:
        """Chooses the defaults that follow from other settings, or from the log's size.

        Args:
            given: The caller's settings, which the method has by now.
            size: The log's size, if it is known.

        Returns:
            The defaults by name.
        """
        return {}

    def check(self) -> None:
        """Refuses, before a run is begun, what only a trial with TensorFlow can show."""

    def sized_for(self, pair_count: int) -> Self:
        """Fills in what depends on the number of training pairs.

        Args:
            pair_count: That number.

        Returns:
            The method, ready to train.
        """
        return self

    def for_refit(
        self, first: Learned, stage: Stage, before: int, after: int
    ) -> tuple[Self, Stage]:
        """Plans the training on all pairs, once a fit has been validated.

        Args:
            first: The validated fit.
            stage: The refit's stage.
            before: The number of pairs that `first` was trained on.
            after: The number of all pairs.

        Returns:
            The method and the stage with which to call `learn`.
        """
        return self, stage

    def inherited(self, earlier: Recommender, given: dict[str, Any]) -> dict[str, Any]:
        """Completes the settings of a warm start.

        Args:
            earlier: The model to go on from.
            given: The caller's settings.

        Returns:
            Those, and the settings that are taken over from the earlier model.

        Raises:
            InputError: If the method cannot go on from that model.
        """
        raise InputError(
            f"A warm start needs hashgnn_plus, with the encoder light_gcn: {self.method}'s stored "
            "model does not hold its weights."
        )

    def for_warm_start(
        self, earlier: Recommender, data: Interactions, stage: Stage
    ) -> tuple[Method, Stage]:
        """Plans a fit that goes on from an earlier model.

        Args:
            earlier: That model.
            data: The whole log.
            stage: The fit's stage.

        Returns:
            The method and the stage with which to call `learn`.
        """
        raise NotImplementedError

    def rescored(self, earlier: Recommender, validator: Validator) -> Scoring:
        """Chooses the scoring of a warm start.

        Args:
            earlier: The model to go on from.
            validator: Asks for rows that it has never seen.

        Returns:
            The scoring.
        """
        return earlier.tables.scoring

    def bytes_needed(self, size: Size) -> float:
        """Estimates the peak memory, beyond TensorFlow and the data. It is no bound.

        Args:
            size: The log's size.

        Returns:
            A number of bytes.
        """
        return 5 * FLOAT * size.nodes * self.bits + 64 * size.pairs

    def tune(self, trial: Callable[[Self], float], least_gain: float = 1.0) -> Self:
        """Searches the grid of each of `tuned`, in turn.

        Args:
            trial: Gives the validation merit of a whole fit.
            least_gain: A method whose trials are noisy should ask each step for this factor.

        Returns:
            The method with the best settings.
        """
        for name in self.tuned:
            self = search_grid(self, name, self.ladders[name], trial)
        return self

    def contenders(self, data: Interactions, validator: Validator | None) -> list[Method]:
        """Lists the ways of learning among which validation chooses.

        Args:
            data: The training part.
            validator: The questions, or None if there are none.

        Returns:
            The methods to fit. The first is kept unless another does better.
        """
        return [self]

    def first_scoring(self, scoring: Scoring, validator: Validator) -> Scoring:
        """Gives the scoring by which validation checks a fit, and from which its choice starts.

        Args:
            scoring: What the objective implies.
            validator: The questions.

        Returns:
            The scoring.
        """
        return scoring

    def choose_scoring(
        self, validator: Validator, model: Learned, quick: bool = False
    ) -> tuple[Scoring, Judge]:
        """Chooses the weights of the score. Here that is only the weight of popularity.

        Args:
            validator: The questions.
            model: The trained model.
            quick: Whether it is enough to compare two trials.

        Returns:
            The best scoring, and the judge that has scored it.
        """
        scoring, judge = model.scoring, Judge(validator, model.outputs)
        if scoring.bias_weight:
            scoring = search_grid(
                scoring, "bias_weight", POPULARITY_STEPS, lambda s: merit(judge.ranking(s))
            )
        return scoring, judge

    def finish(
        self, outputs: Outputs, scoring: Scoring, data: Interactions
    ) -> tuple[Outputs, Scoring]:
        """Prepares the final outputs for storing.

        Args:
            outputs: The model's outputs on `data`.
            scoring: The scoring that validation chose.
            data: The log.

        Returns:
            The outputs and the scoring to store.
        """
        return outputs, dataclasses.replace(scoring, gain=fold_in_gain(outputs, data))

    def settings(self) -> dict[str, Any]:
        """Returns the fields, in a form that comes back from JSON unchanged."""
        return {name: _as_json(value) for name, value in vars(self).items()}


def _as_json(value: Any) -> Any:
    if isinstance(value, functools.partial):
        return f"{_as_json(value.func)} {value.args} {value.keywords}"
    if callable(value):
        named = value if hasattr(value, "__qualname__") else type(value)
        return f"{named.__module__}:{named.__qualname__}"
    return list(value) if isinstance(value, tuple) else value
