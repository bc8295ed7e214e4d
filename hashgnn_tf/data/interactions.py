"""`Interactions`: who touched what, in the one form that the rest of the package takes."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hashgnn_tf.data.ragged import Ragged, pair_keys

if TYPE_CHECKING:
    from hashgnn_tf.data.attributes import Attributes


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
        times = None if self.times is None else self.times[pairs]
        return dataclasses.replace(
            self, users=self.users[pairs], items=self.items[pairs], times=times
        )

    def without_repeats(self) -> Interactions:
        """Keeps the earliest occurrence of each pair."""
        keys = pair_keys(self.users, self.items)
        order = (
            np.argsort(keys, kind="stable")
            if self.times is None
            else np.lexsort((self.times, keys))
        )
        return self.select(np.sort(order[np.diff(keys[order], prepend=-1) > 0]))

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


def concatenate(parts: Sequence[Interactions]) -> Interactions:
    """The parts' pairs end to end, repeats and all. The first part keeps its numbers, and its
    attributes and rating filter are the whole's."""
    user_ids, users = _join([(part.user_ids, part.users) for part in parts])
    item_ids, items = _join([(part.item_ids, part.items) for part in parts])
    times = [part.times for part in parts if part.times is not None]
    untimed = next((part for part in parts if part.times is None), None)
    return Interactions(
        user_ids,
        item_ids,
        users,
        items,
        np.concatenate(times) if untimed is None else None,
        (untimed or parts[0]).why_no_times,
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        min_rating=parts[0].min_rating,
        attributes=parts[0].attributes,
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
