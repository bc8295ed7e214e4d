"""Small passes over lists of rows. In NumPy each would cost a single query several calls."""

import numpy as np

from hashgnn_tf.search.kernels.compiling import compiled


@compiled()
def starts_fit(starts: np.ndarray, length: int) -> bool:
    fit = starts[0] == 0 and starts[-1] == length
    for row in range(len(starts) - 1):
        fit &= starts[row] <= starts[row + 1]
    return fit


@compiled()
def all_below(values: np.ndarray, size: int) -> bool:
    inside = True
    for place in range(len(values)):
        inside &= (values[place] >= 0) & (values[place] < size)
    return inside


@compiled()
def all_rising(starts: np.ndarray, values: np.ndarray) -> bool:
    falls = 0
    for place in range(len(values) - 1):
        falls += values[place] > values[place + 1]
    for row in range(1, len(starts) - 1):  # From one list to the next, a fall does not count.
        if starts[row - 1] < starts[row] < len(values):
            falls -= values[starts[row] - 1] > values[starts[row]]
    return falls == 0


@compiled()
def without_padding(padded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and values of the lists in a matrix whose rows may end in -1."""
    starts, values = np.zeros(len(padded) + 1, np.int64), np.empty(padded.size, np.int64)
    for q in range(len(padded)):
        first, count = np.uint64(starts[q]), 0
        for place in range(padded.shape[1]):
            values[first + np.uint64(place)] = padded[q, place]
            count += padded[q, place] >= 0
        starts[q + 1] = starts[q] + count
    return starts, values[: starts[-1]]
