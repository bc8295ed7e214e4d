"""Encodes users, items and histories from stored messages, without the network."""

import numpy as np

from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.runtime import threads
from hashgnn_tf.search.kernels.lists import weighted_sums
from hashgnn_tf.search.model.order import OrderEncoder
from hashgnn_tf.search.model.pairs import Pairs
from hashgnn_tf.search.model.quantised import QuantisedTable, read_only
from hashgnn_tf.search.scoring import Nodes, Scoring

_USERS_AT_A_TIME = 2**12


def encode(
    neighbours: Ragged,
    messages: np.ndarray,
    scoring: Scoring,
    users: bool,
    weights: np.ndarray | None = None,
) -> Nodes:
    """Makes a node for each list of neighbours, from the sum of their messages.

    Args:
        neighbours: The rows of each node's neighbours.
        messages: The messages of the other side.
        scoring: Says how a sum becomes a code and an embedding.
        users: Whether the new nodes are users.
        weights: A factor on each neighbour's message, beside `neighbours.values`.

    Returns:
        The nodes. Each passes on the mean of its neighbours' messages.
    """
    table, rows = _unpacked(messages, neighbours.values.astype(np.int64))
    factors = np.ones(len(rows), np.float32) if weights is None else np.array(weights, np.float32)
    sums = weighted_sums(read_only(table, np.float32), np.array(neighbours.starts), rows, factors)
    means = sums / np.maximum(neighbours.lengths(), 1).astype(np.float32)[:, None]
    means[:, means.shape[1] - scoring.filter_rank :] = 0  # The two sides' filters differ in scale.
    return scoring.nodes(scoring.squash(sums), means, users=users)


def encode_users(
    pairs: Pairs,
    interests: np.ndarray | None,
    messages: np.ndarray,
    scoring: Scoring,
    order: OrderEncoder | None,
) -> Nodes:
    """Makes a node for each user or history.

    Args:
        pairs: What each has had.
        interests: How much each pair counts, or None if all count alike.
        messages: The items' messages.
        scoring: Says how a sum becomes a code and an embedding.
        order: The model's encoder of order. If it has one, positions take the place of interests.

    Returns:
        The nodes.
    """
    if order is None:
        return encode(pairs.seen, messages, scoring, True, interests)
    assert pairs.position is not None
    table, rows = _unpacked(messages, pairs.seen.values)
    sums = order.sums(pairs.seen.starts, table, pairs.position, rows)
    return scoring.nodes(scoring.squash(sums), sums, users=True)


def _unpacked(messages: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A table of floats that has those rows, and their places in it."""
    if not isinstance(messages, QuantisedTable):
        return messages, rows
    distinct, places = np.unique(rows, return_inverse=True)
    return messages[distinct], places


def recode_users(
    users: Nodes,
    rows: np.ndarray,
    pairs: Pairs,
    messages: np.ndarray,
    scoring: Scoring,
    order: OrderEncoder | None = None,
) -> None:
    """Encodes some users anew, in place. They keep their own messages.

    Args:
        users: Writable nodes.
        rows: The users to encode.
        pairs: The pairs of all of `users`.
        messages: The items' messages.
        scoring: Says how much each pair counts.
        order: The model's encoder of order, if it has one.
    """

    def recode(part: slice) -> None:
        own = pairs.take(rows[part])
        fresh = encode_users(own, own.interests(scoring), messages, scoring, order)
        users.codes[rows[part]], users.embeddings[rows[part]] = fresh.codes, fresh.embeddings

    threads.run_all(recode, threads.row_slices(len(rows), _USERS_AT_A_TIME))


def with_interests(
    users: Nodes,
    pairs: Pairs,
    messages: np.ndarray,
    scoring: Scoring,
    order: OrderEncoder | None = None,
) -> Nodes:
    """Lets the weights and ages of their pairs shape the users of a linear model.

    Args:
        users: The users as the network gave them, for which all pairs count alike.
        pairs: The pairs of each.
        messages: The items' messages.
        scoring: Says how much each pair counts.
        order: The model's encoder of order, if it has one.

    Returns:
        The users, encoded anew if that makes a difference. Those without pairs stay as they are.
    """
    if not minds_events(pairs, scoring, order):
        return users
    users = Nodes(np.array(users.codes), np.array(users.embeddings), users.messages)
    active, messages = np.flatnonzero(pairs.seen.lengths()), np.ascontiguousarray(messages)
    recode_users(users, active, pairs, messages, scoring, order)
    return users


def minds_events(pairs: Pairs, scoring: Scoring, order: OrderEncoder | None) -> bool:
    """Tells whether a user's vector depends on more than the set of their items.

    Args:
        pairs: The model's pairs.
        scoring: Its scoring.
        order: Its encoder of order, if it has one.

    Returns:
        Whether weights, ages or positions count.
    """
    facts = pairs.weight, scoring.interest_half_life, order
    return scoring.linear and any(fact is not None for fact in facts)
