"""`IdMap`: text ids to row numbers and back."""

from __future__ import annotations

import bisect
import functools
from collections.abc import Iterable, Sequence
from numbers import Integral

import numpy as np

from hashgnn_tf.data.ragged import starts_of
from hashgnn_tf.errors import InputError


class IdMap:
    """Distinct ids in three flat arrays, so that a query need not load millions of strings.

    Attributes:
        text: uint8, every id in UTF-8, end to end.
        starts: int64 [n + 1], where each id starts in `text`.
        order: int32 [n], the rows by rising id, for binary search.
    """

    def __init__(self, text: np.ndarray, starts: np.ndarray, order: np.ndarray) -> None:
        self.text, self.starts, self.order = text, starts, order

    @classmethod
    def from_ids(cls, ids: Iterable[str]) -> IdMap:
        encoded = [one.encode() for one in ids]
        return cls(
            np.frombuffer(b"".join(encoded), np.uint8),
            starts_of(np.fromiter(map(len, encoded), np.int64, len(encoded))),
            np.array(sorted(range(len(encoded)), key=encoded.__getitem__), np.int32),
        )

    def __len__(self) -> int:
        return len(self.order)

    def ids(self, rows: np.ndarray | None = None) -> np.ndarray:
        """The ids of `rows`, or of all rows, as an object array."""
        if rows is None or len(rows) > len(self) // 4:
            return self._all_ids if rows is None else self._all_ids[rows]
        return self._decode(rows)

    def rows(self, ids: Sequence[str]) -> np.ndarray:
        """The row of each id, or -1 where there is none."""
        if len(ids) > len(self) // 64:
            return np.array([self._row_by_id.get(one, -1) for one in ids], np.int64)
        return np.array([self._search(one) for one in ids], np.int64)

    @functools.cached_property
    def _all_ids(self) -> np.ndarray:
        return self._decode(np.arange(len(self)))

    @functools.cached_property
    def _row_by_id(self) -> dict[str, int]:
        return {one: row for row, one in enumerate(self._all_ids)}

    def _decode(self, rows: np.ndarray) -> np.ndarray:
        text = self.text.data
        bounds = zip(self.starts[rows].tolist(), self.starts[rows + 1].tolist(), strict=True)
        return np.array([str(text[start:end], "utf-8") for start, end in bounds], object)

    def _search(self, wanted: str) -> int:
        def encoded(row: int) -> bytes:
            return self.text[self.starts[row] : self.starts[row + 1]].tobytes()

        key = wanted.encode()
        place = bisect.bisect_left(self.order, key, key=encoded)
        found = place < len(self) and encoded(self.order[place]) == key
        return int(self.order[place]) if found else -1


def as_ids(name: str, values: Iterable[str | int]) -> list[str]:
    """A caller's ids as text. Whole numbers stand for their digits, as they do in a DataFrame."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of ids, such as ['a', 'b']. Received: {values!r}")
    ids = list(values)
    for value in ids:
        if not isinstance(value, str | Integral):
            raise InputError(f"{name} must hold text or whole numbers. Received: {value!r}")
    texts = [str(value) for value in ids]
    try:
        "".join(texts).encode()
    except UnicodeEncodeError as error:
        raise InputError(f"{name} holds an id that is not valid Unicode text.") from error
    return texts
