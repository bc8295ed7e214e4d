"""Choices made on the validation part: the recipe's open settings, and the scoring."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.training.recipe import FILTER_RANK, Recipe
from hashgnn_tf.training.validation import Validator, merit
from hashgnn_tf.training.vectors import Outputs

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Settings = TypeVar("Settings", bound="DataclassInstance")

_ALS_LADDER = (0.03, 0.1, 0.3, 1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 300)
_LADDERS: dict[str, Sequence[float]] = {
    "temperature": (0.05, 0.07, 0.09, 0.11, 0.135, 0.165, 0.2, 0.25, 0.32, 0.4, 0.5),
    "depth": (1, 2, 3, 4, 6, 8),
    "hide_batch": (False, True),
    "confidence": _ALS_LADDER,
    "penalty": _ALS_LADDER,
}
_DEPTH_MUST_GAIN = 1.01  # Every layer slows every step, and short trials flatter depth.
_POPULARITY_STEPS = (0, 0.25, 0.5, 0.7, 0.85, 1, 1.15, 1.35, 1.6, 2, 2.5, 3.2, 4)
_CODE_SHARES = (0, 0.25, 0.5, 0.75)
_FILTER_WEIGHTS = (0.015, 0.03, 0.06, 0.1, 0.15, 0.22, 0.33, 0.5, 0.75)
_FILTER_MUST_GAIN = 1.005  # Its columns cost memory and time.


def climb(
    start: Settings,
    name: str,
    ladder: Sequence[Any],
    score: Callable[[Settings], float],
    must_gain: float = 1.0,
) -> Settings:
    """Moves one setting along its ladder, up or else down, while the score rises by that factor."""
    place = origin = min(range(len(ladder)), key=lambda i: abs(ladder[i] - getattr(start, name)))

    def at(rung: int) -> Settings:
        return dataclasses.replace(start, **{name: ladder[rung]})

    for step in (1, -1):
        while 0 <= place + step < len(ladder):
            if must_gain * score(at(place)) >= score(at(place + step)):
                break
            place += step
        if place != origin:
            break
    return at(place)


def tune_recipe(recipe: Recipe, trial: Callable[[Recipe], float]) -> Recipe:
    """Climbs each of the recipe's open settings in turn, in trials a quarter as long as it.

    ALS is quick, so its trials are whole.
    """
    trial = functools.cache(trial)
    lengths = sorted({max(1, round(recipe.epochs / part)) for part in (16, 8, 4, 2)})
    ladders = {**_LADDERS, "epochs": lengths}
    short = max(1, round(recipe.epochs / 4))
    best = recipe if recipe.learner == "als" else dataclasses.replace(recipe, epochs=short)
    for name in recipe.tuned:
        best = climb(best, name, ladders[name], trial, _DEPTH_MUST_GAIN if name == "depth" else 1)
    # Still rising at half the length: the whole length needs no trial, as it can stop early.
    if "epochs" not in recipe.tuned or best.epochs == lengths[-1]:
        return dataclasses.replace(best, epochs=recipe.epochs)
    return best


def tune_scoring(validator: Validator, outputs: Outputs, scoring: Scoring) -> tuple[Scoring, float]:
    """The best popularity weights, share of code and weight of the filter, and their merit.

    If re-ranking still loses to the codes alone, it is set to keep the codes' order.
    """
    ranking = functools.cache(functools.partial(validator.ranking, outputs))

    def reranked(candidate: Scoring) -> float:
        return merit(ranking(candidate, "hierarchical"))

    if not scoring.cosine:  # The paper's models are searched as it says, if they imply no more.
        if scoring.bias_weight:
            scoring = climb(scoring, "bias_weight", _POPULARITY_STEPS, reranked)
        return scoring, validator.overall(
            *(ranking(scoring, s) for s in ("hamming", "hierarchical"))
        )
    weights = [step * scoring.offset_weight for step in _POPULARITY_STEPS]
    scoring = climb(scoring, "offset_weight", weights, lambda s: merit(ranking(s, "hamming")))
    scoring = climb(scoring, "bias_weight", weights, reranked)
    scoring = climb(scoring, "code_share", _CODE_SHARES, reranked)
    plain = scoring
    if outputs.graph_filter is not None:
        wider = dataclasses.replace(scoring, filter_rank=FILTER_RANK, filter_weight=0.06)
        for name, ladder in [("filter_weight", _FILTER_WEIGHTS), ("bias_weight", weights)] * 2:
            wider = climb(wider, name, ladder, reranked)
        if reranked(wider) > _FILTER_MUST_GAIN * reranked(scoring):
            scoring = wider
    codes, floats = ranking(scoring, "hamming"), ranking(scoring, "hierarchical")
    if merit(floats) < merit(codes) or floats["recall@20"] < codes["recall@20"]:
        return dataclasses.replace(plain, code_share=1.0, bias_weight=None), merit(codes)
    return scoring, validator.overall(codes, floats)
