"""A list of integer lists in two flat arrays: who has seen what."""

from __future__ import annotations

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Ragged:
    """Row r is `values[starts[r]:starts[r + 1]]`, rising and without repeats."""

    starts: np.ndarray
    values: np.ndarray

    @classmethod
    def from_pairs(cls, rows: np.ndarray, values: np.ndarray, row_count: int) -> Ragged:
        keys = np.sort(pair_keys(rows, values))
        keys = keys[np.diff(keys, prepend=-1) > 0]
        return cls(starts_of(np.bincount(keys >> 32, minlength=row_count)), keys.astype(np.int32))

    @classmethod
    def empty(cls, row_count: int) -> Ragged:
        return cls(np.zeros(row_count + 1, np.int64), np.zeros(0, np.int32))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def lengths(self) -> np.ndarray:
        return np.diff(self.starts)

    def row_of_each_value(self) -> np.ndarray:
        return np.repeat(np.arange(len(self), dtype=np.int32), self.lengths())

    def take(self, rows: np.ndarray) -> Ragged:
        """The given rows. Row -1 is an empty one."""
        lengths = np.where(rows >= 0, self.starts[rows + 1] - self.starts[rows], 0)
        starts = starts_of(lengths)
        positions = np.arange(starts[-1]) + np.repeat(self.starts[rows] - starts[:-1], lengths)
        return Ragged(starts, np.asarray(self.values[positions]))


def pair_keys(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """One int64 per pair of non-negative int32, which sorts as the pairs do."""
    return rows.astype(np.int64) << 32 | values.astype(np.int64)


def starts_of(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
