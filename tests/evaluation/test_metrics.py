from math import log2

import numpy as np
import pytest

import hashgnn_tf as hg
from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.evaluation.metrics import mean_metrics
from tests.helpers import from_pairs, random_recommender


def test_worked_example():
    # User 0 hits at ranks 1 and 3 of 3 relevant; user 1 has none; user 2's list is short.
    ranked = np.array([[4, 9, 2, 7], [1, 2, 3, 4], [5, 0, -1, -1]])
    relevant = Ragged.from_pairs(np.array([0, 0, 0, 2]), np.array([2, 4, 8, 0]), 3)
    assert mean_metrics(lambda users: ranked[users], relevant, (1, 4)) == pytest.approx(
        {
            "recall@1": (1 / 3 + 0) / 2,
            "hit_rate@1": 1 / 2,
            "ndcg@1": 1 / 2,
            "recall@4": (2 / 3 + 1) / 2,
            "hit_rate@4": 1,
            "ndcg@4": ((1 + 1 / 2) / (1 + 1 / log2(3) + 1 / 2) + 1 / log2(3)) / 2,
        }
    )


def test_unknown_ids_and_seen_pairs():
    model = random_recommender(from_pairs([("a", "x"), ("b", "x"), ("b", "y")]))
    test = from_pairs([("a", "x"), ("a", "y"), ("a", "new"), ("stranger", "y"), ("b", "y")])
    # a is offered [y] and wants {y, new}; the stranger is offered [x, y]; b has nothing left.
    for metrics in hg.evaluate(model, test, ks=[1, 20]).values():
        assert metrics["recall@1"] == pytest.approx((1 / 2 + 0) / 2)
        assert metrics["recall@20"] == pytest.approx((1 / 2 + 1) / 2)
        assert metrics["ndcg@20"] == pytest.approx((1 / (1 + 1 / log2(3)) + 1 / log2(3)) / 2)


def test_coverage_and_novelty():
    seen = [("a", "x"), ("b", "x"), ("b", "y"), ("c", "x"), ("c", "y"), ("c", "z")]
    model = random_recommender(from_pairs(seen), offset_weight=9.0, bias_weight=99.0)
    # a is offered [y, z], and b [z]. Of three users, two have y and one has z.
    metrics = hg.evaluate(model, from_pairs([("a", "z"), ("b", "z")]), ks=[1, 2])["continuous"]
    assert metrics["coverage@1"] == metrics["coverage@2"] == pytest.approx(2 / 3)
    assert metrics["novelty@1"] == pytest.approx((log2(4 / 3) + 1) / 2)
    assert metrics["novelty@2"] == pytest.approx((log2(4 / 3) + 2) / 3)


def test_less_popularity_gives_more_coverage_and_novelty(split):
    model = random_recommender(split.train, cosine=True, offset_weight=0.2, bias_weight=0.2)
    tail, usual = (hg.evaluate(model, split.test, ks=[5], popularity=dial) for dial in (0, 1))
    for search in usual:
        assert tail[search]["coverage@5"] > usual[search]["coverage@5"]
        assert tail[search]["novelty@5"] > usual[search]["novelty@5"]


def test_scoring_on_the_training_data_is_refused(untrained, planted):
    with pytest.raises(hg.InputError, match="seen every test pair"):
        hg.evaluate(untrained, planted)


def test_the_papers_ndcg_forgives_misses():
    ranked = np.array([[7, 1, 8, 2], [7, 8, 9, 6]])
    relevant = Ragged.from_pairs(np.array([0, 0, 0, 0, 1]), np.array([1, 2, 3, 4, 1]), 2)
    found = mean_metrics(ranked.__getitem__, relevant, [2, 4], ndcg_retrieved=True)
    gains = 1 / np.log2([2, 3, 4, 5])
    assert found["ndcg@4"] == pytest.approx((gains[1] + gains[3]) / gains.sum() / 2)
    assert found["ndcg_retrieved@4"] == pytest.approx((gains[1] + gains[3]) / gains[:2].sum() / 2)
    assert found["ndcg_retrieved@2"] == pytest.approx(gains[1] / gains[:2].sum() / 2)
