"""From a `Recipe` to a compiled model and its batches."""

import contextlib
import functools
import random
from collections.abc import Iterator

import numpy as np

from hashgnn_tf import layers, models
from hashgnn_tf.backend import keras, tf
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.layers.graph import NODE_SETS
from hashgnn_tf.training import batches
from hashgnn_tf.training.methods import Recipe, steps_per_epoch
from hashgnn_tf.training.optimizer import FusedAdamW
from hashgnn_tf.training.schedule import GuidanceSchedule
from hashgnn_tf.training.spectral import spectral_start

_SAGE_INPUT, _SAGE_HIDDEN, _SAGE_OUTPUT = 64, 128, 68
_PAPER_STDDEV, _INPUT_STDDEV = 0.02, 0.1
_PAPER_STAIR_STEPS, _PAPER_STAIR_DROP = 250, 0.05
_GAIN = 1.5


def build_model(recipe: Recipe, data: Interactions) -> models.HashGNN:
    """A compiled model on the graph of `data`, with every weight made."""
    steps = recipe.epochs * steps_per_epoch(len(data), recipe.batch_size)
    with _seeded(recipe.seed):
        features, encoder, hash_layer = _ENCODERS[recipe.encoder](recipe, data)
        model = models.HashGNN(
            graph=layers.build_graph(data),
            features=features,
            encoder=encoder,
            hash_layer=hash_layer,
            objective=_objective(recipe),
            guidance=_guidance(recipe, steps),
            seed=recipe.seed,
        )
        model(model.graph)
    rate = recipe.learning_rate
    schedule = rate if recipe.literal else keras.optimizers.schedules.CosineDecay(rate, steps)
    optimizer = FusedAdamW(schedule, recipe.weight_decay)
    inputs = {weight.ref() for weight in features.weights}
    optimizer.exclude_from_weight_decay([w for w in model.weights if w.ref() not in inputs])
    optimizer.build(model.trainable_variables)
    model.compile(optimizer=optimizer)
    return model


def build_batches(recipe: Recipe, data: Interactions, first_epoch: int = 0) -> tf.data.Dataset:
    make = batches.triplet_batches
    if recipe.objective == "softmax":
        make = functools.partial(batches.shared_negative_batches, weigh_users=recipe.weigh_users)
    return make(
        data,
        batch_size=recipe.batch_size,
        negatives=recipe.negatives,
        seed=recipe.seed,
        first_epoch=first_epoch,
    )


Parts = tuple[layers.IdEmbeddings, keras.layers.Layer, layers.HashLayer]


def _sage(recipe: Recipe, data: Interactions) -> Parts:
    stddev = _PAPER_STDDEV if recipe.literal else None
    widths = [_SAGE_HIDDEN] * (recipe.depth - 1) + [_SAGE_OUTPUT]
    return (
        layers.IdEmbeddings(
            users=data.user_count,
            items=data.item_count,
            width=_SAGE_INPUT,
            stddev=stddev or _INPUT_STDDEV,
        ),
        layers.SageEncoder(
            widths=widths, aggregator=recipe.aggregator, stddev=stddev, sparse=recipe.sparse
        ),
        layers.HashLayer(
            bits=recipe.bits, normalise="none" if recipe.literal else "bits", stddev=stddev
        ),
    )


def _light_gcn(recipe: Recipe, data: Interactions) -> Parts:
    features = layers.IdEmbeddings(
        users=data.user_count, items=data.item_count, width=recipe.bits, stddev=_INPUT_STDDEV
    )
    if recipe.spectral_start:
        start = spectral_start(data, recipe.bits, _INPUT_STDDEV, recipe.seed)
        for name, values in zip(NODE_SETS, start, strict=True):
            features.tables[name].assign(values)
    return (
        features,
        layers.LightGCN(depth=recipe.depth, sparse=recipe.sparse),
        layers.HashLayer(bits=recipe.bits, normalise="length", gain=_GAIN, project=False),
    )


_ENCODERS = {"sage": _sage, "light_gcn": _light_gcn}


def _objective(recipe: Recipe) -> keras.layers.Layer:
    if recipe.objective == "softmax":
        return models.SampledSoftmax(temperature=recipe.temperature)
    return models.CrossEntropyAndRanking(
        ranking_weight=recipe.ranking_weight,
        margin=recipe.margin,
        ranking_loss=recipe.ranking_loss,
        calibrate=not recipe.literal,
    )


def _guidance(recipe: Recipe, steps: int) -> GuidanceSchedule:
    if not recipe.literal:
        return GuidanceSchedule(recipe.p_start, recipe.p_end, steps)
    stairs = round(abs(recipe.p_start - recipe.p_end) / _PAPER_STAIR_DROP)
    return GuidanceSchedule(
        recipe.p_start, recipe.p_end, stairs * _PAPER_STAIR_STEPS, _PAPER_STAIR_STEPS
    )


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seeds Keras's initialisers, and leaves the caller's Python and NumPy generators alone."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    keras.utils.set_random_seed(seed)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)
