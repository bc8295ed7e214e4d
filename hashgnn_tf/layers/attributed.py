"""`WithAttributes`: input features that also depend on a node's attributes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from hashgnn_tf.backend import keras, tf, tfgnn
from hashgnn_tf.layers.graph import states_of, with_states
from hashgnn_tf.layers.id_embeddings import IdEmbeddings


class WithAttributes(keras.layers.Layer):
    """Adds X W to the vectors of `ids`, where X holds the attributes and W is learned from zero.

    Args:
        ids: The vector per id.
        attributes: X, nodes x features, for `user`, `item` or both.
    """

    def __init__(
        self, *, ids: IdEmbeddings, attributes: Mapping[str, scipy.sparse.sparray], **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.ids = ids
        self._attributes = {name: _as_tensor(matrix) for name, matrix in attributes.items()}
        self.kernels = {
            name: self.add_weight(
                f"{name}_kernel", (matrix.shape[1], ids.tables[name].shape[1]), initializer="zeros"
            )
            for name, matrix in attributes.items()
        }

    def call(self, graph: tfgnn.GraphTensor) -> tfgnn.GraphTensor:
        states = states_of(self.ids(graph))
        for name, matrix in self._attributes.items():
            states[name] += tf.sparse.sparse_dense_matmul(matrix, self.kernels[name])
        return with_states(graph, states)


def _as_tensor(matrix: scipy.sparse.sparray) -> tf.SparseTensor:
    entries = matrix.tocoo()
    places = np.stack([entries.row, entries.col], 1).astype(np.int64)
    return tf.SparseTensor(places, entries.data.astype(np.float32), entries.shape)
