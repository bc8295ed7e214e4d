"""Keras layers over a TF-GNN `GraphTensor` of users and items."""

from hashgnn_tf.layers.graph import build_graph
from hashgnn_tf.layers.hash_layer import HashLayer, guided_sign
from hashgnn_tf.layers.id_embeddings import IdEmbeddings
from hashgnn_tf.layers.light_gcn import LightGCN
from hashgnn_tf.layers.sage import SageEncoder, SageLayer

__all__ = [
    "HashLayer",
    "IdEmbeddings",
    "LightGCN",
    "SageEncoder",
    "SageLayer",
    "build_graph",
    "guided_sign",
]
