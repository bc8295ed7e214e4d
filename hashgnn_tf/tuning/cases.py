"""`Cases`: what validation asks of a model for one job, and the right answers."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from hashgnn_tf.data.ragged import Ragged, starts_of
from hashgnn_tf.data.sequences import Sequences
from hashgnn_tf.search.model.pairs import Pairs, history_pairs

_LONGEST_HISTORY = 300  # Rows.
_MOST_SHOWN, _DRAWS = 4, 4  # Of a basket's items, and of ways to divide one basket.


@dataclasses.dataclass(frozen=True, eq=False)
class Cases:
    """Queries and the items that came next, by item row.

    Attributes:
        pairs: What each query has had.
        wanted: Its right items, seen ones included.
        gains: How much each of `wanted.values` counts when a ranker is learned. None for ones.
    """

    pairs: Pairs
    wanted: Ragged
    gains: np.ndarray | None = None

    @functools.cached_property
    def new(self) -> Ragged:
        """The right items that each query has not had."""
        return self.wanted.without(self.pairs.seen)

    def __len__(self) -> int:
        return int(np.count_nonzero(self.new.lengths()))


def sooner_gains(wanted: Ragged, users: np.ndarray, future: Sequences) -> np.ndarray:
    """Lets what a user does next count for more than what they do later.

    Args:
        wanted: Each user's future items.
        users: Those users.
        future: The future's sequences, by item row.

    Returns:
        For each of `wanted.values`, 1 / (1 + the user's steps before they first have it).
    """
    starts, places = Ragged(future.starts, future.items).places(users)
    owners, gains = np.repeat(np.arange(len(users)), np.diff(starts)), np.zeros(len(wanted.values))
    np.maximum.at(gains, wanted.find(owners, future.items[places]), 1 / (1 + future.steps[places]))
    return gains


def next_item_cases(
    past: Sequences, future: Sequences, user_count: int, most: int, rng: np.random.Generator
) -> tuple[Cases, Cases]:
    """Asks for a sample of the future's steps, each from all that its user had before it.

    Args:
        past: The sequences that the model has seen, by item row.
        future: Those that follow them.
        user_count: The number of users. Later sequences are visits, which have no past.
        most: How many steps to ask for at most.
        rng: Draws the sample.

    Returns:
        The cases as histories. Also the same with only the last few items, in no order, which
        stand in for baskets where a log has none.
    """
    firsts, ends = _steps(future)
    owners = future.owners()[firsts]
    earlier = np.where(
        owners < user_count, np.diff(past.starts)[owners.clip(max=user_count - 1)], 0
    )
    later = firsts - future.starts[owners]
    asked = np.sort(rng.permutation(np.flatnonzero(earlier + later > 0))[:most])
    owners, firsts, earlier, later = owners[asked], firsts[asked], earlier[asked], later[asked]
    wanted = _items(future, firsts, ends[asked] - firsts)
    past_ends, items = (
        past.starts[owners.clip(max=user_count - 1) + 1],
        np.append(past.items, future.items),
    )

    def cases(longest: np.ndarray | int, basket: bool) -> Cases:
        lengths = np.minimum(earlier + later, longest)
        queries, places = _runs(-lengths, lengths)  # Counted back from the step.
        from_past = places + later[queries] < 0
        places += np.where(
            from_past, (past_ends + later)[queries], len(past.items) + firsts[queries]
        )
        return Cases(history_pairs(items[places], lengths, basket), wanted)

    return cases(_LONGEST_HISTORY, False), cases(rng.integers(1, _MOST_SHOWN + 1, len(asked)), True)


def basket_cases(future: Sequences, most: int, rng: np.random.Generator) -> Cases:
    """Shows a few random items of the future's baskets, and asks for the others.

    Args:
        future: The future's sequences, by item row.
        most: How many cases to make at most.
        rng: Draws the baskets and their items.

    Returns:
        The cases.
    """
    firsts, ends = _steps(future)
    baskets = _items(future, firsts, ends - firsts)
    baskets = baskets.take(
        rng.permutation(np.flatnonzero(baskets.lengths() > 1).repeat(_DRAWS))[:most]
    )
    owners, sizes = baskets.row_of_each_value(), baskets.lengths()
    ranks = np.argsort(np.lexsort((rng.random(len(owners)), owners))) - baskets.starts[owners]
    shown = ranks < rng.integers(1, np.minimum(sizes, _MOST_SHOWN + 1))[owners]
    given = baskets.keeping(shown)
    return Cases(history_pairs(given.values, given.lengths(), basket=True), baskets.keeping(~shown))


def _steps(rows: Sequences) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each step, and the row after its last."""
    firsts = np.flatnonzero(np.diff(rows.steps, prepend=-1) | np.diff(rows.owners(), prepend=-1))
    return firsts, np.append(firsts[1:], len(rows.items))[: len(firsts)]


def _runs(firsts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lays runs of consecutive numbers end to end. Gives the run of each number, and the number."""
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return owners, np.arange(len(owners)) + (firsts - starts_of(lengths)[:-1])[owners]


def _items(rows: Sequences, firsts: np.ndarray, lengths: np.ndarray) -> Ragged:
    owners, places = _runs(firsts, lengths)
    return Ragged.from_pairs(owners, rows.items[places], len(firsts))
