"""The outputs of a model that was trained on samples: over every edge, a layer at a time, in
chunks of nodes. Only one layer's inputs and outputs are ever held."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse

from hashgnn_tf import layers
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.encoding.outputs import finite
from hashgnn_tf.encoding.vectors import Outputs, Vectors
from hashgnn_tf.layers.graph import ITEM, NODE_SETS, OTHER, USER
from hashgnn_tf.models import HashGNN
from hashgnn_tf.runtime import scratch, threads

_Rows = Callable[[str, np.ndarray], Any]  # From a node set and rows of it to their states.
_CHUNK_FLOATS = 2**21


def exact_outputs(model: HashGNN, data: Interactions, typical: Mapping[str, np.ndarray]) -> Outputs:
    """Runs a model over the whole graph, without sampling any neighbours.

    Args:
        model: A trained model whose encoder is `SageEncoder` or `LightGCN`.
        data: The pairs that make the graph.
        typical: For each node set, the nodes of a training batch. The hash layer standardises its
            bits by them.

    Returns:
        The hash layer's output and the messages, for every user and item.
    """
    graph = _Graph(data)
    if hasattr(model.encoder, "messages"):
        states, messages = _light_gcn(model, graph)
    else:
        states, messages = _sage(model, graph), None
    fixed = {n: model.hash_layer.of(n).fixed_to(states(n, typical[n])) for n in NODE_SETS}
    z = graph.each(lambda name, rows: model.binariser.embed(fixed[name], states(name, rows)))
    return Outputs(finite(z), messages or z)


class _Graph:
    def __init__(self, data: Interactions) -> None:
        self._lists = {USER: data.by_user(), ITEM: data.by_item()}
        self.degrees = {
            name: lists.lengths().astype(np.float32)[:, None] for name, lists in self._lists.items()
        }

    def sums(self, name: str, rows: np.ndarray, states: Vectors) -> np.ndarray:
        """Adds up the states of each node's neighbours.

        Args:
            name: The node set.
            rows: Some of its nodes.
            states: The states of all users and items.

        Returns:
            A sum for each of the rows.
        """
        lists, sent = self._lists[name].take(rows), states[OTHER[name]]
        # By columns it reads the senders in order, which suits the cache and a mapped table.
        return _ones(lists, len(sent)).tocsc() @ sent

    def each(self, compute: _Rows) -> Vectors:
        """Computes a state for every node, a chunk at a time.

        Args:
            compute: Gives the states of some rows of a node set.

        Returns:
            The states of all users and items.
        """
        results = {
            name: np.empty((len(lists), compute(name, np.arange(1)).shape[1]), np.float32)
            for name, lists in self._lists.items()
        }

        def fill(name: str, rows: slice) -> None:
            results[name][rows] = compute(name, np.arange(rows.start, rows.stop))

        for name, states in results.items():
            scratch.set_aside()  # One node set reads only the other's states.
            chunks = threads.row_slices(len(states), _CHUNK_FLOATS // states.shape[1])
            threads.run_all(functools.partial(fill, name), chunks)
        scratch.set_aside()
        return results


def _ones(lists: Ragged, columns: int) -> scipy.sparse.csr_array:
    entries = np.ones(len(lists.values), np.float32), lists.values, lists.starts
    return scipy.sparse.csr_array(entries, shape=(len(lists), columns))


def _sage(model: HashGNN, graph: _Graph) -> _Rows:
    def through(layer: layers.SageLayer, states: Vectors) -> _Rows:
        return lambda name, rows: layer.update(
            states[name][rows], graph.sums(name, rows, states), graph.degrees[name][rows]
        )

    states = model.features.rows
    for layer in model.encoder.stack:
        states = through(layer, graph.each(states))
    return states


def _light_gcn(model: HashGNN, graph: _Graph) -> tuple[_Rows, Vectors]:
    """The outputs and the messages of `layers.LightGCN`."""
    damping = {name: (d > 0) / np.sqrt(np.maximum(d, 1)) for name, d in graph.degrees.items()}

    def received(name: str, rows: np.ndarray, messages: Vectors) -> np.ndarray:
        return graph.sums(name, rows, messages) * damping[name][rows]

    def next_messages(earlier: Vectors | None) -> Vectors:
        def compute(name: str, rows: np.ndarray) -> np.ndarray:
            states = model.features.rows(name, rows).numpy()
            states += 0 if earlier is None else received(name, rows, earlier)
            return states * damping[name][rows]

        return graph.each(compute)

    messages = next_messages(None)
    for _ in range(model.encoder.depth - 1):
        messages = next_messages(messages)
    return lambda name, rows: received(name, rows, messages), messages
