import numpy as np
import pytest

from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.sampling import baselines, walks
from hashgnn_tf.sampling.batching import Batching
from tests.helpers import from_pairs

ITEMS = {"a": "0123", "b": "012", "c": "3", "d": "9"}
DATA = from_pairs([(user, item) for user, items in ITEMS.items() for item in items])


def test_hits_scores_are_the_leading_singular_vectors():
    matrix = np.zeros((DATA.user_count, DATA.item_count))
    matrix[DATA.users, DATA.items] = 1
    left, _, right = map(np.abs, np.linalg.svd(matrix))
    for found, expected in zip(walks.hits(DATA), (left[:, 0], right[0]), strict=True):
        np.testing.assert_allclose(found, expected / expected.max(), atol=1e-6)


def test_walks_follow_shared_neighbours_and_start_by_centrality(monkeypatch):
    monkeypatch.setattr(walks, "MOST_WALKS", 8000)
    centrality, rng = np.array([1, 0, 0.5, 0.25]), np.random.default_rng(0)
    (_, starts), (going, nodes), *_ = walks.biased_walks(
        DATA.by_user(), DATA.by_item(), centrality, rng
    )
    assert np.bincount(starts).tolist() == [8000, 1, 4000, 2000]
    # a shares three items with b and one with c; d shares none.
    from_a = np.bincount(nodes[starts[going] == 0], minlength=4) / 8000
    assert from_a == pytest.approx(0.85 * np.array([0, 0.75, 0.25, 0]), abs=0.02)
    assert (from_a[0], set(nodes[starts[going] == 2])) == (0, {0})
    assert 3 not in starts[going]


def test_pairs_lie_within_the_window_of_one_walk():
    steps = [(np.array([0, 1]), np.array([20, 0]))]
    steps += [(np.array([1]), np.array([node])) for node in range(1, 8)]
    expected = [(a, b) for a in range(8) for b in range(8) if 0 < abs(a - b) <= 5]
    assert sorted(map(tuple, walks.window_pairs(steps).tolist())) == expected


def test_buckets_join_like_nodes_only():
    rows = Ragged.from_pairs(np.array([0, 0, 2, 2, 3]), np.array([1, 2, 1, 2, 5]), 5)
    buckets = walks.min_hash_buckets(rows, np.random.default_rng(0))
    shared = (buckets[:, None] == buckets[None]).any(axis=2)
    assert np.argwhere(np.triu(shared, 1)).tolist() == [[0, 2]]


def test_line_draws_negatives_by_a_power_of_the_degree():
    data = from_pairs([(str(user), "hit") for user in range(16)] + [("0", "rare")])
    batch = next(iter(baselines.line_batches(data, Batching(17, 500), 0.75)))
    assert (batch["negatives"].numpy() == 1).mean() == pytest.approx(1 / 9, abs=0.01)
