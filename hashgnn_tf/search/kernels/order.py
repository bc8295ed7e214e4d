"""The pairs of histories, and the sums of an `OrderEncoder`.

In NumPy they would cost more than the search that follows.
"""

import numpy as np

from hashgnn_tf.search.kernels.compiling import compiled
from hashgnn_tf.search.kernels.lists import all_below


@compiled()
def _sort(keys: np.ndarray) -> None:
    """A Shell sort, which suits short lists and takes far less time to compile than NumPy's."""
    gap = len(keys)
    while gap > 1:
        gap = gap // 5 * 2 + 1
        for place in range(gap, len(keys)):
            key, hole = keys[place], place
            while hole >= gap and keys[hole - gap] > key:
                keys[hole] = keys[hole - gap]
                hole -= gap
            keys[hole] = key


@compiled()
def distinct_items(
    lengths: np.ndarray, items: np.ndarray, ordered: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Finds each history's distinct items. An item that is given twice holds only its last place.

    Args:
        lengths: int64, the length of each history.
        items: int64, their item rows end to end, each oldest first. A negative row is skipped.
        ordered: Whether positions are counted. If not, all are 0.

    Returns:
        Where each history's distinct items start, and those items in rising order. Beside them,
        how often each is given, and how many distinct items come after it.

    Raises:
        IndexError: If the lengths do not fit the items.
    """
    size, first, count = len(items), 0, 0
    starts, distinct = np.zeros(len(lengths) + 1, np.int64), np.empty(size, np.int32)
    repeats, positions = np.zeros(size, np.float32), np.zeros(size, np.int32)
    keys, pair_at = np.empty(size, np.int64), np.full(size, -1)
    for q in range(len(lengths)):
        length = lengths[q]
        if not 0 <= length <= size - first:
            raise IndexError("The histories are longer than their items.")
        for place in range(first, first + length):
            keys[place] = items[place] << 32 | place
        _sort(keys[first : first + length])
        for place in range(first, first + length):
            item = keys[place] >> 32
            if item >= 0:
                repeats[count] += 1
                if place + 1 == first + length or keys[place + 1] >> 32 != item:
                    distinct[count], pair_at[keys[place] & 0xFFFFFFFF] = item, count
                    count += 1
        later = count - starts[q]
        for place in range(first, first + length * ordered):
            if pair_at[place] >= 0:
                later -= 1
                positions[pair_at[place]] = later
        starts[q + 1], first = count, first + length
    return starts, distinct[:count], repeats[:count], positions[:count]


@compiled(fastmath={"contract"})
def ordered_sums(
    gates: np.ndarray,
    matrices: np.ndarray,
    messages: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    positions: np.ndarray,
) -> np.ndarray:
    """Encodes histories. Messages that share a position count as their mean.

    Args:
        gates: float32 [length, bits], a factor for each position and dimension.
        matrices: float32 [2 * bits, bits]: for the gated sum, and for the message at position 0.
        messages: float32 [n, bits].
        starts: Where each history's pairs start, and where the last one's end.
        rows: The row of `messages` for each pair.
        positions: The position of each pair. Those beyond the gates count nothing.

    Returns:
        float32 [histories, bits].

    Raises:
        IndexError: If `messages` has no such row, or is narrower than the gates.
    """
    length, bits = gates.shape
    if not all_below(rows, len(messages)) or messages.shape[1] < bits:
        raise IndexError("A history needs a row or a column that the table lacks.")
    sums, sizes = np.zeros((len(starts) - 1, bits), np.float32), np.zeros(length, np.float32)
    both = np.empty(2 * bits, np.float32)
    gated, newest = both[:bits], both[bits:]
    for q in range(len(sums)):
        sizes[:], both[:], total = 0, 0, sums[q]
        for pair in range(starts[q], starts[q + 1]):
            if 0 <= positions[pair] < length:
                sizes[positions[pair]] += 1
        for pair in range(starts[q], starts[q + 1]):
            if 0 <= positions[pair] < length:
                message, gate = messages[rows[pair]], gates[positions[pair]]
                share = np.float32(1) / sizes[positions[pair]]
                for column in range(bits):
                    gated[column] += gate[column] * (share * message[column])
                for column in range(bits if positions[pair] == 0 else 0):
                    newest[column] += share * message[column]
        # Not BLAS, whose own threads would spin on the cores that the search needs.
        for row in range(bits):
            of_gated, of_newest = gated[row], newest[row]
            mix, last = matrices[row], matrices[bits + row]
            for column in range(bits):
                total[column] += of_gated * mix[column] + of_newest * last[column]
    return sums
