"""Choices made on the validation part: the recipe's open settings, and the scoring."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.training.methods import Recipe
from hashgnn_tf.training.outputs import Outputs
from hashgnn_tf.training.validation import Validator, merit

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Settings = TypeVar("Settings", bound="DataclassInstance")

_LADDERS: dict[str, Sequence[float]] = {
    "temperature": (0.05, 0.065, 0.08, 0.1, 0.125, 0.16, 0.2, 0.25, 0.32, 0.4, 0.5),
    "depth": (1, 2, 3, 4, 6, 8),
}
_POPULARITY_STEPS = (0, 0.25, 0.5, 0.7, 0.85, 1, 1.15, 1.35, 1.6, 2, 2.5, 3.2, 4)
_CODE_SHARES = (0, 0.25, 0.5, 0.75)


def climb(
    start: Settings, name: str, ladder: Sequence[Any], score: Callable[[Settings], float]
) -> Settings:
    """Moves one setting along its ladder, up or else down, for as long as the score rises."""
    place = origin = min(range(len(ladder)), key=lambda i: abs(ladder[i] - getattr(start, name)))

    def at(rung: int) -> Settings:
        return dataclasses.replace(start, **{name: ladder[rung]})

    for step in (1, -1):
        while 0 <= place + step < len(ladder) and score(at(place)) < score(at(place + step)):
            place += step
        if place != origin:
            break
    return at(place)


def tune_recipe(recipe: Recipe, trial: Callable[[Recipe], float]) -> Recipe:
    """Climbs each of the recipe's open settings in turn, in trials a quarter as long as it."""
    trial = functools.cache(trial)
    lengths = sorted({max(1, round(recipe.epochs / part)) for part in (16, 8, 4, 2)})
    ladders = {**_LADDERS, "epochs": lengths}
    best = dataclasses.replace(recipe, epochs=max(1, round(recipe.epochs / 4)))
    for name in recipe.tuned:
        best = climb(best, name, ladders[name], trial)
    # Still rising at half the length: the whole length needs no trial, as it can stop early.
    if "epochs" not in recipe.tuned or best.epochs == lengths[-1]:
        return dataclasses.replace(best, epochs=recipe.epochs)
    return best


def tune_scoring(validator: Validator, outputs: Outputs, scoring: Scoring) -> tuple[Scoring, float]:
    """The best popularity weights and share of code in the embeddings, and their merit.

    If re-ranking still loses to the codes alone, it is set to keep the codes' order.
    """
    ranking = functools.cache(functools.partial(validator.ranking, outputs))

    def reranked(candidate: Scoring) -> float:
        return merit(ranking(candidate, "hierarchical"))

    if not scoring.cosine:  # The paper's model is searched as the paper says.
        return scoring, reranked(scoring)
    if scoring.offset_weight:
        weights = [step * scoring.offset_weight for step in _POPULARITY_STEPS]
        scoring = climb(scoring, "offset_weight", weights, lambda s: merit(ranking(s, "hamming")))
        scoring = climb(scoring, "bias_weight", weights, reranked)
    scoring = climb(scoring, "code_share", _CODE_SHARES, reranked)
    codes, floats = ranking(scoring, "hamming"), ranking(scoring, "hierarchical")
    if merit(floats) < merit(codes) or floats["recall@20"] < codes["recall@20"]:
        return dataclasses.replace(scoring, code_share=1.0, bias_weight=None), merit(codes)
    return scoring, merit(floats)
