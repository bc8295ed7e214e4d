"""The outputs of a model on a whole graph, in one propagation."""

import numpy as np

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.encoding.vectors import Outputs, Vectors
from hashgnn_tf.errors import TrainingError
from hashgnn_tf.layers.graph import NODE_SETS, build_graph
from hashgnn_tf.models import HashGNN
from hashgnn_tf.training.callbacks import DIVERGED


def read_outputs(model: HashGNN, data: Interactions | None = None) -> Outputs:
    """Runs a model on a whole graph.

    Args:
        model: The trained model.
        data: The graph's pairs. By default they are those of the training graph.

    Returns:
        The outputs of every node.
    """
    graph = model.graph if data is None else build_graph(data)
    z = finite({name: values.numpy() for name, values in model(graph).items()})
    if not hasattr(model.encoder, "messages") or model.hash_layer.project:
        return Outputs(z, z)
    messages = model.encoder.messages(model.features(graph))
    return Outputs(z, {name: messages[name].numpy() for name in NODE_SETS})


def finite(z: Vectors) -> Vectors:
    """Checks outputs for divergence.

    Args:
        z: The outputs of each side.

    Returns:
        The same outputs.

    Raises:
        TrainingError: If any is infinite or NaN.
    """
    # The sign of NaN is a number, so the loss alone does not always show it.
    if not all(np.isfinite([one.min(initial=0), one.max(initial=0)]).all() for one in z.values()):
        raise TrainingError(DIVERGED.format("the embeddings hold NaN"))
    return z
