"""Reads a trained model: its outputs, and the scoring that they imply."""

from collections.abc import Callable

import numpy as np

from hashgnn_tf.backend import tfgnn
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.errors import TrainingError
from hashgnn_tf.layers.graph import ITEM, NODE_SETS, build_graph
from hashgnn_tf.models import HashGNN
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.training.baseline_batches import LINE_POWER
from hashgnn_tf.training.exact import exact_outputs
from hashgnn_tf.training.recipe import Recipe
from hashgnn_tf.training.sampled_batches import batch_nodes
from hashgnn_tf.training.vectors import Outputs

DIVERGED = "Training diverged: {}. Lower --learning_rate."


def read_outputs(model: HashGNN, graph: tfgnn.GraphTensor | None = None) -> Outputs:
    """The outputs on `graph`, by default the training graph."""
    graph = model.graph if graph is None else graph
    z = _finite({name: values.numpy() for name, values in model(graph).items()})
    if not _is_linear(model):
        return Outputs(z, z)
    messages = model.encoder.messages(model.features(graph))
    return Outputs(z, {name: messages[name].numpy() for name in NODE_SETS})


def outputs_reader(
    model: HashGNN, recipe: Recipe, trained_on: Interactions
) -> Callable[[Interactions], Outputs]:
    """From a graph of the nodes of `trained_on` to the outputs on it, however the model trains."""
    if not recipe.fanout:
        return lambda data: read_outputs(model, None if data is trained_on else build_graph(data))
    typical = batch_nodes(recipe, trained_on)

    def read(data: Interactions) -> Outputs:
        z, messages = exact_outputs(model, data, typical)
        return Outputs(_finite(z), messages or z)

    return read


def _finite(z: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    # The sign of NaN is a number, so the loss alone does not always show it.
    if not all(np.isfinite(values).all() for values in z.values()):
        raise TrainingError(DIVERGED.format("the embeddings hold NaN"))
    return z


def first_scoring(model: HashGNN, recipe: Recipe) -> Scoring:
    """The scoring that the objective implies, before validation has had its say.

    With negatives drawn by degree, cosine / temperature estimates log(odds / degree). Adding
    log(degree) back gives the odds. LINE's product lacks a like term.
    """
    if recipe.objective == "line":
        return Scoring(hashed=False, bias_weight=LINE_POWER)
    weight = recipe.temperature if recipe.offsets else 0.0
    return Scoring(
        cosine=recipe.objective == "softmax",
        gain=model.hash_layer.gain * float(model.binariser.sharpness),
        linear=_is_linear(model),
        offset_weight=weight,
        bias_weight=weight,
        hashed=recipe.hashed,
    )


def fold_in_gain(outputs: Outputs, data: Interactions) -> float:
    """For a model without a hash layer, the gain that makes a folded-in vector as long as those
    of the items with the fewest pairs."""
    degrees, z = data.item_degrees(), outputs.z[ITEM]
    rare = (degrees > 0) & (degrees <= np.quantile(degrees[degrees > 0], 0.1))
    return float(np.arctanh(min(np.sqrt(np.mean(z[rare] ** 2)), 0.99)))


def _is_linear(model: HashGNN) -> bool:
    layer = model.hash_layer
    return hasattr(model.encoder, "messages") and not layer.project and layer.normalise == "length"
