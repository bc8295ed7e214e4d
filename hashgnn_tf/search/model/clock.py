"""A model's clock: the moment from which it counts ages, which a few users cannot move far."""

import numpy as np

from hashgnn_tf.data.ragged import Ragged

_LONGEST_LEAD = 30 * 86400.0


def quorum(user_count: int) -> int:
    """Says how many users must have reached a time before the clock trusts it.

    Args:
        user_count: The number of users who have a pair.

    Returns:
        One in a hundred of them, and from 12 to 500. A very small log needs a sixth.
    """
    return max(1, min(12, user_count // 6), min(user_count // 100, 500))


def clock_of(times: Ragged, half_life: float) -> float:
    """Finds the present of a log. It depends on the events alone, and not on their batches.

    Args:
        times: For each user, the latest time of each of their pairs, in seconds.
        half_life: The half-life of what fades fastest.

    Returns:
        The latest time that is not far ahead of the one which a quorum of users has reached. The
        margin is the half-life, up to 30 days. A quiet log gets twice the time in which the quorum
        before came by, up to 30 days or half of the half-life, whichever is more.
    """
    if not len(times.values):
        return 0.0
    latest = np.sort(np.maximum.reduceat(times.values, times.starts[:-1][times.lengths() > 0]))
    needed = quorum(len(latest))
    reached, before = latest[-needed], latest[-min(2 * needed, len(latest))]
    quiet = min(2 * (reached - before), max(half_life / 2, _LONGEST_LEAD))
    horizon = reached + max(min(half_life, _LONGEST_LEAD), quiet)
    return float(times.values.max(initial=-np.inf, where=times.values <= horizon))
