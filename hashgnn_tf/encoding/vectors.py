"""`Outputs`: what any method gives, in NumPy, and the `Recommender` that is made of it."""

import dataclasses

import numpy as np

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.sides import ITEM, USER
from hashgnn_tf.encoding.spectral import GraphFilter
from hashgnn_tf.runtime import scratch, threads
from hashgnn_tf.search.model.order import OrderEncoder
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.search.scoring import Nodes, Scoring
from hashgnn_tf.search.updates.draft import assemble

Vectors = dict[str, np.ndarray]
_CHUNK_FLOATS = 2**20


@dataclasses.dataclass(frozen=True)
class Outputs:
    """For each node set, the embeddings z and the messages that encode new neighbours.

    Attributes:
        graph_filter: Further columns for both, which a scoring may use.
        order: Encodes a history from its messages, if the model was trained on order.
    """

    z: dict[str, np.ndarray]
    messages: dict[str, np.ndarray]
    graph_filter: GraphFilter | None = None
    order: OrderEncoder | None = None

    def searched(
        self, name: str, scoring: Scoring, rows: np.ndarray, into: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Makes the codes and embeddings of some nodes, in chunks to spare memory.

        Args:
            name: "user" or "item".
            scoring: Says how an output becomes a code and an embedding.
            rows: The nodes.
            into: An array to take the embeddings, or None for a new one.

        Returns:
            The codes and the embeddings.
        """
        bits, filtered = self.z[name].shape[1], self.graph_filter if scoring.filter_rank else None
        codes, shape = (
            np.empty((len(rows), bits // 8), np.uint8),
            (len(rows), bits + scoring.filter_rank),
        )
        embeddings = np.empty(shape, np.float32) if into is None else into

        def fill(chunk: slice) -> None:
            values = self.z[name][rows[chunk]]
            if filtered is not None:
                values = np.hstack([values, filtered.sums[name][rows[chunk]]])
            codes[chunk], embeddings[chunk], _ = scoring.nodes(values, values, users=name == USER)

        scratch.set_aside()
        threads.run_all(fill, threads.row_slices(len(rows), _CHUNK_FLOATS // bits))
        scratch.set_aside()
        return codes, embeddings

    def sent(self, name: str, scoring: Scoring) -> np.ndarray:
        """Gives the messages of one side.

        Args:
            name: "user" or "item".
            scoring: Says whether the graph filter's columns belong to them.

        Returns:
            float32 [nodes, width].
        """
        if self.graph_filter is None or not scoring.filter_rank:
            return self.messages[name]
        return np.hstack([self.messages[name], self.graph_filter.messages[name]])

    def recommender(self, seen: Interactions, scoring: Scoring, spend: bool = False) -> Recommender:
        """Makes a model that answers queries.

        Args:
            seen: All that it will have seen, in the numbering of these outputs.
            scoring: The weights and half-lives of its score.
            spend: Whether z may be overwritten, which spares a table.

        Returns:
            The model.
        """

        def nodes(name: str) -> Nodes:
            z, messages = self.z[name], self.sent(name, scoring)
            free = spend and z.shape == messages.shape and z is not messages and z.flags.writeable
            return Nodes(
                *self.searched(name, scoring, np.arange(len(z)), z if free else None), messages
            )

        return Recommender(assemble(seen, nodes(USER), nodes(ITEM), scoring, self.order))


def fold_in_gain(outputs: Outputs, data: Interactions) -> float:
    """Chooses `Scoring.gain` for a model without a hash layer.

    Args:
        outputs: The model's outputs.
        data: Its training log.

    Returns:
        The gain that makes a folded-in vector as long as those of the items with the fewest
        pairs.
    """
    degrees, z = data.item_degrees(), outputs.z[ITEM]
    rare = (degrees > 0) & (degrees <= np.quantile(degrees[degrees > 0], 0.1))
    return float(np.arctanh(min(np.sqrt(np.mean(z[rare] ** 2)), 0.99)))
