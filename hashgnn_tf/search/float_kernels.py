"""Ranking by float scores. The kernels check no bounds: call them through `Ranker`.

A *key* packs a score and a row into one int64 that sorts by falling score and then rising row,
so NumPy's vectorised integer sort does the ranking and ties need no further thought.
"""

import numpy as np
from numba import njit

NO_KEY = np.iinfo(np.int64).max
_STRIDE = 64


@njit(nogil=True, cache=True, inline="always")
def _key(score: float, row: int) -> int:
    bits = np.int64(np.float32(np.float32(0) - score).view(np.int32))
    return int((bits ^ (bits >> 31 & 0x7FFFFFFF)) << 32 | row)


def split_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and scores of keys. `NO_KEY` gives row -1 and a score of minus infinity."""
    bits = (keys >> 32).astype(np.int32)
    missing = keys == NO_KEY
    negated = np.where(missing, np.inf, (bits ^ (bits >> 31 & 0x7FFFFFFF)).view(np.float32))
    return np.where(missing, -1, keys & 0xFFFFFFFF), 0 - negated


@njit(nogil=True, cache=True, fastmath={"reassoc", "contract"})
def candidate_keys(
    queries: np.ndarray, embeddings: np.ndarray, biases: np.ndarray, candidates: np.ndarray
) -> np.ndarray:
    """The key of each query's inner product with each of its candidates, plus the bias."""
    keys = np.full(candidates.shape, NO_KEY)
    for q in range(len(queries)):
        for place in range(candidates.shape[1]):
            row = candidates[q, place]
            if row < 0:
                break
            score = np.float32(0)
            for column in range(queries.shape[1]):
                score += queries[q, column] * embeddings[np.uint64(row), column]
            keys[q, place] = _key(score + biases[np.uint64(row)], row)
    return keys


@njit(nogil=True, cache=True, fastmath={"contract"})
def keys_in_order(
    queries: np.ndarray, embeddings: np.ndarray, biases: np.ndarray, candidates: np.ndarray
) -> np.ndarray:
    """`candidate_keys`, summed column by column as a matrix product is, so that it rounds alike."""
    keys = np.full(candidates.shape, NO_KEY)
    for q, place in zip(*np.nonzero(candidates >= 0)):  # noqa: B905 - Numba's zip has no `strict`.
        row, score = candidates[q, place], np.float32(0)
        for column in range(queries.shape[1]):
            score += queries[q, column] * embeddings[row, column]
        keys[q, place] = _key(score + biases[row], row)
    return keys


@njit(nogil=True, cache=True)
def keep_best(scores: np.ndarray, first_row: int, heaps: np.ndarray) -> None:
    """Merges a tile of scores into each query's heap of best keys, whose root is the worst."""
    size = heaps.shape[1]
    for q in range(len(scores)):
        heap = heaps[q]
        for start in range(0, scores.shape[1], _STRIDE):
            run = scores[q, start : start + _STRIDE]
            best = NO_KEY
            for column in range(len(run)):
                best = min(best, _key(run[column], 0))
            if best >= heap[0]:
                continue
            for column in range(len(run)):
                key = _key(run[column], first_row + start + column)
                if key >= heap[0] or run[column] == -np.inf:
                    continue
                place, child = 0, 1
                while child < size:
                    child += child + 1 < size and heap[child + 1] > heap[child]
                    if heap[child] <= key:
                        break
                    heap[place], place, child = heap[child], child, 2 * child + 1
                heap[place] = key
