"""Finding each item's neighbours, and counting a history's votes for them.

`tally` is a float for each item, all zeros before and after each kernel.
"""

import numpy as np

from hashgnn_tf.search.kernels.compiling import compiled
from hashgnn_tf.search.kernels.intrinsics import prefetch
from hashgnn_tf.search.kernels.keys import bring_forward, key_of, score_of

# Longer lists are sampled at even steps, which bounds the work for each pair and for each item.
MOST_ITEMS_OF_A_USER, MOST_USERS_OF_AN_ITEM = 512, 4096
Lists = tuple[np.ndarray, np.ndarray]  # The starts and values of a `Ragged`.
Voters = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@compiled()
def _step(length: int, most: int) -> int:
    return max(length - 1, 0) // most + 1


@compiled()
def find_neighbours(
    tally: np.ndarray,
    items_of: Lists,
    users_of: Lists,
    user_weights: np.ndarray,
    item_weights: np.ndarray,
    first: int,
    rows: np.ndarray,
    strengths: np.ndarray,
) -> None:
    """Writes the neighbours of the items from `first` on, the strongest first, into zeros."""
    (user_starts, items), (item_starts, users) = items_of, users_of
    met = np.empty(min(len(tally), MOST_ITEMS_OF_A_USER * MOST_USERS_OF_AN_ITEM) + 1, np.int64)
    for item in range(first, first + len(rows)):
        count = np.uint64(0)
        start, end = item_starts[item], item_starts[item + 1]
        for user in users[start : end : _step(end - start, MOST_USERS_OF_AN_ITEM)]:
            step = _step(user_starts[user + 1] - user_starts[user], MOST_ITEMS_OF_A_USER)
            weight = np.float32(user_weights[user] * step)
            for place in range(
                user_starts[user] + (item + user) % step, user_starts[user + 1], step
            ):
                other = np.uint64(items[np.uint64(place)])
                met[count] = other
                count += np.uint64(tally[other] == 0)
                tally[other] += weight
        tally[item] = 0
        keys = met[:count]
        for place in range(len(keys)):
            other = np.uint64(keys[place])
            keys[place] = key_of(tally[other] * item_weights[other], keys[place])
            tally[other] = 0
        bring_forward(keys, rows.shape[1])
        best = keys[: rows.shape[1]]
        for place in range(len(best)):
            bring_forward(best[place:], 1)
            strength = score_of(best[place])
            if strength > 0:
                rows[item - first, place] = best[place] & 0xFFFFFFFF
                strengths[item - first, place] = round(255 * strength / score_of(best[0]))


@compiled()
def _cast(voters: Voters, q: int, tally: np.ndarray) -> None:
    neighbours, strengths, starts, history, weights = voters
    squares = 0.0
    for place in range(starts[q], starts[q + 1]):
        squares += np.float64(weights[place]) ** 2
        prefetch(neighbours, history[place] * neighbours.shape[1])
        prefetch(strengths, history[place] * neighbours.shape[1])
    for place in range(starts[q], starts[q + 1] if squares else 0):
        item, total = np.uint64(history[place]), 0
        for column in range(strengths.shape[1]):
            total += strengths[item, column]
        unit = np.float32(weights[place] / (np.sqrt(squares) * max(total, 1)))
        for column in range(strengths.shape[1]):
            tally[np.uint64(neighbours[item, column])] += unit * np.float32(strengths[item, column])


@compiled()
def votes_for(
    tally: np.ndarray, voters: Voters, starts: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The votes of each history for its own list of rows.

    `voters` is the table's rows and strengths, and the histories' starts, items and weights.
    """
    neighbours, _, history_starts, history, _ = voters
    votes = np.empty(len(rows), np.float32)
    for q in range(len(starts) - 1):
        _cast(voters, q, tally)
        for place in range(starts[q], starts[q + 1]):
            votes[place] = tally[rows[place]]
        for item in history[history_starts[q] : history_starts[q + 1]]:
            for column in range(neighbours.shape[1]):
                tally[neighbours[item, column]] = 0
    return votes


@compiled()
def join_neighbours(
    tally: np.ndarray,
    voters: Voters,
    nearest: np.ndarray,
    excluded: Lists,
    lanes: np.ndarray,
    least: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lists each query's `nearest` rows, and then the other eligible ones with more than `least`
    votes. Returns the lists' starts, their rows, and the votes for those."""
    neighbours, _, history_starts, history, _ = voters
    starts = np.zeros(len(nearest) + 1, np.int64)
    entries = (history_starts[-1] - history_starts[0]) * neighbours.shape[1]
    rows = np.empty(nearest.size + min(entries, len(nearest) * len(tally)) + 1, np.int64)
    votes = np.empty(len(rows), np.float32)
    count = np.uint64(0)
    for q in range(len(nearest)):
        _cast(voters, q, tally)
        for row in excluded[1][excluded[0][q] : excluded[0][q + 1]]:
            tally[np.uint64(row)] = 0
        for row in nearest[q]:
            if row < 0:
                break
            rows[count], votes[count], tally[np.uint64(row)] = row, tally[np.uint64(row)], 0
            count += np.uint64(1)
        for item in history[history_starts[q] : history_starts[q + 1]]:
            for column in range(neighbours.shape[1]):
                other = np.uint64(neighbours[np.uint64(item), column])
                vote, tally[other] = tally[other], 0
                rows[count], votes[count] = other, vote
                lane = lanes[other >> np.uint64(9), other >> np.uint64(6) & np.uint64(7)] >> (
                    other & np.uint64(63)
                )
                count += np.uint64(vote > least) & lane
        starts[q + 1] = count
    return starts, rows[:count], votes[:count]
