"""The learned ranker, and default runs on logs whose order is planted."""

import numpy as np
import pandas as pd
import pytest

import hashgnn_tf as hg
from hashgnn_tf.tuning.ranker import softmax_weights

pytestmark = pytest.mark.filterwarnings("ignore::hashgnn_tf.UnknownIdWarning")
DAY, NOW = 86400, 1.6e9
QUICK = {"bits": 32, "epochs": 4, "temperature": 0.2, "depth": 2, "by_era": False}


def choices(weights, cases=4000):
    rng = np.random.default_rng(0)
    features = rng.standard_normal((len(weights), cases, 20), np.float32)
    chosen = (np.tensordot(weights, features, 1) + rng.gumbel(size=(cases, 20))).argmax(1)
    return features, np.eye(20, dtype=np.float32)[chosen]


def test_planted_weights_are_found_within_their_bounds():
    features, gains = choices([2, 1, -0.5, -1])
    found = softmax_weights(features, gains, [1, 0, 0, 0], [0.2, 0, 0, None])
    assert found == pytest.approx([2, 1, 0, -1], abs=0.2)
    assert found[2] == 0


def test_few_cases_stay_near_the_first_weights_and_padding_counts_for_nothing():
    features, gains = choices([2, -2], cases=3)
    found = softmax_weights(features, gains, [1, 0.5], [0.2, None])
    assert found[1] > -0.3
    longer = np.pad(gains, ((0, 0), (0, 2)), constant_values=np.nan)
    padded = np.concatenate([features, features[..., :2]], 2)
    assert softmax_weights(padded, longer, [1, 0.5], [0.2, None]) == pytest.approx(found, abs=0.05)


def walks(count=1500):
    """Sessions that mostly go from item n to item n + 1, around a ring."""
    rng = np.random.default_rng(0)
    moves = np.where(rng.random((count, 5)) < 0.8, 1, rng.integers(0, 200, (count, 5)))
    items = (rng.integers(0, 200, (count, 1)) + moves.cumsum(1)) % 200
    return pd.DataFrame({"session": np.arange(count).repeat(5), "item": items.ravel()})


@pytest.mark.slow
@pytest.mark.parametrize("order", [None, True])
def test_a_log_of_sessions_teaches_what_comes_next(order, tmp_path):
    hg.train(walks(), out=tmp_path, order=order, **QUICK)
    model = hg.Recommender.load(tmp_path)
    assert (model.tables.order is not None) == bool(order)  # Unasked, it takes a larger log.
    assert model.info["validation"]["job"] == "history"
    # The vectors of order leave a ranker so little to gain here that rounding decides on one.
    if not order or model.tables.scoring.learned("history"):
        assert 0 < dict(model.tables.scoring.job_temperatures)["history"] <= 5
    found = model.recommend_from_history([["50", "7", "120"], ["120", "7", "50"]], 1)
    assert found == [["121"], ["51"]]
    later = model.update(pd.DataFrame({"session": "new", "item": ["3", "4"]}))
    assert later.tables.clock == model.tables.clock + 2 == 7501
    warm = hg.train(walks(1600), warm_start=model)
    assert warm.recommend_from_history([["50", "7", "120"]], 1) == [["121"]]
    assert (warm.tables.order is not None) == bool(order)


@pytest.mark.slow
def test_baskets_teach_what_goes_together_and_anonymous_ones_count():
    rng, rows = np.random.default_rng(0), []
    for invoice in range(2500):
        # Only anonymous visitors buy the first ten sets whole.
        user, sets = (
            (None, [invoice // 4 % 10])
            if invoice % 4 == 0
            else (f"u{invoice % 397}", rng.integers(10, 90, 2))
        )
        items = {f"{one}{part}" for one in sets for part in "ab"}
        items |= {f"{rng.integers(10)}{rng.choice(['a', 'b'])}"} if user else set()
        rows += [(user, item, NOW + 1000 * invoice, invoice) for item in sorted(items)]
    model = hg.train(pd.DataFrame(rows, columns=["user", "item", "time", "invoice"]), **QUICK)
    assert model.tables.scoring.learned("basket")["with"] > 0
    assert model.complete_basket([["3a"], ["42b"]], 1) == [["3b"], ["42a"]]


@pytest.mark.slow
def test_without_order_there_is_no_ranker():
    scoring = hg.train(walks(300), order=False, **QUICK).tables.scoring
    assert (scoring.ordered, scoring.job_weights) == (False, ())
