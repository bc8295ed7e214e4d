"""`Outputs`: what any method gives, in NumPy, and the `Recommender` that is made of it."""

import dataclasses

import numpy as np

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.sides import ITEM, USER
from hashgnn_tf.encoding.spectral import GraphFilter
from hashgnn_tf.search import threads
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.search.scoring import Nodes, Scoring
from hashgnn_tf.search.tables import Tables

Vectors = dict[str, np.ndarray]
_CHUNK_NODES = 2**14


@dataclasses.dataclass(frozen=True)
class Outputs:
    """For each node set, the embeddings z and the messages that encode new neighbours.

    Attributes:
        graph_filter: Further columns for both, which a scoring may use.
    """

    z: dict[str, np.ndarray]
    messages: dict[str, np.ndarray]
    graph_filter: GraphFilter | None = None

    def searched(
        self, name: str, scoring: Scoring, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The codes and embeddings of some nodes, made in chunks to spare memory."""
        bits = self.z[name].shape[1]
        codes = np.empty((len(rows), bits // 8), np.uint8)
        embeddings = np.empty((len(rows), bits + scoring.filter_rank), np.float32)

        def fill(chunk: slice) -> None:
            values = self.z[name][rows[chunk]]
            if scoring.filter_rank:
                assert self.graph_filter is not None
                values = np.hstack([values, self.graph_filter.sums[name][rows[chunk]]])
            codes[chunk], embeddings[chunk], _ = scoring.nodes(values, values, users=name == USER)

        threads.run_all(fill, threads.row_slices(len(rows), _CHUNK_NODES))
        return codes, embeddings

    def nodes(self, name: str, scoring: Scoring) -> Nodes:
        messages = self.messages[name]
        if scoring.filter_rank:
            assert self.graph_filter is not None
            messages = np.hstack([messages, self.graph_filter.messages[name]])
        return Nodes(*self.searched(name, scoring, np.arange(len(messages))), messages)

    def recommender(self, seen: Interactions, scoring: Scoring) -> Recommender:
        users, items = self.nodes(USER, scoring), self.nodes(ITEM, scoring)
        return Recommender(Tables.assemble(seen, users, items, scoring))


def fold_in_gain(outputs: Outputs, data: Interactions) -> float:
    """For a model without a hash layer, the gain that makes a folded-in vector as long as those
    of the items with the fewest pairs."""
    degrees, z = data.item_degrees(), outputs.z[ITEM]
    rare = (degrees > 0) & (degrees <= np.quantile(degrees[degrees > 0], 0.1))
    return float(np.arctanh(min(np.sqrt(np.mean(z[rare] ** 2)), 0.99)))
