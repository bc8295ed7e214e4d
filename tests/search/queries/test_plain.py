import dataclasses

import numpy as np
import pytest

import hashgnn_tf as hg
from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.search.ranking import ranker
from tests.helpers import from_pairs, from_rows, random_recommender
from tests.shop import ROWS, SCORING, shop


def model_with(**changes):
    return random_recommender(from_rows(ROWS), **SCORING | {"candidates": 6} | changes)


def timeless(picker="hamming"):
    """A user's query is then only the set of their items."""
    scoring = {"cosine": True, "offset_weight": 0.2, "bias_weight": 0.2, "neighbour_weight": 2.0}
    data = from_pairs(sorted({row[:2] for row in ROWS}))
    return random_recommender(data, **scoring, candidates=6, picker=picker)


def assert_same(short, general):
    assert short == general
    assert (short.queries, short.known) == (general.queries, general.known)
    assert all(map(np.array_equal, short.scores, general.scores))


MODELS = {
    "plain": model_with,
    "hamming": lambda: model_with(picker="hamming"),
    "timeless": timeless,
    "timeless, asymmetric": lambda: timeless("asymmetric"),
    "no neighbours": lambda: model_with(neighbour_weight=0.0),
    "growing candidates": lambda: model_with(candidates_per_result=1.5),
    "no codes": lambda: model_with(hashed=False),
    "compressed": lambda: model_with().compress(),
    "times, weights and impressions": lambda: shop(candidates=6),
}


@pytest.mark.filterwarnings("ignore::hashgnn_tf.errors.UnknownIdWarning")
@pytest.mark.parametrize("name", MODELS)
def test_the_short_way_gives_the_general_answer_to_the_bit(monkeypatch, name):
    monkeypatch.setattr(ranker, "_QUERIES_AT_A_TIME", 7)
    model, unfiltered = MODELS[name](), {"block": []}
    histories = [model.item_ids[n : n + n % 4] for n in range(20)]
    for k in (1, 5, 12, len(model.item_ids) + 1):
        for users in ([], model.user_ids[:1], model.user_ids, [*model.user_ids, "ghost"]):
            assert_same(model.recommend(users, k), model.recommend(users, k, **unfiltered))
        for ask in (model.recommend_from_history, model.complete_basket):
            for lists in ([], histories[1:2], histories):
                assert_same(ask(lists, k), ask(lists, k, **unfiltered))


@pytest.mark.parametrize("name", ["plain", "times, weights and impressions"])
def test_a_plain_query_takes_the_short_way(name, monkeypatch):
    model = MODELS[name]()
    users, lists = model.recommend(["u1"], block=[]), model.complete_basket([["i1"]], block=[])
    monkeypatch.setattr(model.engine, "rank", None)
    assert (model.recommend(["u1"]), model.complete_basket([["i1"]])) == (users, lists)


@pytest.mark.parametrize("k", [0, True, 2.0])
def test_the_short_way_checks_k(k):
    with pytest.raises(hg.InputError, match="k must be"):
        model_with().recommend(["u1"], k)


def test_a_stored_user_is_answered_in_one_call(monkeypatch):
    model = timeless()
    expected = model.recommend(["u1"], block=[])
    monkeypatch.setattr(ranker.Ranker, "rank_unseen", None)
    monkeypatch.setattr(model.engine, "rank", None)
    assert model.recommend(["u1"]) == expected
    with pytest.raises(IndexError):
        model.rank_rows(np.array([len(model.user_ids)]), 5)


@pytest.mark.parametrize("name", ["plain", "timeless", "timeless, asymmetric"])
def test_a_user_without_a_vector_gets_popular_items(name):
    model = MODELS[name]()
    model.tables.users.embeddings[:] = 0
    with pytest.warns(hg.errors.UnknownIdWarning):
        assert model.recommend(["u1"], 5).known == [False]


@pytest.mark.parametrize("name", ["plain", "timeless", "timeless, asymmetric"])
def test_a_history_outside_the_catalogue_never_reaches_the_kernels(name):
    tables = MODELS[name]().tables
    seen = Ragged(tables.seen.starts, tables.seen.values + len(tables.item_ids))
    pairs = dataclasses.replace(tables.pairs, seen=seen)
    with pytest.raises(hg.InputError, match="must hold item rows"):
        hg.Recommender(dataclasses.replace(tables, pairs=pairs)).recommend(["u1"])
