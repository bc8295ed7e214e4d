"""The user-item graph as a `GraphTensor`."""

from collections.abc import Mapping

import numpy as np

from hashgnn_tf.backend import tf, tfgnn
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.sides import ITEM, NODE_SETS, USER
from hashgnn_tf.data.sides import OTHER as OTHER

EDGES = "interacts"
TAGS = {USER: tfgnn.SOURCE, ITEM: tfgnn.TARGET}

States = dict[str, tf.Tensor]  # A row per node, for each node set.


def build_graph(data: Interactions) -> tfgnn.GraphTensor:
    """Builds the bipartite graph of a log.

    Args:
        data: The training interactions.

    Returns:
        A graph with the node sets `user` and `item`, and the edge set `interacts` from user to
        item. Nodes have the features `id` and `degree`. Edges are sorted by user and then by item,
        as sparse propagation requires.

    Examples:
        >>> import hashgnn_tf as hg
        >>> graph = build_graph(hg.load_dataset("demo"))
        >>> sorted(graph.node_sets), list(graph.edge_sets)
        (['item', 'user'], ['interacts'])
    """
    seen = data.by_user()
    users, items = seen.row_of_each_value(), seen.values

    def node_set(degrees: np.ndarray) -> tfgnn.NodeSet:
        features = {"id": tf.range(len(degrees)), "degree": tf.constant(degrees, tf.float32)}
        return tfgnn.NodeSet.from_fields(sizes=[len(degrees)], features=features)

    edges = tfgnn.EdgeSet.from_fields(
        sizes=[len(users)],
        adjacency=tfgnn.Adjacency.from_indices((USER, users), (ITEM, items)),
    )
    return tfgnn.GraphTensor.from_pieces(
        node_sets={USER: node_set(data.user_degrees()), ITEM: node_set(data.item_degrees())},
        edge_sets={EDGES: edges},
    )


def without_edges(graph: tfgnn.GraphTensor, edges: tf.Tensor) -> tfgnn.GraphTensor:
    """Removes some edges, except those of a node that would be left with none.

    Args:
        graph: A graph from `build_graph`.
        edges: The distinct positions of the edges to remove.

    Returns:
        The smaller graph, with updated degrees.
    """
    edge_set = graph.edge_sets[EDGES]
    ends = {name: edge_set.adjacency[TAGS[name]] for name in NODE_SETS}

    def degrees_left(name: str, gone: tf.Tensor) -> tf.Tensor:
        degrees = graph.node_sets[name]["degree"]
        nodes = tf.gather(ends[name], gone)
        ones = tf.ones_like(gone, tf.float32)
        return degrees - tf.math.unsorted_segment_sum(ones, nodes, tf.size(degrees))

    user_left, item_left = (
        tf.gather(degrees_left(name, edges), tf.gather(ends[name], edges)) for name in NODE_SETS
    )
    gone = tf.boolean_mask(edges, (user_left > 0) & (item_left > 0))
    kept = tf.tensor_scatter_nd_update(
        tf.ones_like(ends[USER], tf.bool), gone[:, None], tf.zeros_like(gone, tf.bool)
    )
    places = tf.where(kept)[:, 0]
    remaining = tfgnn.EdgeSet.from_fields(
        sizes=tf.shape(places),
        adjacency=tfgnn.Adjacency.from_indices(
            *((name, tf.gather(ends[name], places)) for name in NODE_SETS)
        ),
    )
    node_sets = {
        name: nodes.replace_features({**nodes.features, "degree": degrees_left(name, gone)})
        for name, nodes in graph.node_sets.items()
    }
    return tfgnn.GraphTensor.from_pieces(node_sets=node_sets, edge_sets={EDGES: remaining})


def states_of(graph: tfgnn.GraphTensor) -> States:
    """Reads the hidden states of a graph.

    Args:
        graph: The graph of users and items.

    Returns:
        A matrix with a row for each node, for "user" and for "item".
    """
    return {name: graph.node_sets[name][tfgnn.HIDDEN_STATE] for name in NODE_SETS}


def with_states(graph: tfgnn.GraphTensor, states: Mapping[str, tf.Tensor]) -> tfgnn.GraphTensor:
    """Replaces the hidden states of a graph.

    Args:
        graph: The graph of users and items.
        states: A matrix with a row for each node, for "user" and for "item".

    Returns:
        A graph with these states, and with its other features unchanged.
    """
    return graph.replace_features(
        node_sets={
            name: {**graph.node_sets[name].features, tfgnn.HIDDEN_STATE: states[name]}
            for name in NODE_SETS
        }
    )
