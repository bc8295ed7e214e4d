"""Weighted sums over each node's neighbours, the one graph operation that the encoders need."""

from collections.abc import Callable

from hashgnn_tf.backend import tf, tfgnn
from hashgnn_tf.layers.gradients import custom_gradient
from hashgnn_tf.layers.graph import EDGES, NODE_SETS, OTHER, TAGS, States


def neighbour_sum(
    graph: tfgnn.GraphTensor, weights: tf.Tensor | None = None, *, sparse: bool = True
) -> Callable[[States], States]:
    """Returns a function that gives each node the weighted sum of its neighbours' states.

    Args:
        graph: The graph. The sparse path needs one from `build_graph`.
        weights: A constant per edge; None for ones.
        sparse: Whether to multiply by a CSR matrix. Otherwise TF-GNN's broadcast and pool do the
            same through an edges x width array, which suits only small graphs.
    """
    if weights is None:
        weights = tf.ones_like(graph.edge_sets[EDGES].adjacency.source, tf.float32)
    return (_sparse_sum if sparse else _pooled_sum)(graph, tf.stop_gradient(weights))


def neighbour_sum_at(
    graph: tfgnn.GraphTensor, name: str, rows: tf.Tensor, states: tf.Tensor
) -> tf.Tensor:
    """For these nodes of one set, distinct and ascending, the sum of their neighbours' `states`."""
    ends = {n: graph.edge_sets[EDGES].adjacency[TAGS[n]] for n in NODE_SETS}
    sizes = {n: graph.node_sets[n].total_size for n in NODE_SETS}
    places = tf.scatter_nd(rows[:, None], tf.range(tf.size(rows)) + 1, [sizes[name]]) - 1
    ends[name], sizes[name] = tf.gather(places, ends[name]), tf.size(rows)
    kept = tf.where(ends[name] >= 0)[:, 0]
    pairs = tf.stack([tf.gather(ends[n], kept) for n in NODE_SETS], 1)
    both = both_ways(pairs, tf.ones_like(kept, tf.float32), tf.stack(list(sizes.values())))
    matrices = dict(zip(NODE_SETS, both, strict=True))
    return sparse_product(matrices[name], matrices[OTHER[name]], states)


def _pooled_sum(graph: tfgnn.GraphTensor, weights: tf.Tensor) -> Callable[[States], States]:
    def receive(name: str, states: States) -> tf.Tensor:
        sent = tfgnn.broadcast_node_to_edges(
            graph, EDGES, TAGS[OTHER[name]], feature_value=states[OTHER[name]]
        )
        return tfgnn.pool_edges_to_node(
            graph, EDGES, TAGS[name], "sum", feature_value=sent * weights[:, None]
        )

    return lambda states: {name: receive(name, states) for name in NODE_SETS}


def _sparse_sum(graph: tfgnn.GraphTensor, weights: tf.Tensor) -> Callable[[States], States]:
    edges = graph.edge_sets[EDGES]
    pairs = tf.stack([edges.adjacency.source, edges.adjacency.target], 1)
    shape = tf.stack([graph.node_sets[name].total_size for name in NODE_SETS])
    # Built on every call: a CSR matrix that a traced function captures loses its shape.
    matrices = dict(zip(NODE_SETS, both_ways(pairs, weights, shape), strict=True))
    return lambda states: {
        name: sparse_product(matrices[name], matrices[OTHER[name]], states[OTHER[name]])
        for name in NODE_SETS
    }


def both_ways(pairs: tf.Tensor, values: tf.Tensor, shape: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """A CSR matrix and its transpose. The pairs must be in the order of their rows."""
    matrix = tf.raw_ops.SparseTensorToCSRSparseMatrix(
        indices=tf.cast(pairs, tf.int64), values=values, dense_shape=tf.cast(shape, tf.int64)
    )
    return matrix, tf.raw_ops.SparseMatrixTranspose(input=matrix, type=tf.float32)


def sparse_product(matrix: tf.Tensor, transposed: tf.Tensor, states: tf.Tensor) -> tf.Tensor:
    """A constant CSR matrix times `states`.

    The stock gradient also differentiates the matrix, and transposes it at every use.
    """

    def multiply(by: tf.Tensor, values: tf.Tensor) -> tf.Tensor:
        product = tf.raw_ops.SparseMatrixMatMul(a=by, b=tf.convert_to_tensor(values))
        return tf.ensure_shape(product, [None, states.shape[1]])

    @custom_gradient
    def product(sent: tf.Tensor) -> tuple[tf.Tensor, Callable[[tf.Tensor], tf.Tensor]]:
        return multiply(matrix, sent), lambda upstream: multiply(transposed, upstream)

    return product(tf.convert_to_tensor(states))
