"""What a large log gets. These logs are small, and only count as large."""

import dataclasses
import logging
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import hashgnn_tf as hg
from hashgnn_tf.data.splits import paper_split
from hashgnn_tf.methods import plus
from hashgnn_tf.methods.base import Size
from hashgnn_tf.runs import folder, planning
from hashgnn_tf.runtime import scratch
from hashgnn_tf.tuning import samples
from hashgnn_tf.tuning.parts import Parts
from tests.helpers import pairs_of


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(Size, "is_large", True)


def walks(users=1200, steps=12):
    """Each user mostly goes from item n to item n + 1, and is active throughout the log."""
    rng = np.random.default_rng(0)
    moves = np.where(rng.random((users, steps)) < 0.8, 1, rng.integers(0, 300, (users, steps)))
    items = (rng.integers(0, 300, (users, 1)) + moves.cumsum(1)) % 300
    times = 1.6e9 + np.sort(rng.integers(0, 10**7, (users, steps)))
    columns = {"user": np.arange(users).repeat(steps), "item": items.ravel(), "time": times.ravel()}
    return hg.read_interactions(pd.DataFrame(columns))


def test_a_sample_has_whole_users_on_the_most_popular_items(planted_with_times, monkeypatch):
    monkeypatch.setattr(samples, "MOST_ITEMS", 100)
    monkeypatch.setattr(samples, "MOST_PAIRS", 1000)
    parts = Parts.over_time(planted_with_times)
    sample, degrees = samples.dense_sample(parts, 0), planted_with_times.item_degrees()
    users, items = set(sample.known.user_ids), set(sample.known.item_ids)
    kept = np.isin(planted_with_times.item_ids, list(items))
    assert len(items) == 100
    assert degrees[kept].min() >= degrees[~kept].max()
    assert 1000 <= len(sample.known) < 1000 + sample.known.user_degrees().max()
    for whole, part in zip(parts.questions[0], sample.questions[0], strict=True):
        assert pairs_of(part) == [(u, i) for u, i in pairs_of(whole) if u in users and i in items]


def test_the_few_users_whom_validation_asks_are_in_the_sample(planted, monkeypatch):
    monkeypatch.setattr(samples, "MOST_USERS", 50)
    held = (planted.users < 30) & (np.arange(len(planted)) % 5 == 0)
    sample = samples.dense_sample(Parts.given(planted.select(~held), planted.select(held)), 0)
    assert (sample.known.user_count, len(sample.questions[0][1])) == (50, held.sum())


@pytest.mark.slow
def test_a_large_log_is_tuned_on_a_sample_and_gets_a_ranker(large, monkeypatch, caplog, tmp_path):
    monkeypatch.setattr(samples, "MOST_USERS", 600)
    monkeypatch.setattr(plus, "_LEAST_ORDERED", 100)
    monkeypatch.setitem(plus.HashGNNPlus.ladders, "temperature", (0.2, 0.25))
    monkeypatch.setitem(plus.HashGNNPlus.if_large, "batches", 4)
    monkeypatch.setattr(scratch, "MANY", 1)
    caplog.set_level(logging.INFO, "hashgnn_tf")
    model = hg.train(walks(), out=tmp_path, bits=32, epochs=3)
    assert "Choosing settings on a sample: 600 users" in caplog.text
    assert caplog.text.count("trial temperature") == 2
    fits = {path.name for path in (tmp_path / "checkpoints").iterdir() if path.is_dir()}
    winner = {"fit", "refit"} if model.tables.order is None else {"order", "order_refit"}
    assert fits == {"sample_fit", "sample_order"} | winner
    assert model.info["validation"]["users"] > 600, "The scoring is chosen on the whole log."
    assert "after" in model.tables.terms
    found = model.recommend_from_history([["50", "7", "120"], ["120", "7", "50"]], 1)
    assert found == [["121"], ["51"]]


@pytest.mark.parametrize("command", ["train", "experiment"])
@pytest.mark.parametrize("given", [{}, {"order": False}, {"order": True}, {"encoder": "sage"}])
def test_a_large_run_that_began_untuned_keeps_its_plan(large, planted, tmp_path, command, given):
    def plan(out):
        if command == "train":
            return planning.for_training(planted, given, None, None, out)
        return planning.for_experiment(paper_split(planted), given, out)

    today, then = plan(None), {"tuned": (), "refit": False, "neighbours": False, "order": False}
    earlier = today._replace(method=dataclasses.replace(today.method, **then | given)).identity()
    del earlier["recipe"]["thinning"], earlier["recipe"]["parameter_servers"]
    journal = {"identity": earlier, "finished": False}
    with mock.patch.object(folder, "read_journal", return_value=journal):
        resumed = plan(tmp_path)
    assert folder.is_same(earlier, resumed.identity())
    assert resumed.method.fanouts == [32, 8]
    assert not folder.is_same(earlier, today.identity())


@pytest.mark.slow
def test_the_whole_log_says_whether_order_can_be_learned(large, monkeypatch):
    from hashgnn_tf.runs import contest

    monkeypatch.setattr(samples, "MOST_USERS", 300)
    monkeypatch.setattr(plus, "_LEAST_ORDERED", 5000)
    monkeypatch.setattr(contest, "_fit", lambda method, name, *_: name)
    rows = walks()
    sessions = pd.DataFrame({"session": rows.users, "item": rows.items}).sort_values("session")
    method, parts, _ = planning.for_training(hg.read_interactions(sessions), {}, None, None, None)
    assert len(samples.dense_sample(parts, 0).train) < 5000
    assert contest.best_fit(method, parts, folder.RunFolder()) == contest.RIVAL
