"""From a recipe's `encoder` to a layer."""

import pkgutil
from collections.abc import Callable
from typing import Any

from hashgnn_tf import layers
from hashgnn_tf.backend import keras, tfgnn
from hashgnn_tf.data.generate import planted_interactions
from hashgnn_tf.errors import InputError
from hashgnn_tf.training.recipe import HIDDEN_WIDTH, INPUT_WIDTH, OUTPUT_WIDTH, Recipe

PAPER_STDDEV = 0.02


def _widths(recipe: Recipe) -> list[int]:
    return [HIDDEN_WIDTH] * (recipe.depth - 1) + [OUTPUT_WIDTH]


_MAKERS: dict[object, Callable[[Recipe], keras.layers.Layer]] = {
    "sage": lambda recipe: layers.SageEncoder(
        widths=_widths(recipe),
        aggregator=recipe.aggregator,
        stddev=PAPER_STDDEV if recipe.literal else None,
        sparse=recipe.sparse,
    ),
    "light_gcn": lambda recipe: layers.LightGCN(depth=recipe.depth, sparse=recipe.sparse),
    "graph_sage": lambda recipe: layers.GraphSAGE(widths=_widths(recipe)),
    "gat_v2": lambda recipe: layers.GATv2(widths=_widths(recipe)),
    "none": lambda recipe: keras.layers.Layer(),
}


def make_encoder(recipe: Recipe) -> keras.layers.Layer:
    if isinstance(recipe.encoder, str) and recipe.encoder in _MAKERS:
        return _MAKERS[recipe.encoder](recipe)
    return _own_encoder(recipe.encoder)


def check_encoder(recipe: Recipe) -> None:
    """Tries the encoder on a small graph, so that a mistake shows before a run is begun."""
    data = planted_interactions(4, 4, 16, communities=2)
    ids = layers.IdEmbeddings(users=data.user_count, items=data.item_count, width=INPUT_WIDTH)
    result = make_encoder(recipe)(ids(layers.build_graph(data)))
    if not isinstance(result, tfgnn.GraphTensor):
        raise InputError(
            "An encoder must return its graph with new hidden states. "
            f"Received: {type(result).__name__}"
        )


def _own_encoder(make: Any) -> keras.layers.Layer:
    if isinstance(make, str):
        try:
            make = pkgutil.resolve_name(make)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(
                f"The encoder {make} cannot be imported ({error}). Is its folder in PYTHONPATH?"
            ) from error
    if isinstance(make, keras.layers.Layer) or not callable(make):
        raise InputError(
            "encoder must be a class or a function that makes a layer, since every fit starts "
            f"with a new one. Received: {make!r}"
        )
    layer = make()
    if not isinstance(layer, keras.layers.Layer):
        raise InputError(f"encoder must make a tf_keras layer. It made: {layer!r}")
    return layer
