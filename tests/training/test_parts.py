import platform

import numpy as np
import pytest

from hashgnn_tf.backend import keras, tf
from hashgnn_tf.methods.paper import HashGNN
from hashgnn_tf.training.distribution import sharded
from hashgnn_tf.training.optimizer import FusedAdamW
from hashgnn_tf.tuning.grids import search_grid
from hashgnn_tf.tuning.judge import bit_balance


@pytest.mark.parametrize("more", [{}, {"beta_1": 0.7}])
def test_the_fused_optimizer_equals_keras(more):
    results, theirs = [], keras.optimizers.AdamW(0.1, 0.3, epsilon=1e-10, **more)
    for optimizer in FusedAdamW(0.1, 0.3, **more), theirs:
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


@pytest.mark.parametrize("peak", [1, 2, 3, 5])
def test_the_grid_search_finds_the_peak(peak):
    best = search_grid(HashGNN(depth=3), "depth", range(1, 6), lambda r: -abs(r.depth - peak))
    assert best.depth == peak


def test_a_fit_leaves_no_tuning_thread_to_wait_for():
    batches = sharded(lambda shard: tf.data.Dataset.range(3))
    assert batches.options().autotune.enabled is False


def test_bit_balance():
    assert bit_balance(np.array([[1, 1], [-1, 1]])) == 0.5


def test_apple_silicon_gets_no_advice_of_a_class_that_does_not_exist(monkeypatch, caplog):
    monkeypatch.setattr(platform, "system", lambda: "Darwin")
    monkeypatch.setattr(platform, "processor", lambda: "arm")
    FusedAdamW(0.1)
    keras.optimizers.Adam()
    assert ["legacy.Adam" in message for message in caplog.messages] == [True]
