"""A sparse log with many pairs gets fewer and cheaper steps. These logs only count as such."""

from unittest import mock

import pytest

import hashgnn_tf as hg
from hashgnn_tf.data.splits import paper_split
from hashgnn_tf.methods import plus
from hashgnn_tf.methods.base import Size
from hashgnn_tf.methods.earlier import FirstPlus
from hashgnn_tf.methods.table import choose_method
from hashgnn_tf.runs import folder, planning

SPARSE = Size(30_000, 40_000, 700_000)


class OwnPlus(plus.HashGNNPlus):
    pass


@pytest.fixture
def costly(monkeypatch):
    monkeypatch.setattr(plus, "_LEAST_COSTLY", 0)
    monkeypatch.setattr(Size, "is_dense", False)


@pytest.mark.parametrize(
    ("given", "size", "steps"),
    [
        ({}, SPARSE, 96),
        ({"bits": 128, "temperature": 0.2}, SPARSE, 96),
        ({"short_schedule": True, "epochs": 30}, Size(600, 400, 7000), 96),
        ({"short_schedule": True, "sampled": True}, SPARSE, 144),
        ({"short_schedule": False}, SPARSE, 144),
        ({"weight_decay": 2}, SPARSE, 144),
        ({"method": plus.HashGNNPlus(learning_rate=0.02)}, SPARSE, 144),
        ({"method": OwnPlus}, SPARSE, 144),
        ({}, Size(30_000, 40_000, 300_000), 144),
        ({}, Size(6000, 4000, 700_000), 144),
        ({}, Size(10**6, 10**6, 10**7), 144),
        ({"sampled": True}, SPARSE, 144),
        ({"encoder": "sage"}, SPARSE, 144),
        ({"epochs": 30}, SPARSE, 144),
        ({"batch_size": 4096}, SPARSE, 144),
        ({"learning_rate": 0.05}, SPARSE, 144),
        ({"negatives": 1024}, SPARSE, 144),
        ({"method": FirstPlus}, SPARSE, 240),
    ],
)
def test_the_schedule_follows_the_log_unless_a_part_of_it_is_given(given, size, steps):
    method = choose_method(given, size)
    rest = method.negatives, method.negative_weight, method.beta_1
    assert (method.steps, *rest) == ((96, 512, 4, 0.7) if steps == 96 else (steps, 1024, 1, 0.9))


def test_asking_for_it_keeps_the_settings_that_are_given_beside_it():
    settings = {"method": plus.HashGNNPlus(beta_1=0.8), "short_schedule": True, "negatives": 1024}
    method = choose_method(settings, SPARSE)
    assert (method.steps, method.beta_1, method.negatives) == (96, 0.8, 1024)


@pytest.mark.parametrize("command", ["train", "experiment"])
@pytest.mark.parametrize("given", [{}, {"weight_decay": 2}, {"sampled": True}])
def test_a_run_that_began_on_the_longer_schedule_keeps_it(planted, costly, command, given):
    def plan(out):
        if command == "train":
            return planning.for_training(planted, given, None, None, out)
        return planning.for_experiment(paper_split(planted), given, out)

    def resumed(identity):
        journal = {"identity": identity, "finished": False}
        with mock.patch.object(folder, "read_journal", return_value=journal):
            return plan("run").identity()

    with mock.patch.object(plus, "_LEAST_COSTLY", 10**9):
        earlier = plan(None).identity()
    for name in ("beta_1", "negative_weight", "short_schedule"):
        del earlier["recipe"][name]
    today = plan(None).identity()
    assert folder.is_same(earlier, today) == bool(given)
    assert folder.is_same(earlier, resumed(earlier))
    assert folder.is_same(earlier, resumed(resumed(earlier)))
    assert resumed(today) == today


@pytest.mark.slow
def test_it_learns_and_a_warm_start_keeps_it(costly, planted):
    split = paper_split(planted)
    model = hg.train(split.train, bits=32, temperature=0.2, depth=2)
    popular = hg.train(split.train, method="popular")
    ours, theirs = (hg.evaluate(one, split.test, ks=[20]) for one in (model, popular))
    assert ours["hamming"]["recall@20"] > 1.5 * theirs["continuous"]["recall@20"]
    recipes = model.info["recipe"], hg.train(planted, warm_start=model).info["recipe"]
    assert [(one["steps"], one["beta_1"]) for one in recipes] == [(96, 0.7)] * 2

    def negatives(**given):
        method = choose_method(planning.checked(given, None, model), SPARSE)
        return method.negatives, method.negative_weight

    assert negatives(epochs=30) == negatives(learning_rate=0.01) == (512, 4)
    assert negatives(sampled=True) == negatives(short_schedule=False) == (1024, 1)
    del model.info["recipe"]["short_schedule"]  # As in a released model with --negatives=512.
    assert negatives() == (512, 1)
