"""From a `Recipe` to a compiled model and its batches."""

import contextlib
import functools
import random
from collections.abc import Callable, Iterator

import numpy as np

from hashgnn_tf import layers, models
from hashgnn_tf.backend import keras, tf, tfgnn
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.layers.graph import NODE_SETS
from hashgnn_tf.training import baseline_batches, batches
from hashgnn_tf.training.encoders import PAPER_STDDEV, make_encoder
from hashgnn_tf.training.exact import Vectors
from hashgnn_tf.training.neighbours import SubgraphSampler
from hashgnn_tf.training.optimizer import FusedAdamW
from hashgnn_tf.training.recipe import INPUT_WIDTH, Recipe, steps_per_epoch
from hashgnn_tf.training.sampled_batches import sampled_batches
from hashgnn_tf.training.schedule import Annealing, GuidanceSchedule
from hashgnn_tf.training.spectral import spectral_start

_INPUT_STDDEV = 0.1
_PAPER_STAIR_STEPS, _PAPER_STAIR_DROP = 250, 0.05
_GAIN = 1.5


def build_model(
    recipe: Recipe, data: Interactions, inputs: Vectors | None = None
) -> models.HashGNN:
    """A compiled model on the graph of `data`, with every weight made.

    `inputs` are fixed input vectors for each node set, in place of learned ones.
    """
    steps = recipe.epochs * steps_per_epoch(len(data), recipe.batch_size)
    with _seeded(recipe.seed):
        features = _features(recipe, data) if inputs is None else _fixed_features(inputs)
        binariser, guidance = _binariser(recipe, steps)
        model = models.HashGNN(
            graph=None if recipe.fanout else layers.build_graph(data),
            features=features,
            encoder=make_encoder(recipe),
            hash_layer=_hash_layer(recipe),
            objective=_objective(recipe, data),
            guidance=guidance,
            binariser=binariser,
            seed=recipe.seed,
        )
        model(_small_sample(recipe, data) if recipe.fanout else model.graph)
    rate = recipe.learning_rate
    schedule = rate if recipe.literal else keras.optimizers.schedules.CosineDecay(rate, steps)
    tables, decayed = [], features.weights
    slow = [*model.encoder.trainable_weights, *model.hash_layer.trainable_weights]
    if recipe.fanout:  # The rate and the decay are then Adagrad's, too high for shared layers.
        ids = features.ids if isinstance(features, layers.WithAttributes) else features
        tables, decayed = list(ids.tables.values()), []
        slow += features.trainable_weights
    optimizer = FusedAdamW(
        schedule,
        recipe.weight_decay,
        beta_2=recipe.beta_2,
        slow=slow,
        slow_share=recipe.network_rate,
        by_row=tables,
    )
    decays = {weight.ref() for weight in decayed}
    optimizer.exclude_from_weight_decay([w for w in model.weights if w.ref() not in decays])
    optimizer.build(model.trainable_variables)
    model.compile(optimizer=optimizer)
    return model


def build_batches(
    recipe: Recipe, data: Interactions, first_epoch: int = 0, shard: batches.Shard = batches.WHOLE
) -> tf.data.Dataset:
    if recipe.fanout:
        return sampled_batches(recipe, data, first_epoch, shard)
    makers: dict[str, Callable[..., tf.data.Dataset]] = {
        "pairwise": batches.triplet_batches,
        "softmax": functools.partial(
            batches.shared_negative_batches,
            weigh_users=recipe.weigh_users,
            mask_own=recipe.mask_own,
            hide=recipe.hide_batch,
        ),
        "line": baseline_batches.line_batches,
        "bine": baseline_batches.walk_batches,
    }
    return makers[recipe.objective](
        data,
        batch_size=recipe.batch_size,
        negatives=recipe.negatives,
        seed=recipe.seed,
        first_epoch=first_epoch,
        shard=shard,
    )


def _small_sample(recipe: Recipe, data: Interactions) -> tfgnn.GraphTensor:
    """Enough of a graph for the layers to make their weights."""
    sample = SubgraphSampler(data.select(np.arange(1)), recipe.fanouts)
    return sample(dict.fromkeys(NODE_SETS, tf.constant([0])), tf.constant([0, 0]))


def _features(recipe: Recipe, data: Interactions) -> keras.layers.Layer:
    ids = layers.IdEmbeddings(
        users=data.user_count,
        items=data.item_count,
        width=recipe.bits if recipe.encoder in ("light_gcn", "none") else INPUT_WIDTH,
        stddev=PAPER_STDDEV if recipe.literal else _INPUT_STDDEV,
    )
    if recipe.spectral_start and recipe.encoder == "light_gcn":
        start = spectral_start(data, recipe.bits, _INPUT_STDDEV, recipe.seed)
        for name, values in zip(NODE_SETS, start, strict=True):
            ids.tables[name].assign(values)
    attributes = {name: table.rows(data.ids(name)) for name, table in data.attributes.items()}
    return layers.WithAttributes(ids=ids, attributes=attributes) if attributes else ids


def _fixed_features(inputs: Vectors) -> layers.IdEmbeddings:
    (users, width), (items, _) = (inputs[name].shape for name in NODE_SETS)
    ids = layers.IdEmbeddings(users=users, items=items, width=width, trainable=False)
    for name in NODE_SETS:
        ids.tables[name].assign(inputs[name])
    return ids


def _hash_layer(recipe: Recipe) -> layers.HashLayer:
    if recipe.binariser == "none":
        return layers.NoHash(bits=recipe.bits)
    if recipe.encoder == "light_gcn":
        return layers.HashLayer(bits=recipe.bits, normalise="length", gain=_GAIN, project=False)
    if recipe.literal:
        return layers.HashLayer(bits=recipe.bits, normalise="none", stddev=PAPER_STDDEV)
    return layers.HashLayer(bits=recipe.bits)


def _objective(recipe: Recipe, data: Interactions) -> keras.layers.Layer:
    if recipe.objective == "softmax":
        return models.SampledSoftmax(temperature=recipe.temperature)
    if recipe.objective == "bine":
        return models.ExplicitAndImplicit(
            users=data.user_count, items=data.item_count, width=recipe.bits
        )
    return models.CrossEntropyAndRanking(
        ranking_weight=0.0 if recipe.objective == "line" else recipe.ranking_weight,
        margin=recipe.margin,
        ranking_loss=recipe.ranking_loss,
        calibrate=not recipe.literal,
        learn_scale=recipe.binariser != "none",
    )


def _binariser(
    recipe: Recipe, steps: int
) -> tuple[keras.layers.Layer, Callable[[tf.Tensor], tf.Tensor]]:
    """The binariser, and the schedule of its level."""
    if recipe.binariser == "tanh":
        return layers.ScaledTanh(), Annealing(recipe.last_beta, steps)
    if recipe.binariser == "gumbel":
        return layers.GumbelSoftmax(), Annealing(recipe.last_temperature, steps)
    stair = 1
    if recipe.literal:
        stair = _PAPER_STAIR_STEPS
        steps = stair * round(abs(recipe.p_start - recipe.p_end) / _PAPER_STAIR_DROP)
    return layers.GuidedSign(), GuidanceSchedule(recipe.p_start, recipe.p_end, steps, stair)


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
