"""`Parts`: what a run learns from, and what it validates on."""

import dataclasses
import hashlib
import itertools
from typing import Self

import numpy as np

from hashgnn_tf.data.interactions import Interactions, concatenate
from hashgnn_tf.data.ragged import pair_keys
from hashgnn_tf.data.signals import chronological
from hashgnn_tf.data.splits import VALIDATION_SHARE, hold_out, split_latest
from hashgnn_tf.data.times import with_row_times

# A log in which few users come back is cut earlier, and then again at each twentieth.
ENOUGH_USERS, LEAST_USERS = 300, 20
_HELD_SHARES, _CUT_STEP = (0.1, 0.2, 0.3), 0.05
_MOST_HELD_ROWS, _MOST_HELD_USERS = 50_000, 12_000

Question = tuple[Interactions, Interactions]


@dataclasses.dataclass(frozen=True)
class Parts:
    """All number their users and items alike.

    Attributes:
        known: Every row that the model will have seen.
        train: What it learns from while anything is being chosen.
        questions: Pasts with their futures, to validate on. The first past is `train`.
        by_time: Whether the futures do come later.
        ordered: Whether the order of the rows means something, and the futures follow in it.
        by_row: Whether the times are only the rows' places in the log.
    """

    known: Interactions
    train: Interactions
    questions: tuple[Question, ...] = ()
    by_time: bool = False
    ordered: bool = False
    by_row: bool = False

    @classmethod
    def given(cls, train: Interactions, validation: Interactions, by_time: bool = False) -> Self:
        """Validates on a part that is given.

        Args:
            train: What is learned from.
            validation: What is held out.
            by_time: Whether it comes later.

        Returns:
            The parts.
        """
        known = concatenate([train, validation])
        return cls(known, train, ((train, validation),), by_time)

    @classmethod
    def at_random(cls, data: Interactions, seed: int) -> Self:
        """Holds out a random tenth of each user's pairs.

        Args:
            data: The log.
            seed: Draws the pairs.

        Returns:
            The parts.
        """
        return cls.given(*hold_out(data, VALIDATION_SHARE, seed))

    @classmethod
    def latest(cls, data: Interactions) -> Self:
        """Holds out the latest tenth of the pairs, for a method that uses no time.

        Args:
            data: A log with times.

        Returns:
            The parts.
        """
        parts = cls.given(*split_latest(data, VALIDATION_SHARE), by_time=True)
        return (
            parts
            if data.repeats is data.only_seen is None
            else dataclasses.replace(parts, known=data)
        )

    @classmethod
    def over_time(cls, data: Interactions) -> Self | None:
        """Asks for the next tenth of the rows, at one or more moments late in the log.

        Args:
            data: A log with times.

        Returns:
            The parts, or None if too few users come back.
        """
        times = data.with_repeats().times
        assert times is not None
        for held in _HELD_SHARES:
            shares = np.arange(1 - held, 1 - VALIDATION_SHARE + 1e-9, _CUT_STEP)
            starts = np.unique(np.quantile(times, shares, method="higher"))
            ends = [np.mean(times < start) + VALIDATION_SHARE for start in starts[:-1]]
            bounds = zip(starts, [*np.quantile(times, np.minimum(ends, 1)), None], strict=True)
            questions = [(data.before(start), data.between(start, end)) for start, end in bounds]
            counts = [returning_users(*one) for one in questions]
            questions = list(itertools.compress(questions, counts))
            if (users := sum(counts)) >= ENOUGH_USERS:
                break
        if users < LEAST_USERS:
            return None
        return cls(data, questions[0][0], tuple(questions), by_time=True, ordered=True)

    @classmethod
    def latest_sessions(cls, data: Interactions) -> Self | None:
        """Holds out the sessions that start last, for a log in which nobody comes back.

        Args:
            data: A log whose users are sessions. Without times, the rows' places serve as times.

        Returns:
            The parts, or None if too few of those sessions have a second row.
        """
        by_row, data = data.times is None, with_row_times(data) if data.times is None else data
        rows, starts = data.with_repeats(), np.full(data.user_count, np.inf)
        np.minimum.at(starts, rows.users, np.asarray(rows.times))
        share = min(VALIDATION_SHARE, _MOST_HELD_ROWS / len(rows))
        cut = np.quantile(starts[rows.users], 1 - share, method="higher")
        past, future = data.before(cut), data.between(cut)
        if not len(past) or np.count_nonzero(future.user_degrees() > 1) < LEAST_USERS:
            return None
        return cls(data, past, ((past, future),), by_time=True, ordered=True, by_row=by_row)

    @classmethod
    def last_rows(cls, data: Interactions, seed: int) -> Self | None:
        """Holds out the last row of some users, for a log that has an order and no common present.

        Args:
            data: A log without times.
            seed: Draws the users, if there are more than are needed.

        Returns:
            The parts, or None if too few users have a second row.
        """
        rows = data.with_positions().with_repeats()
        lasts, order = np.zeros(data.user_count, np.int64), chronological(rows)
        lasts[rows.users[order]] = order
        users = np.random.default_rng(seed).permutation(np.flatnonzero(data.user_degrees() > 1))
        if len(users) < LEAST_USERS:
            return None
        held = np.isin(np.arange(len(rows)), lasts[users[:_MOST_HELD_USERS]])
        rows = dataclasses.replace(rows, contested=None)
        past, future = rows.select(~held).without_repeats(), rows.select(held)
        future = dataclasses.replace(future, only_seen=None, visitors=None)
        return cls(data, past, ((past, future),), ordered=True)

    def fingerprints(self, with_times: bool) -> list[str]:
        """Digests what a model learns from.

        Args:
            with_times: Whether it learns from the times.

        Returns:
            Digests that differ whenever that does.
        """
        prints = [part.fingerprint() for part in (self.questions or [(self.known,)])[0]]
        if with_times or self.known.weights is not None:
            rows, digest = self.known.with_repeats(), hashlib.sha256()
            for column in (
                rows.users,
                rows.items,
                rows.times if with_times else None,
                rows.weights,
            ):
                digest.update(b"" if column is None else np.ascontiguousarray(column).data)
            prints.append(digest.hexdigest())
        return prints


def returning_users(past: Interactions, future: Interactions) -> int:
    """Counts the users whom a future can test.

    Args:
        past: What a model has seen.
        future: What comes next, in the same numbering.

    Returns:
        How many users of the past have an item in the future that is new to them.
    """
    had = np.sort(pair_keys(past.users, past.items))
    wanted = np.sort(pair_keys(future.users, future.items))
    new = wanted[np.searchsorted(had, wanted) == np.searchsorted(had, wanted, "right")]
    has_new = np.bincount(new >> 32, minlength=past.user_count) > 0
    return int(np.count_nonzero(has_new & (past.user_degrees() > 0)))
