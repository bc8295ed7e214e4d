"""The search that gives every method the same number of trials."""

import itertools
from collections.abc import Callable

Point = dict[str, float]

TRIALS = 5
_FACTORS = {
    "learning_rate": 2.0,
    "weight_decay": 2.0,
    "last_beta": 2.0,
    "last_temperature": 2.0,
    "confidence": 3.0,
    "penalty": 1 / 3,
}
_LEAST = {"last_beta": 1.0}


def search(start: Point, merit: Callable[[Point], float], trials: int = TRIALS) -> Point:
    """The best of exactly so many points, of which `start` is the first.

    The settings take turns to move from the best point so far. Each keeps its direction after a
    gain and reverses it after a loss, and once both directions have lost it takes smaller steps.
    There is no grid, so no range has an edge.
    """
    tried = {_key(start): merit(start)}
    best, factors = start, {name: _FACTORS[name] for name in start}
    for name in itertools.cycle(start):
        if len(tried) >= trials:
            break
        while (point := _untried(best, name, factors[name], tried)) is None:
            factors[name] **= 0.5
        tried[_key(point)] = merit(point)
        ratio = point[name] / best[name]
        if tried[_key(point)] > tried[_key(best)]:
            best, factors[name] = point, ratio
        else:
            factors[name] = 1 / ratio
    return best


def _untried(best: Point, name: str, factor: float, tried: dict[tuple, float]) -> Point | None:
    for value in (best[name] * factor, best[name] / factor):
        point = best | {name: float(f"{value:.3g}")}
        if value >= _LEAST.get(name, 0) and _key(point) not in tried:
            return point
    return None


def _key(point: Point) -> tuple[float, ...]:
    return tuple(point.values())
