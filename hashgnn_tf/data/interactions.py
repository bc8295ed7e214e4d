"""`Interactions`: who touched what, in the one form that the rest of the package takes."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hashgnn_tf.data.ragged import Ragged, pair_keys, starts_of
from hashgnn_tf.errors import InputError

if TYPE_CHECKING:
    from hashgnn_tf.data.attributes import Attributes

_VALUES = ("times", "weights", "amounts", "positions", "sessions")  # Besides a row's pair.
_COLUMNS = ("users", "items", *_VALUES)


class Repeats(NamedTuple):
    """The rows of a log whose pair has occurred before.

    Attributes:
        pairs: For each row, the place of its pair in the `Interactions` that holds these rows.
        times: The row's own time. This and the rest are as in `Interactions`.
        weights: Its weight.
        amounts: Its value in the weight column.
        positions: Its place in the log.
        sessions: The number of its session.
    """

    pairs: np.ndarray
    times: np.ndarray | None
    weights: np.ndarray | None
    amounts: np.ndarray | None = None
    positions: np.ndarray | None = None
    sessions: np.ndarray | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Visitors:
    """The positive rows that have a session and no user, in the order of the log.

    Attributes:
        sessions: int32 [n], the number of each row's session. These numbers have nothing to do
            with those of `Interactions.sessions`.
        items: int32 [n], places in the `item_ids` of the log that holds these rows.
        times: float64 [n], in Unix seconds; None if unknown.
    """

    sessions: np.ndarray
    items: np.ndarray
    times: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.items)

    def select(self, rows: np.ndarray) -> Visitors | None:
        """Picks some of the rows.

        Args:
            rows: A mask or an index array.

        Returns:
            Those rows, or None if there are none.
        """
        return Visitors(self.sessions[rows], self.items[rows], _take(self.times, rows)) or None

    def between(self, start: float | None, end: float | None = None) -> Visitors | None:
        """Picks the rows of a period.

        Args:
            start: The first moment of the period in Unix seconds, or None for the log's start.
            end: The first moment after the period, or None for the log's end.

        Returns:
            Those rows, or None if there are none, or if the rows have no times.
        """
        return None if self.times is None else self.select(_inside(self.times, start, end))

    def renumbered(self, numbers: np.ndarray) -> Visitors | None:
        """Gives the items new numbers.

        Args:
            numbers: The new number of each item, or -1 to leave its rows out.

        Returns:
            The rows that remain, or None if there are none.
        """
        items = numbers[self.items].astype(np.int32)
        return dataclasses.replace(self, items=items).select(items >= 0)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Interactions:
    """Distinct user-item pairs. Make one with `read_interactions`.

    Attributes:
        user_ids: The text id of each user number, an object array.
        item_ids: The same for items.
        users: int32 [n], the user number of each pair.
        items: int32 [n], the item number of each pair.
        times: float64 [n], when each pair first occurred, in Unix seconds; None if unknown.
        why_no_times: What to tell someone who asks for times when there are none.
        notes: What the reader chose and dropped, a sentence each.
        min_rating: The least rating that was kept, if ratings were filtered.
        attributes: The table of attributes of "user", of "item", of both or of neither.
        weights: float32 [n], above zero: how much each pair's first row counts; None if all alike.
        repeats: The later rows of these pairs, if there are any.
        only_seen: Pairs that teach nothing but are not to be recommended, such as those rated too
            low. They have their own numbering, and every selection keeps them all.
        amounts: float32 [n], the value of each first row in the weight column, such as a
            quantity. Returns are netted against these.
        positions: int32 [n], the place of each first row in the log. It orders the rows that
            have no times, or equal ones. None means the order in which they stand here.
        contested: All rows of the pairs that have a return or a rejection, as the log had them.
            See `signals`. They have their own numbering, and every selection keeps them all.
        reading: The options that decided what each row means, such as `min_rating`. A model
            stores them, and reads later files in the same way.
        sessions: int32 [n], a number for the user's session in which each first row occurred; None
            without a session column. No two users share a number. A selection leaves gaps in them.
        visitors: The rows that have a session and no user, as far as users have their items too.
            Every selection keeps them all, and a cut by time cuts them.
        event_stores: For each store of live events that was read, by its identity, the sequence
            number up to which these rows cover it. A cut by time covers none.
        forgotten: The `user_digest` of each user whom those stores said to forget. Any rows that
            such a user has here came afterwards.
    """

    user_ids: np.ndarray
    item_ids: np.ndarray
    users: np.ndarray
    items: np.ndarray
    times: np.ndarray | None = None
    why_no_times: str = "The data has no time column."
    notes: tuple[str, ...] = ()
    min_rating: float | None = None
    attributes: Mapping[str, Attributes] = dataclasses.field(default_factory=dict)
    weights: np.ndarray | None = None
    repeats: Repeats | None = None
    only_seen: Interactions | None = None
    amounts: np.ndarray | None = None
    positions: np.ndarray | None = None
    contested: Interactions | None = None
    reading: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    sessions: np.ndarray | None = None
    visitors: Visitors | None = None
    event_stores: Mapping[str, int] = dataclasses.field(default_factory=dict)
    forgotten: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.users)

    def __repr__(self) -> str:
        return f"<Interactions: {self.describe()}>"

    @property
    def user_count(self) -> int:
        """The number of user ids, including any that are in no pair."""
        return len(self.user_ids)

    @property
    def item_count(self) -> int:
        """The number of item ids, including any that are in no pair."""
        return len(self.item_ids)

    def ids(self, side: str) -> np.ndarray:
        """Returns `user_ids` or `item_ids`.

        Args:
            side: "user" or "item".
        """
        return {"user": self.user_ids, "item": self.item_ids}[side]

    def describe(self) -> str:
        """Returns the numbers of users, items and pairs, as a phrase for a message."""
        return f"{self.user_count:,} users, {self.item_count:,} items, {len(self):,} interactions"

    def user_degrees(self) -> np.ndarray:
        """Returns the number of each user's pairs."""
        return np.bincount(self.users, minlength=self.user_count)

    def item_degrees(self) -> np.ndarray:
        """Returns the number of each item's pairs."""
        return np.bincount(self.items, minlength=self.item_count)

    def by_user(self) -> Ragged:
        """Returns the item numbers of each user."""
        return Ragged.from_pairs(self.users, self.items, self.user_count)

    def by_item(self) -> Ragged:
        """Returns the user numbers of each item."""
        return Ragged.from_pairs(self.items, self.users, self.item_count)

    def select(self, pairs: np.ndarray) -> Interactions:
        """Picks some of the pairs. Every user and item keeps its number.

        Args:
            pairs: A mask or an index array.

        Returns:
            Those pairs, with their repeats.
        """
        repeats = None
        if self.repeats is not None:
            places = np.full(len(self), -1)
            places[pairs] = np.arange(len(places[pairs]))
            moved = self.repeats._replace(pairs=places[self.repeats.pairs])
            repeats = Repeats(*(_take(column, moved.pairs >= 0) for column in moved))
        columns = {name: _take(getattr(self, name), pairs) for name in _COLUMNS}
        return dataclasses.replace(self, **columns, repeats=repeats)

    def before(self, moment: float) -> Interactions:
        """Returns the rows before a moment. It is `between` with no start.

        Args:
            moment: A time in Unix seconds.

        Returns:
            The earlier pairs, repeats and `only_seen` rows.

        Raises:
            InputError: If the log has no times.
        """
        return self.between(None, moment)

    def between(self, start: float | None, end: float | None = None) -> Interactions:
        """Returns the rows of a period. Every user and item keeps its number.

        A pair belongs to every period in which it has a row. Pairs that are only seen are cut in
        the same way, and are left out if they have no times.

        Args:
            start: The first moment of the period in Unix seconds, or None for the log's start.
            end: The first moment after the period, or None for the log's end.

        Returns:
            The pairs, repeats and `only_seen` rows of that period.

        Raises:
            InputError: If the log has no times.
        """
        rows, seen = self.with_repeats(), self.only_seen
        if rows.times is None:
            raise InputError(f"A cut by time needs times. {self.why_no_times}")
        if seen is not None:
            seen = None if seen.times is None else seen.between(start, end).without_idle_ids()
        rows = dataclasses.replace(
            rows.select(_inside(rows.times, start, end)),
            only_seen=seen or None,
            contested=None,
            event_stores={},
            visitors=self.visitors.between(start, end) if self.visitors else None,
        )
        return rows if self.repeats is None else rows.without_repeats()

    def with_positions(self) -> Interactions:
        """Returns the same rows with `positions`, so that their order survives any selection."""
        if self.positions is not None:
            return self
        repeats, positions = self.repeats, np.arange(len(self), dtype=np.int32)
        if repeats is not None:
            later = len(self) + np.arange(len(repeats.pairs), dtype=np.int32)
            repeats = repeats._replace(positions=later)
        return dataclasses.replace(self, positions=positions, repeats=repeats)

    def without_repeats(self) -> Interactions:
        """Returns the log with each pair's earliest row in front, and its others in `repeats`."""
        rows = self.with_repeats()
        keys = pair_keys(rows.users, rows.items)
        order = (
            np.argsort(keys, kind="stable")
            if rows.times is None
            else np.lexsort((rows.times, keys))
        )
        first = np.diff(keys[order], prepend=-1) > 0
        if first.all():
            return rows
        rows, firsts, later = rows.with_positions(), order[first], order[~first]
        kept = np.sort(firsts)
        pairs = np.searchsorted(kept, firsts[np.cumsum(first)[~first] - 1])
        repeats = Repeats(pairs, *(_take(getattr(rows, name), later) for name in _VALUES))
        return dataclasses.replace(rows.select(kept), repeats=repeats)

    def with_repeats(self) -> Interactions:
        """Returns every row: these pairs, and then each of their repeats as a pair of its own."""
        if self.repeats is None:
            return self
        pairs, *values = self.repeats
        later: tuple[Any, ...] = self.users[pairs], self.items[pairs], *values
        columns: dict[str, Any] = {
            name: None
            if (own := getattr(self, name)) is None or more is None
            else np.append(own, more)
            for name, more in zip(_COLUMNS, later, strict=True)
        }
        return dataclasses.replace(self, **columns, repeats=None)

    def without_idle_ids(self) -> Interactions:
        """Returns the log without the users and items that are in no pair, numbered anew."""
        has_user, has_item = self.user_degrees() > 0, self.item_degrees() > 0
        numbers = np.where(has_item, np.cumsum(has_item, dtype=np.int32) - 1, -1)
        return dataclasses.replace(
            self,
            user_ids=self.user_ids[has_user],
            item_ids=self.item_ids[has_item],
            users=(np.cumsum(has_user, dtype=np.int32) - 1)[self.users],
            items=numbers[self.items],
            visitors=self.visitors.renumbered(numbers) if self.visitors else None,
        )

    def fingerprint(self) -> str:
        """Returns a digest that differs whenever the ids, pairs or attributes do."""
        digest = hashlib.sha256()
        for ids in (self.user_ids, self.item_ids):
            digest.update(repr(ids.tolist()).encode())
        digest.update(pair_keys(self.users, self.items).data)
        for side, table in sorted(self.attributes.items()):
            if not table.from_log:  # A model of an earlier release did not read those titles.
                digest.update(f"{side} {table.fingerprint()}".encode())
        return digest.hexdigest()


def _take(column: np.ndarray | None, rows: np.ndarray) -> Any:
    return None if column is None else column[rows]


def _inside(times: np.ndarray, start: float | None, end: float | None) -> np.ndarray:
    after = times >= (-np.inf if start is None else start)
    return after & (times < (np.inf if end is None else end))


def concatenate(parts: Sequence[Interactions]) -> Interactions:
    """Joins logs end to end. A pair that several of them have stays in each.

    Args:
        parts: The logs. The first keeps its numbering, and gives the whole its attributes and
            reading options. A part without weights has a weight of 1 in each row.

    Returns:
        One log. It has times, amounts or sessions only if every part does. The sessions of
        separate logs stay apart.
    """
    user_ids, users = _join([(part.user_ids, part.users) for part in parts])
    item_ids, items = _join([(part.item_ids, part.items) for part in parts])
    untimed = next((part for part in parts if part.times is None), None)
    parts = _alike(parts)
    starts, repeats = starts_of(np.array([len(part) for part in parts])), None
    names = [name for name in _VALUES if all(getattr(part, name) is not None for part in parts)]

    def joined(rows: Iterable[Any]) -> dict[str, Any]:
        found = {name: np.concatenate([getattr(one, name) for one in rows]) for name in names}
        return dict.fromkeys(_VALUES) | found

    def side_rows(name: str) -> Interactions | None:
        distinct = list(dict.fromkeys(filter(None, (getattr(part, name) for part in parts))))
        return concatenate(distinct) if distinct else None

    if later := {n: part.repeats for n, part in enumerate(parts) if part.repeats is not None}:
        pairs = np.concatenate([starts[n] + one.pairs for n, one in later.items()])
        repeats = Repeats(pairs, **joined(later.values()))
    return Interactions(
        user_ids,
        item_ids,
        users,
        items,
        **joined(parts),
        why_no_times=(untimed or parts[0]).why_no_times,
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        min_rating=parts[0].min_rating,
        attributes=parts[0].attributes,
        repeats=repeats,
        only_seen=side_rows("only_seen"),
        contested=side_rows("contested"),
        reading=parts[0].reading,
        visitors=_joined_visitors(parts, item_ids),
        event_stores={name: mark for part in parts for name, mark in part.event_stores.items()},
        forgotten=frozenset().union(*(part.forgotten for part in parts)),
    )


def _joined_visitors(parts: Sequence[Interactions], item_ids: np.ndarray) -> Visitors | None:
    """The visitors of all parts. The parts of one split share theirs, which count once."""
    owners = {part.visitors: part.item_ids for part in parts if part.visitors}
    if not owners:
        return None
    numbers = {one: place for place, one in enumerate(item_ids)}
    items = [np.array([numbers[i] for i in ids], np.int32)[v.items] for v, ids in owners.items()]
    one_log = all(ids is item_ids for ids in owners.values())
    firsts = starts_of(np.array([0 if one_log else one.sessions.max() + 1 for one in owners]))
    sessions = [one.sessions + int(first) for one, first in zip(owners, firsts, strict=False)]
    times = [one.times for one in owners if one.times is not None]
    timed = np.concatenate(times) if len(times) == len(owners) else None
    return Visitors(np.concatenate(sessions), np.concatenate(items), timed)


def _alike(parts: Sequence[Interactions]) -> list[Interactions]:
    """Gives all parts weights if one has them, and separate logs new positions and sessions."""
    weighted = any(part.weights is not None for part in parts)
    one_log = all(part.user_ids is parts[0].user_ids for part in parts)
    ordered, result, first = any(part.positions is not None for part in parts), [], 0
    session = 0
    for part in parts:
        if part.sessions is not None and not one_log:
            part = _changed(part, "sessions", lambda own, _, by=session: own + by)
            session = int(np.max(np.asarray(part.with_repeats().sessions), initial=session)) + 1
        if weighted and part.weights is None:
            part = _changed(part, "weights", lambda _, count: np.ones(count, np.float32))
        if ordered and not one_log:
            part = _changed(part.with_positions(), "positions", lambda own, _, by=first: own + by)
            first = int(np.max(part.with_repeats().positions, initial=first)) + 1  # type: ignore[arg-type]
        result.append(part)
    return result


def _changed(data: Interactions, name: str, change: Callable[..., Any]) -> Interactions:
    """Replaces a column of the pairs and of the repeats, given its old values and its length."""
    if (repeats := data.repeats) is not None:
        repeats = repeats._replace(**{name: change(getattr(repeats, name), len(repeats.pairs))})
    return dataclasses.replace(
        data, repeats=repeats, **{name: change(getattr(data, name), len(data))}
    )


def _join(parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    if all(ids is parts[0][0] for ids, _ in parts):  # As in the parts of one split.
        return parts[0][0], np.concatenate([column for _, column in parts])
    numbers: dict[str, int] = {}
    renumbered = [
        np.array([numbers.setdefault(one, len(numbers)) for one in ids], np.int32)[column]
        for ids, column in parts
    ]
    return np.array(list(numbers), object), np.concatenate(renumbered)
