"""`HammingIndex`: nearest neighbours among packed binary codes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hashgnn_tf import limits
from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.errors import InputError
from hashgnn_tf.search import kernel, layout, threads
from hashgnn_tf.search.inverted import InvertedLists

Exclusions = Ragged | np.ndarray | Sequence[ArrayLike]

_MAX_ITEMS = 2**31 - 1
_QUERIES_PER_GROUP = 128
_RESULTS_PER_GROUP = 2**16  # Bounds the scratch memory when k is large.
_BYTES_WORTH_A_THREAD = 2**21  # A shorter scan ends before another thread has woken.


class HammingIndex:
    """Finds the codes nearest to each query by a threaded, vectorised scan.

    The distance to item i is the Hamming distance plus `offsets[i]`. Results are exact, and ties
    go to the lower id. With items in order of rising offset, a scan stops as soon as the offset
    alone is too far. One index may be searched from many threads at once.

    Args:
        codes: uint8 [n, bits / 8]. The index keeps its own copy.
        offsets: uint8 [n], or None for zeros.
        approximate: Whether to cluster the codes, which needs FAISS. A search then reads only the
            nearest clusters and may miss items. That pays with millions of codes.
    """

    def __init__(
        self, codes: np.ndarray, offsets: np.ndarray | None = None, *, approximate: bool = False
    ) -> None:
        _check_bytes("codes", codes, ("n", "bits / 8"))
        self._size = limits.check_integer("The number of codes", len(codes), 0, _MAX_ITEMS)
        self.bits = limits.check_bits(8 * codes.shape[1])
        if offsets is None:
            offsets = np.zeros(self._size, np.uint8)
        _check_bytes("offsets", offsets, (self._size,))
        self._sliced = layout.slice_codes(codes, offsets)
        self._everything = layout.as_plane(np.ones(self._size, bool))
        self._lists = InvertedLists(codes, offsets) if approximate and self._size else None

    def __len__(self) -> int:
        return self._size

    @property
    def nbytes(self) -> int:
        """The memory that the index holds."""
        parts = self._sliced.planes, self._sliced.floors, self._everything, self._lists
        return sum(part.nbytes for part in parts if part is not None)

    def search(
        self,
        queries: np.ndarray,
        k: int,
        exclude: Exclusions | None = None,
        *,
        allowed: np.ndarray | None = None,
        probes: int = 16,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns ids, int64 [q, k], and distances, int32 [q, k], nearest first.

        A row with fewer than k results is padded with id -1 and the greatest int32.

        Args:
            queries: uint8 [q, bits / 8].
            k: Results per query.
            exclude: For each query, the ids to leave out, in any order; -1 is ignored.
            allowed: bool [n]; only items marked True are returned, for every query. Such a search
                is always exact.
            probes: How many clusters an approximate index reads for a query.
        """
        _check_bytes("queries", queries, ("q", self.bits // 8))
        k = limits.check_k(k)
        queries = np.array(queries, order="C")  # One array type, so one compilation.
        excluded = self._exclusions(exclude, len(queries))
        probes = limits.check_integer("probes", probes, 1, _MAX_ITEMS)
        if allowed is not None:
            return self._scan(queries, k, excluded, self._allowed_lanes(allowed))
        if self._lists is None or not len(queries):
            return self._scan(queries, k, excluded, self._everything)
        ids, distances = self._lists.search(queries, k, excluded, probes)
        if len(short := np.flatnonzero(ids[:, -1] < 0)):
            again = self._scan(queries[short], k, excluded.take(short), self._everything)
            ids[short], distances[short] = again
        return ids, distances

    def _scan(
        self, queries: np.ndarray, k: int, excluded: Ragged, lanes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # Too few queries to occupy the threads: the threads share out the items instead.
        planes = self._sliced.planes
        idle = threads.thread_count() // max(1, len(queries))
        shards = max(1, min(idle, planes.nbytes // _BYTES_WORTH_A_THREAD))
        ids = np.empty((shards, len(queries), k), np.int64)
        distances = np.empty(ids.shape, np.int32)

        def scan(task: tuple[int, slice]) -> None:
            shard, rows = task
            kernel.scan(
                *self._sliced,
                len(planes) * shard // shards,
                len(planes) * (shard + 1) // shards,
                lanes,
                queries[rows],
                excluded.starts[rows.start : rows.stop + 1],
                excluded.values,
                ids[shard, rows],
                distances[shard, rows],
            )

        groups = threads.row_slices(len(queries), min(_QUERIES_PER_GROUP, _RESULTS_PER_GROUP // k))
        tasks = [(shard, rows) for rows in groups for shard in range(shards)]
        if len(queries) * planes.nbytes < _BYTES_WORTH_A_THREAD:
            for task in tasks:
                scan(task)
        else:
            threads.run_all(scan, tasks)
        return _merge(ids, distances)

    def _exclusions(self, exclude: Exclusions | None, query_count: int) -> Ragged:
        if exclude is None:
            return Ragged.empty(query_count)
        if not hasattr(exclude, "__len__") or len(exclude) != query_count:
            raise InputError(
                f"exclude must hold one list of ids for each of the {query_count} queries. "
                f"Received: {exclude!r:.80}"
            )
        if isinstance(exclude, Ragged):
            starts = np.array(exclude.starts, np.int64)
            if starts[0] != 0 or starts[-1] != len(exclude.values) or (np.diff(starts) < 0).any():
                raise InputError("exclude has row starts that do not fit its values.")
            return Ragged(starts, np.array(exclude.values, np.int32))
        try:
            rows = [np.asarray(list(row) if isinstance(row, set) else row) for row in exclude]
        except ValueError as error:
            raise InputError("exclude must hold flat lists of integers.") from error
        for row in rows:
            if row.ndim != 1 or (row.size and row.dtype.kind not in "iu"):
                raise InputError(f"exclude must hold lists of integers. Received: {row!r:.80}")
            if row.size and not -1 <= row.min() <= row.max() < self._size:
                raise InputError(
                    f"exclude names ids outside this index of {self._size} items: {row!r:.80}"
                )
        ids = np.concatenate([np.zeros(0, np.int64), *(row.astype(np.int64) for row in rows)])
        owners = np.repeat(np.arange(query_count), [len(row) for row in rows])
        return Ragged.from_pairs(owners[ids >= 0], ids[ids >= 0], query_count)

    def _allowed_lanes(self, allowed: np.ndarray) -> np.ndarray:
        allowed = np.asarray(allowed)
        if allowed.dtype != bool or allowed.shape != (self._size,):
            raise InputError(
                f"allowed must be bool [{self._size}]. "
                f"Received: {allowed.dtype} {list(allowed.shape)}"
            )
        return layout.as_plane(allowed)


def _check_bytes(name: str, array: object, shape: tuple[int | str, ...]) -> None:
    """Demands a uint8 array. A text entry of `shape` stands for any length."""
    if not isinstance(array, np.ndarray):
        received = type(array).__name__
    elif (
        array.dtype != np.uint8
        or array.ndim != len(shape)
        or any(isinstance(n, int) and n != got for n, got in zip(shape, array.shape, strict=True))
    ):
        received = f"{array.dtype} {list(array.shape)}"
    else:
        return
    wanted = ", ".join(map(str, shape))
    raise InputError(f"{name} must be a uint8 array [{wanted}]. Received: {received}")


def _merge(ids: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Joins the shards' results. Shards are in id order, so a stable sort keeps the tie rule."""
    if len(ids) == 1:
        return ids[0], distances[0]
    k = ids.shape[2]
    ids, distances = np.concatenate(ids, axis=1), np.concatenate(distances, axis=1)
    best = np.argsort(distances, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(ids, best, 1), np.take_along_axis(distances, best, 1)
