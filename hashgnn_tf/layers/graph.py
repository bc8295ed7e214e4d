"""The user-item graph as a `GraphTensor`."""

from collections.abc import Mapping

import numpy as np

from hashgnn_tf.backend import tf, tfgnn
from hashgnn_tf.data.interactions import Interactions

USER, ITEM, EDGES = "user", "item", "interacts"
NODE_SETS = (USER, ITEM)
OTHER = {USER: ITEM, ITEM: USER}
TAGS = {USER: tfgnn.SOURCE, ITEM: tfgnn.TARGET}

States = dict[str, tf.Tensor]  # A row per node, for each node set.


def build_graph(data: Interactions) -> tfgnn.GraphTensor:
    """One component, with node sets `user` and `item` and edges `interacts` from user to item.

    Nodes have the features `id` and `degree`. Edges are sorted by user and then item, and their
    feature `by_item` is the permutation that sorts them by item, as the sparse path needs.
    """
    seen = data.by_user()
    users, items = seen.row_of_each_value(), seen.values

    def node_set(degrees: np.ndarray) -> tfgnn.NodeSet:
        features = {"id": tf.range(len(degrees)), "degree": tf.constant(degrees, tf.float32)}
        return tfgnn.NodeSet.from_fields(sizes=[len(degrees)], features=features)

    edges = tfgnn.EdgeSet.from_fields(
        sizes=[len(users)],
        features={"by_item": np.argsort(items, kind="stable").astype(np.int32)},
        adjacency=tfgnn.Adjacency.from_indices((USER, users), (ITEM, items)),
    )
    return tfgnn.GraphTensor.from_pieces(
        node_sets={USER: node_set(data.user_degrees()), ITEM: node_set(data.item_degrees())},
        edge_sets={EDGES: edges},
    )


def states_of(graph: tfgnn.GraphTensor) -> States:
    return {name: graph.node_sets[name][tfgnn.HIDDEN_STATE] for name in NODE_SETS}


def with_states(graph: tfgnn.GraphTensor, states: Mapping[str, tf.Tensor]) -> tfgnn.GraphTensor:
    return graph.replace_features(
        node_sets={
            name: {**graph.node_sets[name].features, tfgnn.HIDDEN_STATE: states[name]}
            for name in NODE_SETS
        }
    )
