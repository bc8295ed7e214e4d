"""A small part of a large log, on which several fits can be afforded."""

import dataclasses

import numpy as np

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.tuning.parts import Parts

MOST_PAIRS, MOST_USERS, MOST_ITEMS = 500_000, 60_000, 40_000
_ASKED_FIRST = 10_000


def dense_sample(parts: Parts, seed: int) -> Parts:
    """Keeps what random users have had of the most popular items.

    With all of their items, a small share of the users would have few in common.

    Args:
        parts: The large log's parts.
        seed: Draws the users.

    Returns:
        Parts with their own numbering, and with no visitors or pairs that are only seen.
    """
    known, rng = parts.known, np.random.default_rng(seed)
    items = np.zeros(known.item_count, bool)
    items[np.argsort(-known.item_degrees(), kind="stable")[:MOST_ITEMS]] = True

    def degrees(part: Interactions) -> np.ndarray:
        return np.bincount(part.users[items[part.items]], minlength=known.user_count)

    sizes, users = degrees(known), np.zeros(known.user_count, bool)
    drawn = rng.permutation(np.flatnonzero(sizes))
    # Validation may ask about few of the users, and a small share of those would tell nothing.
    asked = degrees(parts.questions[0][1])[drawn] > 0
    first = asked & (np.cumsum(asked) <= _ASKED_FIRST)
    drawn = np.append(drawn[first], drawn[~first])[:MOST_USERS]
    users[drawn[np.cumsum(sizes[drawn]) - sizes[drawn] < MOST_PAIRS]] = True
    ids = {"user_ids": known.user_ids[users], "item_ids": known.item_ids[items]}
    user_numbers, item_numbers = (np.cumsum(kept, dtype=np.int32) - 1 for kept in (users, items))

    def sampled(part: Interactions) -> Interactions:
        own = part.select(users[part.users] & items[part.items])
        numbers = {"users": user_numbers[own.users], "items": item_numbers[own.items]}
        others = {"visitors": None, "only_seen": None, "contested": None}
        return dataclasses.replace(own, **ids, **numbers, **others)  # type: ignore[arg-type]

    questions = tuple((sampled(past), sampled(future)) for past, future in parts.questions)
    return dataclasses.replace(
        parts, known=sampled(known), train=questions[0][0], questions=questions
    )
