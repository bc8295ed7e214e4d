"""`Table`: the rows of a log as text, whatever format they came from."""

import collections
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from hashgnn_tf.data.reading.options import ReadOptions
from hashgnn_tf.errors import InputError

_CHUNK_ROWS = 2**16
_EXAMPLES = 3


class Table:
    """Collects a column of text per role, where each row came from, and what was dropped.

    Attributes:
        unit: What the row numbers count: "line" or "row".
        notes: What was chosen, a sentence each.
        doubts: Why the rating or time role has no column.
        padded: Whether spaces around a cell may be layout, as in a text file.
    """

    def __init__(self, options: ReadOptions) -> None:
        self.options, self.unit = options, "line"
        self.notes: list[str] = []
        self.doubts = {role: f"The data has no {role} column." for role in ("rating", "time")}
        self.padded = False
        self._chunks: dict[str, list[pa.Array]] = collections.defaultdict(list)
        self._numbers: list[np.ndarray] = []
        self._dropped: collections.Counter[str] = collections.Counter()
        self._examples: dict[str, list[int]] = collections.defaultdict(list)

    def add_columns(self, columns: Mapping[str, pa.Array], numbers: np.ndarray) -> None:
        for role, values in columns.items():
            self._chunks[role].append(values.cast(pa.large_string()).fill_null(""))
        self._numbers.append(numbers)

    def add_rows(
        self, rows: Iterable[tuple[int, Sequence[str]]], places: Mapping[str, int]
    ) -> None:
        """Adds numbered rows, a chunk at a time: Python strings take many times Arrow's memory."""
        numbers: list[int] = []
        cells: dict[str, list[str]] = {role: [] for role in places}
        takers = [(cells[role].append, place) for role, place in places.items()]

        def flush() -> None:
            arrays = {role: pa.array(cells[role], pa.large_string()) for role in cells}
            self.add_columns(arrays, np.array(numbers, np.int64))
            numbers.clear()
            for collected in cells.values():
                collected.clear()

        for number, row in rows:
            numbers.append(number)
            for take, place in takers:
                take(row[place])
            if len(numbers) == _CHUNK_ROWS:
                flush()
        flush()

    def has(self, role: str) -> bool:
        return role in self._chunks

    def distinct(self, role: str) -> tuple[pa.Array, np.ndarray]:
        """A column's distinct texts in order of appearance, and each row's place among them."""
        chunks = pa.chunked_array(self._chunks[role], pa.large_string())
        encoded = chunks.combine_chunks().dictionary_encode()
        return encoded.dictionary, encoded.indices.to_numpy()

    def numbers(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, np.int64), *self._numbers])

    def drop(self, reason: str, numbers: Sequence[int] | np.ndarray) -> None:
        if len(numbers):
            self._dropped[reason] += len(numbers)
            examples = self._examples[reason]
            examples.extend(numbers[: _EXAMPLES - len(examples)])

    def bad_row(self, number: int, problem: str) -> None:
        if not self.options.skip_bad_rows:
            raise InputError(
                f"{self.unit.capitalize()} {number}: {problem}. Mend it, or drop such rows with "
                "--skip_bad_rows."
            )
        self.drop("malformed", [number])

    def report(self) -> list[str]:
        return self.notes + [
            f"Dropped {count:,} row{'s' * (count != 1)}: {reason} ({self.unit} "
            f"{', '.join(map(str, self._examples[reason]))}{', ...' * (count > _EXAMPLES)})."
            for reason, count in self._dropped.items()
        ]
