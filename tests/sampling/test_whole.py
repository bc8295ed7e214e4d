import collections
import itertools

import numpy as np
import pytest

from hashgnn_tf.backend import tf
from hashgnn_tf.layers.graph import build_graph
from hashgnn_tf.sampling import whole
from hashgnn_tf.sampling.batching import Batching
from hashgnn_tf.sampling.negatives import SharedItemSampler, UnseenItemSampler
from hashgnn_tf.training import batches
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


@pytest.mark.parametrize("make", [whole.triplets, whole.shared_negatives])
@pytest.mark.parametrize(("batch_size", "hidden"), [(3, True), (5, False)])
def test_a_batch_hides_its_own_edges_unless_it_is_most_of_the_graph(make, batch_size, hidden):
    dataset = make(SMALL, Batching(batch_size, 2, 0), hide=True)
    batch, ends = next(iter(dataset)), build_graph(SMALL).edge_sets["interacts"].adjacency
    assert ("hidden" in batch) == hidden
    if hidden:
        found = [tf.gather(end, batch["hidden"]) for end in (ends.source, ends.target)]
        np.testing.assert_array_equal(found, [batch["user"], batch["item"]])
