"""`TextColumns`: the cells of a log while it is read. Those of a long log go to the disk."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from hashgnn_tf.data.ragged import starts_of
from hashgnn_tf.runtime import scratch

_NUMBERS = "row number"
_MOST_IN_MEMORY = 2**27  # Bytes.


class Column(NamedTuple):
    """A column of text, in which each distinct text is stored once.

    Attributes:
        name: What to call it in a message.
        texts: Its distinct texts, in order of appearance.
        places: Each row's place in `texts`.
    """

    name: str
    texts: pa.Array
    places: np.ndarray

    def cells(self) -> pd.Series:
        """Returns the distinct texts as a pandas series."""
        return self.texts.to_pandas()

    def is_empty(self) -> np.ndarray:
        """Returns a mask of the distinct texts that hold only spaces."""
        return (self.cells().str.strip() == "").to_numpy()

    def share_read(self, values: np.ndarray) -> float:
        """Measures how much of the column could be read.

        Args:
            values: What each distinct text was read as, or NaN.

        Returns:
            The share of the rows that have a value, among those that are not empty.
        """
        counts = np.bincount(self.places, minlength=len(values))
        return counts[~np.isnan(values)].sum() / max(1, counts[~self.is_empty()].sum())

    def first_unread(self, values: np.ndarray) -> str:
        """Finds an example of what could not be read.

        Args:
            values: What each distinct text was read as, or NaN.

        Returns:
            The first text that is not empty and has no value.
        """
        return self.texts[int(np.argmax(np.isnan(values) & ~self.is_empty()))].as_py()


class TextColumns:
    """Collects batches of rows, with a column of text for each role and a number for each row."""

    def __init__(self) -> None:
        self._batches: list[dict[str, pa.Array]] = []
        self._lengths: list[int] = []
        self._first_in_memory = self._bytes_in_memory = 0

    def __len__(self) -> int:
        return sum(self._lengths)

    def add(self, columns: Mapping[str, pa.Array], numbers: np.ndarray) -> None:
        """Adds a batch.

        Args:
            columns: The texts of each role, as `large_string`.
            numbers: The number of each row.
        """
        self._batches.append({**columns, _NUMBERS: pa.array(numbers, pa.int64())})
        self._lengths.append(len(numbers))
        self._bytes_in_memory += sum(column.nbytes for column in self._batches[-1].values())
        if self._bytes_in_memory >= _MOST_IN_MEMORY:
            self._batches[self._first_in_memory :] = _mapped(self._batches[self._first_in_memory :])
            self._first_in_memory, self._bytes_in_memory = len(self._batches), 0

    def has(self, role: str) -> bool:
        """Tells whether a role has a column.

        Args:
            role: Such as "user" or "time".

        Returns:
            True if it has one that has not been taken.
        """
        return any(role in batch for batch in self._batches)

    def take(self, role: str, name: str) -> Column:
        """Hands over a column, and frees its text.

        Args:
            role: Such as "user" or "time".
            name: What to call it in a message.

        Returns:
            The column. It is empty in the batches that lack it.
        """
        empty = pa.scalar("", pa.large_string())
        encoded = pa.chunked_array(
            batch.pop(role) if role in batch else pa.repeat(empty, length)
            for batch, length in zip(self._batches, self._lengths, strict=True)
        ).dictionary_encode()
        places = np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks])
        texts = encoded.chunks[-1].dictionary
        del encoded
        pa.default_memory_pool().release_unused()
        scratch.set_aside()
        return Column(name, texts, places)

    def take_numbers(self) -> np.ndarray:
        """Returns the number of each row, and forgets them."""
        numbers = [batch.pop(_NUMBERS).to_numpy() for batch in self._batches]
        return np.concatenate([np.zeros(0, np.int64), *numbers])


def _mapped(batches: list[dict[str, pa.Array]]) -> list[dict[str, pa.Array]]:
    """The same batches, as views of one mapped array."""
    records = [pa.record_batch(batch) for batch in batches]
    messages = [np.frombuffer(record.serialize(), np.uint8) for record in records]
    starts = starts_of(np.array([len(message) for message in messages]))
    with scratch.mapped():
        parts = np.split(np.concatenate(messages), starts[1:-1])
    views = (
        pa.ipc.read_record_batch(pa.py_buffer(part), record.schema)
        for part, record in zip(parts, records, strict=True)
    )
    return [dict(zip(view.schema.names, view.columns, strict=True)) for view in views]
