"""A stored user's whole query in one call. Calling each step would take most of its time."""

import numpy as np

from hashgnn_tf.search.kernels.compiling import compiled
from hashgnn_tf.search.kernels.rerank import rerank
from hashgnn_tf.search.kernels.scan import scan


@compiled()
def stored_users(
    starts: np.ndarray,
    items: np.ndarray,
    item_count: int,
    users: np.ndarray,
    embeddings: np.ndarray,
    terms: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fetches and checks some users' lists.

    Args:
        starts: Where each stored user's list starts.
        items: The stored lists, end to end.
        item_count: The size of the catalogue.
        users: The rows of the users who ask.
        embeddings: Their embeddings.
        terms: The number of item-to-item terms.

    Returns:
        The starts and items of their lists, and a weight of one for each term and item. There are
        no items unless each user has a vector, and a rising list of the catalogue's items.
    """
    own_starts, sound = np.zeros(len(users) + 1, np.int64), True
    for q, user in enumerate(users):
        sound = sound and user >= 0 and 0 <= starts[user] < starts[user + 1] <= len(items)
        sound = sound and embeddings[q].any()
        own_starts[q + 1] = own_starts[q] + starts[user + 1] - starts[user] if sound else 0
    own = np.empty(own_starts[-1], np.int32)
    for q, user in enumerate(users[: len(users) * sound]):
        last = -1
        for place, item in enumerate(items[starts[user] : starts[user + 1]]):
            sound &= last < item < item_count
            own[own_starts[q] + place] = last = item
    return own_starts, own[: len(own) * sound], np.ones((terms, len(own)), np.float32)


@compiled()
def rank_stored(
    slots: np.ndarray,
    stored: tuple[np.ndarray, ...],
    sliced: tuple,
    model: tuple,
    lanes: np.ndarray,
    users: np.ndarray,
    candidates: int,
    rows: np.ndarray,
    scores: np.ndarray,
) -> bool:
    """Does `stored_users`, a Hamming `scan` and `rerank`.

    Args:
        slots: Zeros, one for each item.
        stored: The starts and items of all users' lists, and their codes and embeddings.
        sliced: The items' `layout.SlicedCodes`.
        model: As for `rerank`.
        lanes: A bit for each item.
        users: The rows of the users who ask.
        candidates: How many codes are re-ranked.
        rows: As for `rerank`.
        scores: As for `rerank`.

    Returns:
        Whether it has answered. It has not if any user is unknown.
    """
    (starts, items, all_codes, vectors), count = stored, len(users)
    codes = np.empty((count, 1, all_codes.shape[1]), np.uint8)
    embeddings = np.empty((count, vectors.shape[1]), np.float32)
    for q, user in enumerate(users):
        if not 0 <= user < len(vectors):
            return False
        for byte in range(codes.shape[2]):
            codes[q, 0, byte] = all_codes[user, byte]
        for column in range(embeddings.shape[1]):
            embeddings[q, column] = vectors[user, column]
    own = stored_users(starts, items, len(slots), users, embeddings, len(model[0]))
    if not len(own[1]):
        return False
    nearest = np.empty((count, candidates), np.int64)
    distances = np.empty((count, candidates), np.int32)
    (shape, planes, term_planes, floors, top), seen = sliced, (own[0], own[1])
    found = 0, len(planes), lanes, codes, own[0], own[1], nearest, distances
    scan(shape, planes, term_planes, floors, top, *found)
    rerank(slots, model, embeddings, own, nearest, seen, lanes, rows, scores)
    return True
