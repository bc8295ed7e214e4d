"""`Tables`: all that a trained model keeps."""

from __future__ import annotations

import dataclasses

import numpy as np

from hashgnn_tf.data.ids import IdMap
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.search.scoring import Nodes, Scoring


@dataclasses.dataclass(frozen=True, eq=False)
class Tables:
    """Items stand in order of falling popularity. So the lower row wins a tie, the first rows
    are the answer for an unknown user, and offsets rise, which lets a scan stop early.
    """

    user_ids: IdMap
    item_ids: IdMap
    users: Nodes
    items: Nodes
    seen: Ragged
    item_degrees: np.ndarray
    scoring: Scoring

    @classmethod
    def assemble(cls, data: Interactions, users: Nodes, items: Nodes, scoring: Scoring) -> Tables:
        """Tables in which `data` is what has been seen. The nodes follow its numbering."""
        degrees = data.item_degrees()
        order = np.argsort(-degrees, kind="stable")
        return cls(
            IdMap.from_ids(data.user_ids),
            IdMap.from_ids(data.item_ids[order]),
            users,
            items.take(order),
            Ragged.from_pairs(data.users, np.argsort(order)[data.items], data.user_count),
            degrees[order].astype(np.int32),
            scoring,
        )

    @property
    def bits(self) -> int:
        return 8 * self.items.codes.shape[1]

    def popularity_terms(self) -> tuple[np.ndarray, np.ndarray]:
        return self.scoring.popularity_terms(self.item_degrees, self.bits)

    def interactions(self) -> Interactions:
        return Interactions(
            self.user_ids.ids(),
            self.item_ids.ids(),
            self.seen.row_of_each_value(),
            self.seen.values,
        )
