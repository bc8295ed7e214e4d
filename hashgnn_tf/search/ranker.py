"""`Ranker`: the three kinds of search over one catalogue, by row number."""

import functools

import numpy as np

from hashgnn_tf import limits
from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.errors import InputError
from hashgnn_tf.search import float_kernels, threads
from hashgnn_tf.search.index import HammingIndex
from hashgnn_tf.settings import check_choice

SEARCHES = ("hierarchical", "hamming", "continuous")
CANDIDATES = 500
_CANDIDATES_AT_A_TIME = 2**16
_QUERY_TILE, _ITEM_TILE = 256, 2048

Ranking = tuple[np.ndarray, np.ndarray]


class Ranker:
    """Ranks items by code distance plus offset, by inner product plus bias, or by both in turn."""

    def __init__(
        self, codes: np.ndarray, offsets: np.ndarray, embeddings: np.ndarray, biases: np.ndarray
    ) -> None:
        if embeddings.ndim != 2 or not len(codes) == len(embeddings) == len(biases):
            raise InputError("Every item needs one code, one embedding and one bias.")
        self._codes, self._offsets = codes, offsets
        self._embeddings, self._biases = _frozen_floats(embeddings), _frozen_floats(biases)

    @functools.cached_property
    def index(self) -> HammingIndex:
        return HammingIndex(self._codes, self._offsets)

    def rank(
        self,
        codes: np.ndarray,
        embeddings: np.ndarray,
        excluded: Ragged,
        k: int,
        *,
        search: str = "hierarchical",
        candidates: int = CANDIDATES,
        allowed: np.ndarray | None = None,
    ) -> Ranking:
        """Rows, int64 [queries, k], and scores, best first. Row -1 pads a short answer.

        A Hamming score is minus the distance. Ties go to the lower row.
        """
        check_choice("search", search, SEARCHES)
        candidates = limits.check_integer("candidates", candidates, 1, limits.MAX_K)
        if embeddings.shape != (len(codes), self._embeddings.shape[1]):
            raise InputError(f"Query embeddings have the wrong shape: {embeddings.shape}")
        if search == "hamming":
            rows, distances = self.index.search(codes, k, excluded, allowed=allowed)
            return rows, np.where(rows < 0, -np.inf, (-distances).astype(np.float32))

        queries = _frozen_floats(embeddings)
        keys = np.full((len(codes), k), float_kernels.NO_KEY)
        if search == "continuous":
            self._scan_floats(queries, excluded, allowed, keys)
            # A matrix product rounds by the shape of its batch, so the best are scored again.
            best, _ = float_kernels.split_keys(keys)
            keys = float_kernels.keys_in_order(queries, self._embeddings, self._biases, best)
            return float_kernels.split_keys(np.sort(keys))

        index, wanted = self.index, max(k, min(candidates, len(self._codes)))

        def rerank(rows: slice) -> None:
            mine = excluded.take(np.arange(rows.start, rows.stop))
            nearest, _ = index.search(codes[rows], wanted, mine, allowed=allowed)
            scored = float_kernels.candidate_keys(
                queries[rows], self._embeddings, self._biases, nearest
            )
            scored.sort()
            keys[rows] = scored[:, :k]

        threads.run_all(rerank, threads.row_slices(len(codes), _CANDIDATES_AT_A_TIME // wanted))
        return float_kernels.split_keys(keys)

    def pair_scores(
        self,
        codes: np.ndarray,
        embeddings: np.ndarray,
        items: Ragged,
        *,
        search: str = "hierarchical",
    ) -> np.ndarray:
        """The score that `rank` gives each query's items: float32, one for each `items.values`.

        A query's items may come in any order, and may repeat.
        """
        check_choice("search", search, SEARCHES)
        if embeddings.shape != (len(codes), self._embeddings.shape[1]) or len(items) != len(codes):
            raise InputError("Every query needs one code, one embedding and one list of items.")
        owners, rows = items.row_of_each_value(), items.values.astype(np.int64)
        if len(rows) and not 0 <= rows.min() <= rows.max() < len(self._codes):
            raise InputError(f"Item rows must be from 0 to {len(self._codes) - 1}.")
        if search == "hamming":
            differing = np.bitwise_count(codes[owners] ^ self._codes[rows])
            return (-differing.sum(axis=1, dtype=np.int32) - self._offsets[rows]).astype(np.float32)
        exhaustive = search == "continuous"
        keys = (float_kernels.keys_in_order if exhaustive else float_kernels.candidate_keys)(
            _frozen_floats(embeddings[owners]), self._embeddings, self._biases, rows[:, None]
        )
        return float_kernels.split_keys(keys)[1][:, 0]

    def _scan_floats(
        self, queries: np.ndarray, excluded: Ragged, allowed: np.ndarray | None, keys: np.ndarray
    ) -> None:
        biases = self._biases if allowed is None else np.where(allowed, self._biases, -np.inf)
        for first in range(0, len(queries), _QUERY_TILE):
            rows = np.arange(first, min(first + _QUERY_TILE, len(queries)))
            mine = excluded.take(rows)
            order = np.argsort(mine.values)
            owners, items = mine.row_of_each_value()[order], mine.values[order]
            for start in range(0, len(biases), _ITEM_TILE):
                tile = slice(start, start + _ITEM_TILE)
                scores = queries[rows] @ self._embeddings[tile].T
                scores += biases[tile]
                inside = slice(*np.searchsorted(items, [tile.start, tile.stop]))
                scores[owners[inside], items[inside] - start] = -np.inf
                float_kernels.keep_best(scores, start, keys[first : first + _QUERY_TILE])
        keys.sort()


def _frozen_floats(array: np.ndarray) -> np.ndarray:
    """A read-only view, so that trained and memory-mapped arrays share one compiled kernel."""
    view = np.ascontiguousarray(array, np.float32).view()
    view.flags.writeable = False
    return view
