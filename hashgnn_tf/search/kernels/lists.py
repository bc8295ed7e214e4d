"""Small passes over lists of rows. In NumPy each would cost a single query several calls."""

import numpy as np

from hashgnn_tf.search.kernels.compiling import compiled


@compiled()
def starts_fit(starts: np.ndarray, length: int) -> bool:
    """Checks the starts of a `Ragged`.

    Args:
        starts: Where each list starts.
        length: The number of values.

    Returns:
        Whether they rise from 0 to that number.
    """
    fit = starts[0] == 0 and starts[-1] == length
    for row in range(len(starts) - 1):
        fit &= starts[row] <= starts[row + 1]
    return fit


@compiled()
def all_below(values: np.ndarray, size: int) -> bool:
    """Checks row numbers.

    Args:
        values: The numbers.
        size: The number of rows.

    Returns:
        Whether all are rows of such a table.
    """
    inside = True
    for place in range(len(values)):
        inside &= (values[place] >= 0) & (values[place] < size)
    return inside


@compiled()
def all_rising(starts: np.ndarray, values: np.ndarray) -> bool:
    """Checks the order of lists.

    Args:
        starts: Where each list starts.
        values: The lists, end to end.

    Returns:
        Whether no list ever falls.
    """
    falls = 0
    for place in range(len(values) - 1):
        falls += values[place] > values[place + 1]
    for row in range(1, len(starts) - 1):  # From one list to the next, a fall does not count.
        if starts[row - 1] < starts[row] < len(values):
            falls -= values[starts[row] - 1] > values[starts[row]]
    return falls == 0


@compiled()
def in_lists(starts: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Looks up the entries of each row of a matrix in that row's list.

    Args:
        starts: Where each list starts.
        values: The lists, end to end, each in rising order.
        wanted: The matrix. A row beyond the lists has an empty one.

    Returns:
        A flag for each entry of the matrix.
    """
    found = np.zeros(wanted.shape, np.bool_)
    for q in range(min(len(wanted), len(starts) - 1)):
        own = values[starts[q] : starts[q + 1]]
        for place in range(wanted.shape[1] if len(own) else 0):
            low, length = 0, len(own)
            while length > 1:
                low += (own[low + length // 2] <= wanted[q, place]) * (length // 2)
                length -= length // 2
            found[q, place] = own[low] == wanted[q, place]
    return found


@compiled()
def without_padding(padded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turns a matrix into lists.

    Args:
        padded: A matrix whose rows may end in -1.

    Returns:
        The starts and the values of its rows without that padding.
    """
    starts, values = np.zeros(len(padded) + 1, np.int64), np.empty(padded.size, np.int64)
    for q in range(len(padded)):
        first, count = np.uint64(starts[q]), 0
        for place in range(padded.shape[1]):
            values[first + np.uint64(place)] = padded[q, place]
            count += padded[q, place] >= 0
        starts[q + 1] = starts[q] + count
    return starts, values[: starts[-1]]


@compiled()
def weighted_sums(
    table: np.ndarray, starts: np.ndarray, rows: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Adds up lists of a table's rows, in the order given.

    Args:
        table: float32 [n, width].
        starts: Where each list starts.
        rows: The lists, end to end.
        weights: A factor beside each of `rows`.

    Returns:
        float32 [lists, width].

    Raises:
        IndexError: If the table has no such row.
    """
    if not all_below(rows, len(table)):
        raise IndexError("A list names a row that the table lacks.")
    sums = np.zeros((len(starts) - 1, table.shape[1]), np.float32)
    for q in range(len(sums)):
        for place in range(starts[q], starts[q + 1]):
            row, weight = np.uint64(rows[place]), weights[place]
            for column in range(table.shape[1]):
                sums[q, column] += weight * table[row, column]
    return sums
