import dataclasses

import numpy as np
import pytest
from scipy.special import expit

from hashgnn_tf import InputError, layers, models
from hashgnn_tf.backend import keras, tf
from hashgnn_tf.layers.binarisers import bernoulli_mask
from hashgnn_tf.methods.table import METHODS
from hashgnn_tf.training.optimizer import FusedAdamW
from tests.helpers import batches_of

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", ["hinge", "bpr"])
def test_the_papers_loss_by_hand(kind):
    users, items = tf.constant([[1.0, 1]]), tf.constant([[1.0, 1], [1, -1], [1, 0.5]])
    batch = {
        "user": tf.constant([0]),
        "item": tf.constant([0]),
        "negatives": tf.constant([[1, 2, -1]]),
    }
    losses = models.CrossEntropyAndRanking(calibrate=False, ranking_loss=kind)(users, items, batch)
    # The products are 2 for the positive, and 0 and 1.5 for the negatives.
    cross_entropy = -np.log([expit(2), 1 - expit(0), 1 - expit(1.5)]).mean()
    ranking = {
        "hinge": (0 + expit(1.5) - expit(2) + 0.2) / 2,
        "bpr": -np.log(expit([2, 0.5])).mean(),
    }[kind]
    assert {name: float(value) for name, value in losses.items()} == pytest.approx(
        {"cross_entropy": cross_entropy, "ranking": ranking, "loss": cross_entropy + ranking / 2}
    )


def test_bine_adds_skip_gram_on_both_sides_to_the_links():
    users, items = tf.constant([[1.0, 0], [0, 2]]), tf.constant([[1.0, 1], [3, 0]])
    objective = models.ExplicitAndImplicit(users=2, items=2, width=2, implicit_weight=0.5)
    objective.contexts["user"].assign([[5, 5], [-1, 0]])
    objective.contexts["item"].assign([[0, 4], [0.5, 0]])
    parts = {"user": [1], "item": [0], "negatives": [[1]]}
    parts |= {"user_centre": [0], "user_context": [1], "user_negatives": [[-1]]}
    parts |= {"item_centre": [0], "item_context": [0], "item_negatives": [[1]]}
    losses = objective(users, items, {name: tf.constant(part) for name, part in parts.items()})
    explicit = -np.log(expit([2, 0])).mean()
    implicit = -np.log(expit(-1)) - np.log(expit([4, -0.5])).mean()
    assert {name: float(value) for name, value in losses.items()} == pytest.approx(
        {"explicit": explicit, "implicit": implicit, "loss": explicit + implicit / 2}
    )


@pytest.mark.parametrize(
    ("method", "level", "end"), [("hashnet", "beta", 4), ("hash_gumb", "temperature", 0.6)]
)
def test_other_binarisers_are_annealed(planted, method, level, end):
    recipe = dataclasses.replace(METHODS[method], bits=32, epochs=4, batch_size=len(planted))
    batches = batches_of(recipe, planted)
    history = recipe.build(planted).fit(batches, epochs=5, steps_per_epoch=1, verbose=0)
    assert history.history[level] == pytest.approx(np.geomspace(1, end, 5))


@pytest.mark.parametrize("copies", [1, 3])
def test_the_softmax_and_its_gradients_equal_the_plain_form(copies):
    rng = np.random.default_rng(0)
    users, items = (tf.Variable(rng.standard_normal((n, 8), np.float32)) for n in (5, 7))
    batch = {
        "user": tf.constant([3, 0, 0, 3, 1, 0]),
        "item": tf.constant([2, 6, 1, 0, 2, 6]),
        "weight": tf.constant([1.0, 2, 3, 4, 5, 6]),
        "negatives": tf.constant([[3, 5, 0], [2, 4, 4]]),
        "own": tf.constant([[3, 0], [1, 0], [1, 1], [1, 2]]),  # User 1 has every negative.
    }
    with tf.GradientTape(persistent=True) as tape:
        softmax = models.SampledSoftmax(temperature=0.2, negative_weight=copies)
        fast = softmax(users, items, batch)["loss"]
        scores = tf.math.l2_normalize(users, 1) @ tf.transpose(tf.math.l2_normalize(items, 1)) / 0.2
        negative = tf.gather(scores, tf.gather(batch["negatives"], [0, 1, 0, 1, 0]), batch_dims=1)
        negative = tf.gather(
            negative - tf.scatter_nd(batch["own"], [1e4] * 4, [5, 3]), batch["user"]
        )
        positive = tf.gather_nd(scores, tf.stack([batch["user"], batch["item"]], 1))
        logits = tf.concat([positive[:, None], *[negative] * copies], 1)
        plain = -tf.reduce_mean(batch["weight"] * tf.nn.log_softmax(logits)[:, 0])
    assert float(fast) == pytest.approx(float(plain), rel=1e-5)
    for table in (users, items):
        np.testing.assert_allclose(
            tape.gradient(fast, table), tape.gradient(plain, table), atol=1e-5
        )


class BranchingLoss(keras.layers.Layer):
    def call(self, users, items, batch):
        loss = tf.reduce_mean(users) + tf.reduce_mean(items)
        if loss < 0:  # On a tensor, so it needs AutoGraph.
            loss = -loss
        return loss


def test_a_callers_own_layer_may_branch_on_tensors(planted):
    recipe = dataclasses.replace(METHODS["hashgnn_plus"], bits=8, epochs=1, batch_size=len(planted))
    parts = recipe.parts(planted, 1) | {"objective": BranchingLoss()}
    model = models.HashGNN(graph=layers.build_graph(planted), **parts)
    model.compile(FusedAdamW(0.1))
    fit = model.fit(batches_of(recipe, planted), steps_per_epoch=1, verbose=0)
    assert fit.history["loss"][0] > 0


@pytest.mark.parametrize("p", [0.0, 0.3, 1.0])
def test_the_mask_is_bernoulli_per_element(p):
    mask = bernoulli_mask((20_000, 8), tf.constant(p), (0, 1)).numpy()
    np.testing.assert_allclose(mask.mean(axis=0), p, atol=0.012 if 0 < p < 1 else 0)
    assert (mask[:, 0] & mask[:, 1]).mean() == pytest.approx(p * p, abs=0.01)


@pytest.mark.parametrize(("method", "first", "last"), [("hashgnn", 1, 0.625), ("hash_ste", 0, 0)])
def test_p_reaches_the_codes_without_retracing(planted, method, first, last):
    recipe = dataclasses.replace(METHODS[method], bits=32, epochs=4, batch_size=len(planted))
    model = recipe.build(planted)

    class Shares(keras.layers.Layer):
        def call(self, users, items, batch):
            share = tf.reduce_mean(tf.cast(tf.abs(users) < 1, tf.float32))
            zero = 0 * tf.reduce_sum(users) * tf.reduce_sum(items)
            return {"loss": zero, "cross_entropy": zero, "ranking": share}

    model.objective = Shares()
    history = model.fit(batches_of(recipe, planted), epochs=4, steps_per_epoch=1, verbose=0).history
    assert history["p"] == pytest.approx(np.linspace(first, last, 4))
    assert history["ranking"] == pytest.approx(history["p"], abs=0.02)
    assert model.train_function.experimental_get_tracing_count() == 1


def test_an_objective_may_be_a_function_and_is_told_what_it_lacks(planted):
    recipe = dataclasses.replace(METHODS["mf"], bits=8, epochs=1, batch_size=64)

    def losses_of(objective):
        parts = recipe.parts(planted, 1) | {"objective": objective}
        model = models.HashGNN(graph=layers.build_graph(planted), **parts)
        return model.compute_losses({}, tf.constant(1.0), tf.constant(0))

    assert losses_of(lambda *_: tf.constant(2.0)) == {"loss": 2.0}
    with pytest.raises(InputError, match=r"Missing: \['loss'\]. Received: \['total'\]"):
        losses_of(lambda *_: {"total": tf.constant(2.0)})
