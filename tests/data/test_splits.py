import dataclasses

import numpy as np
import pytest

from hashgnn_tf import InputError
from hashgnn_tf.data import splits
from hashgnn_tf.data.filters import k_core
from tests.helpers import from_pairs, pairs_of


def all_pairs(split):
    return pairs_of(split.train) + pairs_of(split.validation) + pairs_of(split.test)


def test_the_paper_split_is_a_partition_in_the_papers_shares(planted, split):
    assert sorted(all_pairs(split)) == sorted(pairs_of(planted))
    assert np.abs(split.test.user_degrees() - 0.3 * planted.user_degrees()).max() < 1
    assert len(split.validation) / len(planted) == pytest.approx(0.07, abs=0.005)
    assert split.train.user_degrees().min() >= 1


def test_the_seed_fixes_the_split(planted, split):
    assert all_pairs(splits.paper_split(planted, 0)) == all_pairs(split)
    assert all_pairs(splits.paper_split(planted, 1)) != all_pairs(split)


def test_the_standard_split_keeps_the_given_test_part():
    train = from_pairs([("a", str(item)) for item in range(20)])
    split = splits.standard_split(train, from_pairs([("a", "3"), ("a", "new"), ("b", "3")]))
    assert pairs_of(split.test) == [("a", "new"), ("b", "3")]
    assert (len(split.train), len(split.validation)) == (18, 2)


def test_every_split_remembers_the_rating_filter(planted_with_times):
    data = dataclasses.replace(planted_with_times, min_rating=4.0)
    given = splits.standard_split(data, from_pairs([("a", "b")]))
    for split in (given, splits.paper_split(data), splits.time_split(data)):
        assert split.train.min_rating == 4


def test_the_time_split_never_learns_from_the_future(planted_with_times):
    split = splits.time_split(planted_with_times)
    assert split.train.times.max() < split.validation.times.min()
    assert split.validation.times.max() < split.test.times.min()
    assert len(split.test) / len(planted_with_times) == pytest.approx(0.2, abs=0.01)
    assert splits.time_split(
        planted_with_times, planted_with_times.times[-5]
    ).test.times.tolist() == [*planted_with_times.times[-5:]]
    with pytest.raises(InputError, match="would be empty"):
        splits.time_split(planted_with_times, 0)
    with pytest.raises(InputError, match="no time column"):
        splits.time_split(from_pairs([("a", "b")]))


def test_the_k_core_is_peeled_until_it_holds():
    square = [("a", "x"), ("a", "y"), ("b", "x"), ("b", "y")]
    core = k_core(from_pairs([*square, ("b", "z"), ("c", "z"), ("c", "w")]), 2)
    assert pairs_of(core) == square
    assert (core.user_count, core.item_count) == (2, 2)
