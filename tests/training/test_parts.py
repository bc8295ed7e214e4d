import collections
import dataclasses
import itertools

import numpy as np
import pytest

from hashgnn_tf import InputError
from hashgnn_tf.backend import keras, tf
from hashgnn_tf.layers.graph import ITEM, USER, build_graph
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.training import batches, tuning
from hashgnn_tf.training.build import build_model
from hashgnn_tf.training.config import TrainConfig
from hashgnn_tf.training.methods import method_recipe
from hashgnn_tf.training.negatives import SharedItemSampler, UnseenItemSampler
from hashgnn_tf.training.optimizer import FusedAdamW
from hashgnn_tf.training.recipe import Recipe, sized_for
from hashgnn_tf.training.validation import Validator, bit_balance
from hashgnn_tf.training.vectors import Outputs
from tests.helpers import from_pairs

SEED = tf.constant([1, 2])
SMALL = from_pairs([("a", i) for i in "01234"] + [("b", "0"), ("b", "3"), ("c", "3"), ("c", "4")])


def test_negatives_are_uniform_over_unseen_items_and_a_full_user_gets_none():
    full, second, third = UnseenItemSampler(SMALL)(tf.constant([0, 1, 2]), 3000, SEED).numpy()
    assert set(full) == {-1}
    assert np.bincount(second) / 3000 == pytest.approx([0, 1 / 3, 1 / 3, 0, 1 / 3], abs=0.03)
    assert (set(second), set(third)) == ({1, 2, 4}, {0, 1, 2})


def test_shared_negatives_follow_the_degrees():
    items, _ = SharedItemSampler(SMALL, 90)(SEED)
    assert np.bincount(items[0]).tolist() == [20, 10, 10, 30, 20]


@pytest.mark.parametrize(("count", "groups"), [(7, 1), (2, 2), (1, 3)])
def test_shared_negatives_mark_their_owners(count, groups):
    items, own = (part.numpy() for part in SharedItemSampler(SMALL, count)(SEED))
    assert items.shape == (groups, count)
    pairs = set(zip(SMALL.users, SMALL.items, strict=True))
    places = itertools.product(range(3), range(count))
    assert set(map(tuple, own)) == {(u, n) for u, n in places if (u, items[u % groups, n]) in pairs}


@pytest.mark.parametrize("make", [batches.triplet_batches, batches.shared_negative_batches])
def test_an_epoch_has_each_pair_once_and_can_be_rejoined(make):
    def take(count, **options):
        dataset = make(SMALL, batch_size=4, negatives=3, **options)
        return list(itertools.islice(dataset.as_numpy_iterator(), count))

    two_epochs = take(6)
    drawn = [pair for b in two_epochs[:3] for pair in zip(b["user"], b["item"], strict=True)]
    assert collections.Counter(drawn) == collections.Counter(
        zip(SMALL.users, SMALL.items, strict=True)
    )
    np.testing.assert_equal(take(3, first_epoch=1), two_epochs[3:])


def test_the_fused_optimizer_equals_keras():
    results = []
    for optimizer in FusedAdamW(0.1, 0.3), keras.optimizers.AdamW(0.1, 0.3, epsilon=1e-10):
        weights = tf.Variable([1.0, -2.0])
        for _ in range(5):
            optimizer.apply_gradients([(tf.sin(weights), weights)])
        results.append(weights.numpy())
    np.testing.assert_allclose(*results, rtol=1e-5)


def test_slow_variables_take_a_share_of_the_step():
    fast, slow = tf.Variable(0.0), tf.Variable(0.0)
    optimizer = FusedAdamW(0.5, slow=[slow], slow_share=0.1)
    optimizer.apply_gradients([(tf.constant(1.0), fast), (tf.constant(1.0), slow)])
    assert (float(fast), float(slow)) == pytest.approx((-0.5, -0.05), rel=1e-4)


@pytest.mark.parametrize(("batch_size", "hidden"), [(3, True), (5, False)])
def test_a_batch_hides_its_own_edges_unless_it_is_most_of_the_graph(batch_size, hidden):
    dataset = batches.shared_negative_batches(SMALL, batch_size=batch_size, negatives=2, hide=True)
    batch, ends = next(iter(dataset)), build_graph(SMALL).edge_sets["interacts"].adjacency
    assert ("hidden" in batch) == hidden
    if hidden:
        found = [tf.gather(end, batch["hidden"]) for end in (ends.source, ends.target)]
        np.testing.assert_array_equal(found, [batch["user"], batch["item"]])


def test_literal_is_the_paper_to_the_letter():
    recipe = sized_for(method_recipe(TrainConfig(method="hashgnn", literal=True)), len(SMALL))
    model = build_model(recipe, SMALL)
    assert (recipe.batch_size, float(model.optimizer.learning_rate)) == (256, pytest.approx(0.001))
    ps = [float(model.guidance(tf.constant(step))) for step in (249, 250, 2499, 9999)]
    assert ps == pytest.approx([1, 0.95, 0.55, 0.5])
    assert [layer.units for layer in model.encoder.stack] == [128, 68]
    assert (recipe.network_rate, recipe.beta_2, recipe.weight_decay) == (1, 0.999, 0)
    assert (model.hash_layer.normalise, model.objective.calibrate) == ("none", False)


@pytest.mark.parametrize(
    "settings",
    [
        {"bits": 12},
        {"bits": 8192},
        {"epochs": 0},
        {"seed": -1},
        {"fixed_p": 2},
        {"fixed_p": 0.5, "p_end": 0},
        {"learning_rate": float("nan")},
        {"method": "magic"},
        {"literal": True},
        {"encoder": "magic"},
        {"encoder": "gat_v2", "method": "mf"},
        {"aggregator": "concat", "method": "hashgnn", "encoder": "gat_v2"},
        {"fixed_p": 0.5, "method": "graphsage"},
        {"last_beta": 5, "method": "hashgnn"},
        {"learning_rate": 0.1, "method": "als"},
        {"temperature": 0.2, "method": "hashgnn"},
    ],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        method_recipe(TrainConfig(**settings))


@pytest.mark.parametrize("peak", [1, 2, 3, 5])
def test_climbing_finds_the_peak(peak):
    best = tuning.climb(Recipe(depth=3), "depth", range(1, 6), lambda r: -abs(r.depth - peak))
    assert best.depth == peak


@pytest.mark.parametrize(("ideal", "chosen"), [(1, 3), (6, 6), (12, 12), (40, 48)])
def test_the_length_of_a_run_is_tuned(ideal, chosen):
    recipe = Recipe(epochs=48, tuned=("epochs",))
    assert tuning.tune_recipe(recipe, lambda trial: -abs(trial.epochs - ideal)).epochs == chosen


def test_floats_that_only_mislead_are_dropped(split):
    rng = np.random.default_rng(0)
    patterns = rng.choice([-1.0, 1.0], (10, 32))

    def z(ids):  # The signs hold the community, and the lengths are wild noise.
        signs = patterns[[int(one[1:]) % 10 for one in ids]]
        return (signs * rng.lognormal(sigma=5, size=signs.shape)).astype(np.float32)

    values = {USER: z(split.train.user_ids), ITEM: z(split.train.item_ids)}
    outputs, validator = Outputs(values, values), Validator(split.train, split.validation, 0)
    start = Scoring(cosine=True, offset_weight=0.1, bias_weight=0.1)
    scoring, _ = tuning.tune_scoring(validator, outputs, start)
    assert dataclasses.replace(scoring, offset_weight=0) == Scoring(
        cosine=True, code_share=1, bias_weight=None
    )
    model = outputs.recommender(split.train, scoring)
    assert model.recommend(model.user_ids) == model.recommend(model.user_ids, search="hamming")


def test_bit_balance():
    assert bit_balance(np.array([[1, 1], [-1, 1]])) == 0.5
