"""`Interactions`: who touched what, in the one form that the rest of the package takes."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hashgnn_tf.data.ragged import Ragged, pair_keys, starts_of
from hashgnn_tf.errors import InputError

if TYPE_CHECKING:
    from hashgnn_tf.data.attributes import Attributes

_COLUMNS = ("users", "items", "times", "weights")


class Repeats(NamedTuple):
    """The rows of a log that have a pair again: that pair's place, and their times and weights."""

    pairs: np.ndarray
    times: np.ndarray | None
    weights: np.ndarray | None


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

    def __len__(self) -> int:
        return len(self.users)

    def __repr__(self) -> str:
        return f"<Interactions: {self.describe()}>"

    @property
    def user_count(self) -> int:
        return len(self.user_ids)

    @property
    def item_count(self) -> int:
        return len(self.item_ids)

    def ids(self, side: str) -> np.ndarray:
        return {"user": self.user_ids, "item": self.item_ids}[side]

    def describe(self) -> str:
        return f"{self.user_count:,} users, {self.item_count:,} items, {len(self):,} interactions"

    def user_degrees(self) -> np.ndarray:
        return np.bincount(self.users, minlength=self.user_count)

    def item_degrees(self) -> np.ndarray:
        return np.bincount(self.items, minlength=self.item_count)

    def by_user(self) -> Ragged:
        return Ragged.from_pairs(self.users, self.items, self.user_count)

    def by_item(self) -> Ragged:
        return Ragged.from_pairs(self.items, self.users, self.item_count)

    def select(self, pairs: np.ndarray) -> Interactions:
        """The pairs that a mask or index array picks. Every user and item keeps its number."""
        repeats = None
        if self.repeats is not None:
            places = np.full(len(self), -1)
            places[pairs] = np.arange(len(places[pairs]))
            moved = self.repeats._replace(pairs=places[self.repeats.pairs])
            repeats = Repeats(*(_take(column, moved.pairs >= 0) for column in moved))
        columns = {name: _take(getattr(self, name), pairs) for name in _COLUMNS}
        return dataclasses.replace(self, **columns, repeats=repeats)

    def before(self, moment: float) -> Interactions:
        """What was known before a Unix time: the pairs, repeats and `only_seen` rows until then."""
        if self.times is None:
            raise InputError(self.why_no_times)
        early = self.select(self.times < moment)
        repeats, seen = early.repeats, early.only_seen
        if repeats is not None and repeats.times is not None:
            known = repeats.times < moment
            repeats = Repeats(*(_take(one, known) for one in repeats)) if known.any() else None
        if seen is not None:
            seen = None if seen.times is None else seen.before(moment).without_idle_ids()
        return dataclasses.replace(early, repeats=repeats, only_seen=seen or None)

    def without_repeats(self) -> Interactions:
        """Keeps the earliest row of each pair, and moves the others to `repeats`."""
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
        firsts, later = order[first], order[~first]
        kept = np.sort(firsts)
        pairs = np.searchsorted(kept, firsts[np.cumsum(first)[~first] - 1])
        repeats = Repeats(pairs, _take(rows.times, later), _take(rows.weights, later))
        return dataclasses.replace(rows.select(kept), repeats=repeats)

    def with_repeats(self) -> Interactions:
        """Every row: these pairs, and then each of their repeats as a pair of its own."""
        if self.repeats is None:
            return self
        pairs, times, weights = self.repeats
        later: tuple[Any, ...] = self.users[pairs], self.items[pairs], times, weights
        columns: dict[str, Any] = {
            name: None if getattr(self, name) is None else np.append(getattr(self, name), more)
            for name, more in zip(_COLUMNS, later, strict=True)
        }
        return dataclasses.replace(self, **columns, repeats=None)

    def without_idle_ids(self) -> Interactions:
        """Forgets the users and items that are in no pair, and renumbers the rest."""
        has_user, has_item = self.user_degrees() > 0, self.item_degrees() > 0
        return dataclasses.replace(
            self,
            user_ids=self.user_ids[has_user],
            item_ids=self.item_ids[has_item],
            users=(np.cumsum(has_user, dtype=np.int32) - 1)[self.users],
            items=(np.cumsum(has_item, dtype=np.int32) - 1)[self.items],
        )

    def fingerprint(self) -> str:
        """A digest that differs whenever the ids, pairs or attributes do."""
        digest = hashlib.sha256()
        for ids in (self.user_ids, self.item_ids):
            digest.update(repr(ids.tolist()).encode())
        digest.update(pair_keys(self.users, self.items).tobytes())
        for side, table in sorted(self.attributes.items()):
            digest.update(f"{side} {table.fingerprint()}".encode())
        return digest.hexdigest()


def _take(column: np.ndarray | None, rows: np.ndarray) -> Any:
    return None if column is None else column[rows]


def concatenate(parts: Sequence[Interactions]) -> Interactions:
    """The parts' pairs end to end, even those that several have. The first part keeps its numbers,
    and its attributes and rating filter are the whole's. A part without weights has ones."""
    user_ids, users = _join([(part.user_ids, part.users) for part in parts])
    item_ids, items = _join([(part.item_ids, part.items) for part in parts])
    untimed = next((part for part in parts if part.times is None), None)
    weighted = any(part.weights is not None for part in parts)

    def values(rows: Sequence[Any], lengths: Iterable[int]) -> tuple[Any, Any]:
        times = np.concatenate([one.times for one in rows]) if untimed is None else None
        weights = (
            np.ones(length, np.float32) if one.weights is None else one.weights
            for one, length in zip(rows, lengths, strict=True)
        )
        return times, np.concatenate(list(weights)) if weighted else None

    starts, repeats = starts_of(np.array([len(part) for part in parts])), None
    if later := {n: part.repeats for n, part in enumerate(parts) if part.repeats is not None}:
        pairs = [starts[n] + one.pairs for n, one in later.items()]
        repeats = Repeats(np.concatenate(pairs), *values(list(later.values()), map(len, pairs)))
    times, weights = values(parts, map(len, parts))
    only_seen = list(dict.fromkeys(p.only_seen for p in parts if p.only_seen is not None))
    return Interactions(
        user_ids,
        item_ids,
        users,
        items,
        times,
        (untimed or parts[0]).why_no_times,
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        min_rating=parts[0].min_rating,
        attributes=parts[0].attributes,
        weights=weights,
        repeats=repeats,
        only_seen=concatenate(only_seen) if only_seen else None,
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
