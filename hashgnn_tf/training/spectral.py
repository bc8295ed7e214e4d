"""Initial vectors that already lie along the graph's smoothest directions."""

import numpy as np
import scipy.linalg
import scipy.sparse

from hashgnn_tf.data.interactions import Interactions

_ROUNDS = 4


def spectral_start(
    data: Interactions, width: int, stddev: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """User and item vectors, from a few rounds of subspace iteration on D^-1/2 A D^-1/2.

    The basis is left as it falls and not turned into singular vectors, so every bit starts with
    a like share of the signal.
    """
    rng = np.random.default_rng(seed)
    user_degrees, item_degrees = data.user_degrees(), data.item_degrees()
    weights = (user_degrees[data.users] * item_degrees[data.items]).astype(np.float32) ** -0.5
    matrix = scipy.sparse.csr_array(
        (weights, (data.users, data.items)), shape=(data.user_count, data.item_count)
    )
    items = rng.standard_normal((data.item_count, width), np.float32)
    for _ in range(_ROUNDS):
        items = scipy.linalg.qr(matrix.T @ (matrix @ items), mode="economic")[0]
    if items.shape[1] < width:  # Fewer items than bits.
        items = items @ rng.standard_normal((items.shape[1], width), np.float32)
    # The leading direction only spells out the degrees, which is the offsets' job.
    leading = np.sqrt(item_degrees / item_degrees.sum()).astype(np.float32)
    items -= np.outer(leading, leading @ items)
    users = matrix @ items
    scale = stddev / max(float(np.concatenate([users, items]).std()), 1e-12)
    return users * scale, items * scale
