"""`Scanner`: runs the bit-sliced scan on threads, and the checks that make that safe."""

import numpy as np

from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.errors import InputError
from hashgnn_tf.runtime import threads
from hashgnn_tf.search.kernels import layout, lists, scan

_QUERIES_PER_GROUP = 128
_RESULTS_PER_GROUP = 2**16  # Bounds the scratch memory when k is large.
_BYTES_WORTH_A_THREAD = 2**21  # A shorter scan ends before another thread has woken.


class Scanner:
    """Finds the exact nearest items to binary queries, without checking its arguments.

    Args:
        codes: The items' codes, uint8 [items, bits / 8].
        offsets: A non-negative integer for each item, which is added to its distance.
        query_codes: The number of codes in each query. Each counts twice as much as the one before.

    Attributes:
        sliced: The codes as the kernel reads them.
        is_small: Whether one query is scanned on one thread.
    """

    def __init__(self, codes: np.ndarray, offsets: np.ndarray, query_codes: int = 1) -> None:
        self.sliced = layout.slice_codes(codes, offsets, query_codes)
        self._everything = layout.as_plane(np.ones(len(codes), bool))
        self.nbytes = self.sliced.planes.nbytes + self.sliced.floors.nbytes
        self.nbytes += self._everything.nbytes
        self.is_small = self.sliced.planes.nbytes < _BYTES_WORTH_A_THREAD

    def search(
        self, queries: np.ndarray, k: int, excluded: Ragged, lanes: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Scans all the items, on several threads if there is enough work.

        Args:
            queries: uint8 [queries, codes, bytes].
            k: How many items to find for each query.
            excluded: The rows to leave out for each query, in rising order.
            lanes: The result of `allowed_lanes`, or None to allow every item.

        Returns:
            The rows, int64 [queries, k], nearest first and padded with -1, and their int32
            distances.
        """
        queries = np.array(queries, order="C")  # One array type, so one compilation.
        lanes = self._everything if lanes is None else lanes
        planes, count = self.sliced.planes, len(queries)
        on_this_thread = count * planes.nbytes < _BYTES_WORTH_A_THREAD
        if count == 1 and self.is_small:  # The loop below would cost as much as this scan.
            found = np.empty((1, k), np.int64), np.empty((1, k), np.int32)
            left_out = excluded.starts, excluded.values
            scan.scan(*self.sliced, 0, len(planes), lanes, queries, *left_out, *found)
            return found
        # Too few queries to occupy the threads: the threads share out the items instead.
        idle = threads.thread_count() // max(1, len(queries))
        shards = max(1, min(idle, planes.nbytes // _BYTES_WORTH_A_THREAD))
        ids = np.empty((shards, len(queries), k), np.int64)
        distances = np.empty(ids.shape, np.int32)

        def run(task: tuple[int, slice]) -> None:
            shard, rows = task
            scan.scan(
                *self.sliced,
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
        if on_this_thread:
            for task in tasks:
                run(task)
        else:
            threads.run_all(run, tasks)
        return _merge(ids, distances)


def allowed_lanes(allowed: np.ndarray | None, size: int) -> np.ndarray | None:
    """Packs a mask of items into the bits that the kernels read.

    Args:
        allowed: A boolean for each item, or None.
        size: The number of items.

    Returns:
        uint64 [blocks, 8], or None if `allowed` is None.

    Raises:
        InputError: If the mask has another type or shape.
    """
    if allowed is None:
        return None
    allowed = np.asarray(allowed)
    if allowed.dtype != bool or allowed.shape != (size,):
        raise InputError(
            f"allowed must be bool [{size}]. Received: {allowed.dtype} {list(allowed.shape)}"
        )
    return layout.as_plane(allowed)


def checked_lists(name: str, ragged: Ragged, count: int, size: int | None = None) -> Ragged:
    """Checks lists of rows, since the kernels do not check their bounds.

    Args:
        name: The argument's name, for error messages.
        ragged: The lists.
        count: How many lists there must be.
        size: If it is given, every row must be non-negative and below it.

    Returns:
        A copy with the types that the kernels take.

    Raises:
        InputError: If the lists are malformed, or a row is out of range.
    """
    if not isinstance(ragged, Ragged) or len(ragged) != count:
        raise InputError(f"{name} must be a Ragged with a list for each of the {count} queries.")
    starts, values = np.array(ragged.starts, np.int64), np.array(ragged.values, np.int32)
    wrapped = np.asarray(ragged.values).dtype != np.int32 and (values != ragged.values).any()
    if not lists.starts_fit(starts, len(values)):
        raise InputError(f"{name} has row starts that do not fit its values.")
    if size is not None and (wrapped or not lists.all_below(values, size)):
        raise InputError(f"{name} must hold item rows from 0 to {size - 1}.")
    return Ragged(starts, values)


def _merge(ids: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Joins the shards' results. Shards are in id order, so a stable sort keeps the tie rule."""
    if len(ids) == 1:
        return ids[0], distances[0]
    k = ids.shape[2]
    ids, distances = np.concatenate(ids, axis=1), np.concatenate(distances, axis=1)
    best = np.argsort(distances, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(ids, best, 1), np.take_along_axis(distances, best, 1)
