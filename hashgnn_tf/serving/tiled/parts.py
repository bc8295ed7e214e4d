"""The tensors and variables that the steps of the search share."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Self, TypeVar, cast

import numpy as np

from hashgnn_tf.runtime.bare_backend import tf

LOW = 2**32  # A key is a high part times this, plus a row.
Made = TypeVar("Made")


class Entries(NamedTuple):
    """Items of a batch's queries.

    Attributes:
        owners: int64 [entries], the query of each.
        rows: int64 [entries], its item.
    """

    owners: tf.Tensor
    rows: tf.Tensor

    @classmethod
    def none(cls) -> Entries:
        """Returns no entries."""
        return cls(tf.zeros([0], tf.int64), tf.zeros([0], tf.int64))

    @classmethod
    def of_padded(cls, rows: tf.Tensor) -> Entries:
        """Lists the entries of a matrix.

        Args:
            rows: [queries, length], where row -1 pads.

        Returns:
            The entries, by query.
        """
        places = tf.where(rows >= 0)
        return cls(places[:, 0], tf.gather_nd(rows, places))

    @classmethod
    def of_keys(cls, keys: tf.Tensor) -> Entries:
        """Undoes `keys`.

        Args:
            keys: A key for each entry.

        Returns:
            The entries.
        """
        return cls(tf.bitwise.right_shift(keys, 32), row_of(keys))

    def keys(self) -> tf.Tensor:
        """Returns an int64 for each entry, which sorts by query and then by row."""
        return self.owners * LOW + self.rows

    def counts(self, queries: tf.Tensor) -> tf.Tensor:
        """Counts the entries of each query.

        Args:
            queries: The number of queries.

        Returns:
            int64 [queries].
        """
        return tf.math.unsorted_segment_sum(tf.ones_like(self.owners), self.owners, queries)

    def take(self, places: tf.Tensor) -> Entries:
        """Selects entries.

        Args:
            places: Where they stand.

        Returns:
            Those entries, in that order.
        """
        return Entries(tf.gather(self.owners, places), tf.gather(self.rows, places))

    def joined(self, more: Entries) -> Entries:
        """Appends entries.

        Args:
            more: Further entries of the same queries.

        Returns:
            Both.
        """
        return Entries(*(tf.concat(parts, 0) for parts in zip(self, more, strict=True)))


class Batch(NamedTuple):
    """Users or histories: the twin of `Queries`.

    Attributes:
        levels: float32 [queries, bits], what the picker compares with the codes.
        embeddings: float32 [queries, width].
        known: Whether each has a vector.
        seen: Their items, by rising query and row.
        sources: For each item-to-item term, the seen items that count in it, and their weights.
        bonuses: Beside `seen`, what each gains as a repeat. It is empty if none may come back.
        excluded: Further items that never come back, in any order.
    """

    levels: tf.Tensor
    embeddings: tf.Tensor
    known: tf.Tensor
    seen: Entries
    sources: list[tuple[Entries, tf.Tensor]]
    bonuses: tf.Tensor
    excluded: Entries


class Part(tf.Module):
    """A step of the search, with its tables."""

    def read(self) -> Self:
        """Reads the variables. Only a loop that touches none has its iterations run side by side.

        Returns:
            A copy that holds the tables as tensors, which share their memory.
        """
        clone = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, tf.Variable | Part):
                clone.__dict__[name] = value.read() if isinstance(value, Part) else value.value()
            elif isinstance(value, list) and all(isinstance(one, Part) for one in value):
                clone.__dict__[name] = [one.read() for one in value]
        return clone


class Shared:
    """Lets the jobs and the terms of a model share tables, so that each is saved once."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """Makes something the first time that it is asked for.

        Args:
            key: Names it.
            make: Makes it.

        Returns:
            The same object for the same key.
        """
        if key not in self._made:
            self._made[key] = make()
        return cast(Made, self._made[key])

    def table(self, values: np.ndarray) -> tf.Variable:
        """Makes a variable, unless one has these values already.

        Args:
            values: An array of numbers.

        Returns:
            The variable.
        """
        digest = hashlib.sha256(np.ascontiguousarray(values).data).digest()
        return self.once((values.dtype, values.shape, digest), lambda: table(values))


def table(values: Any) -> tf.Variable:
    """Makes a variable, since constants would go into the graph file, which is limited to 2 GB.

    Args:
        values: An array.

    Returns:
        A variable that is not trained.
    """
    return tf.Variable(np.asarray(values), trainable=False)


def apart(branch: Callable[[], Any]) -> Callable[[], Any]:
    """Keeps a branch of `tf.cond` from being inlined, so that it costs nothing unless taken.

    Args:
        branch: The branch.

    Returns:
        The same, as a function of its own.
    """
    function = tf.function(branch, autograph=False, experimental_attributes={"_noinline": True})
    return cast(Callable[[], Any], function)


def size_of(tensor: tf.Tensor, axis: int = 0) -> tf.Tensor:
    """Measures a tensor as the graph runs.

    Args:
        tensor: The tensor.
        axis: The axis.

    Returns:
        An int64 scalar.
    """
    return tf.unstack(tf.shape(tensor, tf.int64))[axis]


def places_of(mask: tf.Tensor) -> tf.Tensor:
    """Finds where a mask is true.

    Args:
        mask: A flat mask.

    Returns:
        The int64 places.
    """
    return tf.reshape(tf.where(mask), [-1])


def row_of(keys: tf.Tensor) -> tf.Tensor:
    """Takes the row out of keys.

    Args:
        keys: int64 keys.

    Returns:
        Their low 32 bits.
    """
    return tf.bitwise.bitwise_and(keys, LOW - 1)
