"""Encodes new users, items and interactions from stored messages, without the network."""

import numpy as np

from hashgnn_tf.data.interactions import Interactions, concatenate
from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.search.scoring import Nodes, Scoring
from hashgnn_tf.search.tables import Tables

_ROUNDS = 8  # How many new nodes in a row may lie between a new node and the trained ones.
_ROWS_AT_A_TIME = 1024


def encode(neighbours: Ragged, messages: np.ndarray, scoring: Scoring, *, users: bool) -> Nodes:
    """A node for each list of neighbours. It passes on the mean of their messages."""
    sums = np.zeros((len(neighbours), messages.shape[1]), np.float32)
    filled = np.flatnonzero(neighbours.lengths())
    for start in range(0, len(filled), _ROWS_AT_A_TIME):
        rows = filled[start : start + _ROWS_AT_A_TIME]
        part = neighbours.take(rows)
        sums[rows] = np.add.reduceat(messages[part.values], part.starts[:-1])
    means = sums / np.maximum(neighbours.lengths(), 1).astype(np.float32)[:, None]
    means[:, means.shape[1] - scoring.filter_rank :] = 0  # The two sides' filters differ in scale.
    return scoring.nodes(scoring.squash(sums), means, users=users)


def update(tables: Tables, new: Interactions) -> Tables:
    """Tables that have also seen `new`. Trained messages never change, so updates do not drift."""
    before = tables.interactions()
    after = concatenate([before, new.without_idle_ids()]).without_repeats()
    scoring = tables.scoring
    sides = [
        _Side(tables.users, before.user_degrees(), after.by_user(), scoring, users=True),
        _Side(tables.items, before.item_degrees(), after.by_item(), scoring, users=False),
    ]
    for _ in range(_ROUNDS):
        # Both sides read the messages of the round before, so that neither comes first.
        gained = [sides[0].first_messages(sides[1]), sides[1].first_messages(sides[0])]
        for side, (rows, messages) in zip(sides, gained, strict=True):
            side.nodes.messages[rows] = messages
    sides[0].recode(sides[1])
    sides[1].recode(sides[0])
    return Tables.assemble(after, sides[0].nodes, sides[1].nodes, scoring)


class _Side:
    """The users or the items during an update: a writable copy, with rows for the new ones."""

    def __init__(
        self,
        nodes: Nodes,
        old_degrees: np.ndarray,
        neighbours: Ragged,
        scoring: Scoring,
        *,
        users: bool,
    ) -> None:
        added = len(neighbours) - len(old_degrees)
        self.nodes = Nodes(*(np.pad(array, ((0, added), (0, 0))) for array in nodes))
        self._neighbours, self._scoring, self._users = neighbours, scoring, users
        old_degrees = np.pad(old_degrees, (0, added))
        changed = neighbours.lengths() > old_degrees
        self._changed = np.flatnonzero(changed)
        # Where messages only estimate the encoder, a trained code is the better one to keep.
        untrained = (old_degrees == 0) | ~self.nodes.embeddings.any(axis=1)
        self._stale = np.flatnonzero(changed & (untrained | scoring.linear))

    def first_messages(self, other: "_Side") -> tuple[np.ndarray, np.ndarray]:
        silent = self._changed[~self.nodes.messages[self._changed].any(axis=1)]
        return silent, self._encode(silent, other).messages

    def recode(self, other: "_Side") -> None:
        fresh = self._encode(self._stale, other)
        self.nodes.codes[self._stale] = fresh.codes
        self.nodes.embeddings[self._stale] = fresh.embeddings

    def _encode(self, rows: np.ndarray, other: "_Side") -> Nodes:
        return encode(
            self._neighbours.take(rows), other.nodes.messages, self._scoring, users=self._users
        )
