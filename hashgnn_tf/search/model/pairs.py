"""What the events of each user and item add up to: how lately, how heavily and how often."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from hashgnn_tf.data.ragged import Ragged, pair_keys
from hashgnn_tf.data.signals import net_weights
from hashgnn_tf.data.times import LEAST_DATE
from hashgnn_tf.search.kernels.order import distinct_items
from hashgnn_tf.search.model.clock import clock_of
from hashgnn_tf.search.model.events import SECOND, Events, microseconds
from hashgnn_tf.search.scoring import Scoring

FACTS = ("age", "weight", "repeat_count", "position")
_MOST_EVENTS = 32  # Of one pair. Older ones are summarised, so bytes follow the pairs.


@dataclasses.dataclass(frozen=True, eq=False)
class Pairs:
    """Each user's distinct items, with float32 facts beside `seen.values`.

    Attributes:
        seen: The items of each user, by rising row.
        age: Seconds from the pair's latest event to `clock`, or None if nothing fades. It is
            negative for an event that is dated ahead of the clock.
        weight: The weight of the pair's heaviest event. None stands for ones.
        repeat_count: The number of its events, each faded to the time of the latest. None stands
            for ones.
        position: int32, how many steps of distinct items came after the pair's latest event, so
            that the newest is at 0. The items of a basket share one. None if order plays no part.
        clock: The model's present in Unix seconds, or None if nothing fades.
    """

    seen: Ragged
    age: np.ndarray | None = None
    weight: np.ndarray | None = None
    repeat_count: np.ndarray | None = None
    position: np.ndarray | None = None
    clock: float | None = None

    def take(self, users: np.ndarray) -> Pairs:
        """Selects users.

        Args:
            users: Their rows. User -1 has no pairs.

        Returns:
            Their pairs, in that order.
        """
        starts, places = self.seen.places(users)
        return self._at(Ragged(starts, np.asarray(self.seen.values[places])), places)

    def renumbered(self, item_rows: np.ndarray) -> Pairs:
        """Gives the items other numbers.

        Args:
            item_rows: The new row of each item.

        Returns:
            The same pairs, sorted by their new rows.
        """
        keys = pair_keys(self.seen.row_of_each_value(), item_rows[self.seen.values])
        order = np.argsort(keys)
        return self._at(Ragged(self.seen.starts, keys[order].astype(np.int32)), order)

    def interests(self, scoring: Scoring) -> np.ndarray | None:
        """Says how much each pair counts in its user's vector and item-to-item scores.

        Args:
            scoring: Gives the half-life of interests.

        Returns:
            A float32 for each pair, or None if all count alike.
        """
        if self.age is None or scoring.interest_half_life is None:
            return self.weight
        # From the user's own newest pair, so that nothing underflows for one who has been away.
        lengths, ages = self.seen.lengths(), np.maximum(self.age, 0)
        newest = np.minimum.reduceat(ages, self.seen.starts[:-1][lengths > 0])
        since = ages - np.repeat(newest, lengths[lengths > 0])
        return faded(self.weight, since, scoring.interest_half_life)

    def _at(self, seen: Ragged, places: np.ndarray) -> Pairs:
        facts = {n: fact[places] for n in FACTS if (fact := getattr(self, n)) is not None}
        return Pairs(seen, **facts, clock=self.clock)


class PairLog:
    """Events grouped by pair once, so that the `Pairs` of many scorings come cheaply.

    Args:
        events: The events.
        weighted: Whether the sizes of their weights count, besides the signs.

    Attributes:
        seen: For each user, the items that have an event which counts.
        only_seen: For each user, the items whose events are all impressions or are cancelled.
    """

    def __init__(self, events: Events, weighted: bool = False) -> None:
        self.events, self._weighted = events, weighted
        keys = pair_keys(events.users, events.items)
        self._order = np.argsort(keys, kind="stable")
        keys = keys[self._order]
        first = np.diff(keys, prepend=-1) > 0
        self._firsts, self._counted, keys = np.flatnonzero(first), None, keys[first]
        self._live: np.ndarray | slice = slice(None)
        self._clocks: dict[float | None, float] = {}
        self.only_seen = None
        if events.weights is not None:
            amounts = None if events.amounts is None else events.amounts[self._order]
            self._counted = net_weights(np.cumsum(first) - 1, events.weights[self._order], amounts)
            self._live = live = np.maximum.reduceat(self._counted, self._firsts) > 0
            self.only_seen = None if live.all() else Ragged.from_keys(keys[~live], len(events))
        self.seen = Ragged.from_keys(keys[self._live], len(events))

    def pairs(self, scoring: Scoring, clock: float | None = None) -> Pairs:
        """Derives the facts that a scoring needs.

        Args:
            scoring: Gives the half-lives. The events must have times if it has any.
            clock: The present, if it is not to be found from the events.

        Returns:
            The pairs that count.
        """
        age = weight = None
        if scoring.uses_time:
            clock = self.clock(scoring) if clock is None else clock
            # In a log of dates, a time near 1970 stands for a missing one.
            dated = self.latest >= (LEAST_DATE if clock >= LEAST_DATE else -np.inf)
            ages = np.maximum(self.latest, self.latest.min(initial=clock, where=dated))
            age = np.subtract(clock, ages, out=ages).astype(np.float32)
        if self._weighted:
            weight = np.ones(len(self.seen.values), np.float32)
            if self._counted is not None:
                weight = np.maximum.reduceat(self._counted, self._firsts)[self._live]
        counts = self._repeat_counts(scoring.repeat_half_life)
        position = self._positions(scoring.baskets) if scoring.ordered else None
        return Pairs(self.seen, age, weight, counts, position, clock)

    def clock(self, scoring: Scoring) -> float:
        """Finds the present of these events, which must have times.

        Args:
            scoring: Gives the half-life that says how far ahead is too far.

        Returns:
            A time in Unix seconds.
        """
        fastest = scoring.trend_half_life or scoring.interest_half_life or scoring.repeat_half_life
        if fastest not in self._clocks:
            latest = Ragged(self.seen.starts, self.latest)
            self._clocks[fastest] = clock_of(latest, fastest or np.inf)
        return self._clocks[fastest]

    @functools.cached_property
    def latest(self) -> np.ndarray:
        """The time of each pair's latest event that counts, in Unix seconds."""
        return np.asarray(self._latest[self._live] / SECOND)

    def summarised(self, half_life: float | None) -> PairLog:
        """Bounds the number of events of each pair.

        Args:
            half_life: The half-life of repeat counts.

        Returns:
            The log in which one summary stands for all but the latest events of a pair.
        """
        sizes, events = np.diff(self._firsts, append=len(self._order)), self.events
        if sizes.max(initial=0) <= _MOST_EVENTS:
            return self
        from_end = np.empty(len(self._order), np.int64)
        from_end[self._order] = np.repeat(self._firsts + sizes, sizes) - np.arange(len(from_end))
        old = from_end >= _MOST_EVENTS
        past, kept = PairLog(events.keeping(old)), from_end <= _MOST_EVENTS
        places = self._order[from_end[self._order] == _MOST_EVENTS]
        counts, columns = past._sums(half_life), events.columns()
        summary: dict[str, Any] = {"counts": np.where(counts > 0, counts, 1)}
        if past._counted is not None:
            summary["weights"] = np.maximum.reduceat(past._counted, past._firsts)
        if past.events.amounts is not None:
            summary["amounts"] = past._balances()
        if past.events.amounts is not None and past._counted is not None:
            summary["weights"][summary["amounts"] < 0] = -1  # It then acts as a return.
        if events.times is not None:
            left = fade(past._lags[past._lasts], half_life or np.inf)
            summary["counts"] = np.maximum(summary["counts"] * left, 1e-30)  # 0 is no summary.
        for name, values in summary.items():
            columns[name] = np.array(columns.get(name, np.zeros(len(old), np.float32)))
            columns[name][places] = values
        return PairLog(Events(events.starts, **columns).keeping(kept), self._weighted)

    @property
    def _lasts(self) -> np.ndarray:
        return np.append(self._firsts[1:], len(self._order)) - 1

    @functools.cached_property
    def _latest(self) -> np.ndarray:
        assert self.events.times is not None
        times = self.events.times[self._order]
        if self._counted is not None:
            times = np.where(self._counted > 0, times, times.min(initial=0))
        return np.maximum.reduceat(times, self._firsts)

    @functools.cached_property
    def _lags(self) -> np.ndarray:
        """For the sorted events, the seconds between each and the latest of its pair."""
        assert self.events.times is not None
        latest = np.repeat(self._latest, np.diff(self._firsts, append=len(self._order)))
        return (abs(latest - self.events.times[self._order]) / SECOND).astype(np.float32)

    def _balances(self) -> np.ndarray:
        """Each pair's net amount since its last rejection."""
        assert self.events.amounts is not None
        amounts, places = self.events.amounts[self._order], np.arange(len(self._order))
        if self.events.weights is not None:
            rejections = (self.events.weights[self._order] < 0) & (amounts >= 0)
            last = np.maximum.reduceat(np.where(rejections, places, -1), self._firsts)
            amounts = amounts * (places > np.repeat(last, self._lasts + 1 - self._firsts))
        return np.add.reduceat(amounts, self._firsts)

    def _positions(self, baskets: bool) -> np.ndarray:
        steps = self.events.steps(baskets)[self._order]
        steps = steps if self._counted is None else steps * (self._counted > 0)
        latest = np.maximum.reduceat(steps, self._firsts)[self._live]
        held = np.cumsum(np.bincount(latest) > 0)[latest]  # The steps that some pair ends in.
        lengths = self.seen.lengths()
        newest = np.maximum.reduceat(held, self.seen.starts[:-1][lengths > 0])
        return (np.repeat(newest, lengths[lengths > 0]) - held).astype(np.int32)

    def _sums(self, half_life: float | None) -> np.ndarray:
        counts = np.ones(len(self._order), np.float32)
        if self.events.counts is not None:
            counts = np.where(self.events.counts > 0, self.events.counts, counts)[self._order]
        if half_life is not None:
            counts = counts * fade(self._lags, half_life)
        counts = counts if self._counted is None else counts * (self._counted > 0)
        return np.add.reduceat(counts, self._firsts)

    def _repeat_counts(self, half_life: float | None) -> np.ndarray | None:
        if self.events.counts is None and len(self._firsts) == len(self._order):
            return None
        counts = self._sums(half_life)[self._live]
        return None if (counts == 1).all() else counts


def summaries_of(pairs: Pairs, only_seen: Ragged | None) -> Events:
    """Makes events for a model of formats 1 to 3, which kept only its pairs.

    Args:
        pairs: The pairs that count. Each becomes one summary.
        only_seen: Each user's other items. Each becomes an impression.

    Returns:
        Events that add up to the same pairs.
    """
    seen, others = pairs.seen, only_seen or Ragged.empty(len(pairs.seen))
    ones, added = np.ones(len(seen.values), np.float32), (0, len(others.values))
    times = weights = counts = None
    if pairs.age is not None and pairs.clock is not None:
        times = microseconds(pairs.clock - pairs.age.astype(np.float64))
        times = np.pad(times, added, constant_values=times.min() if len(times) else 0)
    if pairs.weight is not None or only_seen is not None:
        weights = np.pad(ones if pairs.weight is None else pairs.weight, added)
    if pairs.repeat_count is not None or times is not None:
        counts = np.pad(ones if pairs.repeat_count is None else pairs.repeat_count, added)
    users = np.append(seen.row_of_each_value(), others.row_of_each_value())
    items = np.append(seen.values, others.values)
    return Events.from_columns(
        users, len(seen), items=items, times=times, weights=weights, counts=counts
    )


def history_pairs(
    items: np.ndarray, lengths: Sequence[int] | np.ndarray, basket: bool = False
) -> Pairs:
    """Makes the pairs of histories. An item that is given twice holds only its last place.

    Args:
        items: The histories' item rows end to end, each oldest first. Row -1 is skipped.
        lengths: The length of each history.
        basket: Whether each history is a basket, whose items are all at position 0.

    Returns:
        The pairs, with their repeat counts and positions.
    """
    arrays = np.array(lengths, np.int64), np.array(items, np.int64)
    starts, distinct, repeats, positions = distinct_items(*arrays, not basket)
    return Pairs(Ragged(starts, distinct), repeat_count=repeats, position=positions)


def fade(ages: np.ndarray, half_life: float) -> np.ndarray:
    """Computes exponential decay.

    Args:
        ages: float32 ages.
        half_life: The age at which half is left.

    Returns:
        The share that is left at each age.
    """
    return np.exp2(ages * np.float32(-1 / half_life))


def faded(
    values: np.ndarray | None, ages: np.ndarray | None, half_life: float | None
) -> np.ndarray | None:
    """Lets values decay, if they have both ages and a half-life.

    Args:
        values: float32 values. None stands for ones.
        ages: Their ages. A negative one counts as zero.
        half_life: The age at which half is left.

    Returns:
        What is left of each value.
    """
    if ages is None or half_life is None:
        return values
    left = fade(np.maximum(ages, 0), half_life)
    return left if values is None else values * left
