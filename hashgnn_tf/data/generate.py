"""Generated interactions with planted communities, for the demo, tests and benchmarks."""

import numpy as np

from hashgnn_tf.data.interactions import Interactions


def planted_interactions(
    users: int = 2000,
    items: int = 1500,
    draws: int = 60_000,
    *,
    communities: int = 20,
    loyalty: float = 0.85,
    seed: int = 0,
) -> Interactions:
    """Draws pairs with heavy-tailed degrees, and drops the repeats.

    User `u7` and item `i7` are in community 7 % `communities`. A user picks from their own
    community with probability `loyalty`, else from any; within one, by a power law.
    """
    rng = np.random.default_rng(seed)
    activity = rng.lognormal(sigma=0.6, size=users)
    user = rng.choice(users, draws, p=activity / activity.sum())
    community = np.where(rng.random(draws) < loyalty, user, rng.integers(communities, size=draws))
    appeal = np.arange(1, items // communities + 1) ** -0.7
    rank = rng.choice(len(appeal), draws, p=appeal / appeal.sum())
    data = Interactions(
        np.array([f"u{number}" for number in range(users)], object),
        np.array([f"i{number}" for number in range(items)], object),
        user.astype(np.int32),
        (rank * communities + community % communities).astype(np.int32),
        times=1.7e9 + 60.0 * np.arange(draws),
        notes=(f"Generated data, with {communities} planted communities: not a real log.",),
    )
    return data.without_repeats().without_idle_ids()
