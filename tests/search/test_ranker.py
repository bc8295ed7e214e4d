import numpy as np
import pytest

from hashgnn_tf.data.ragged import Ragged, starts_of
from hashgnn_tf.search.codes import pack_signs
from hashgnn_tf.search.ranker import SEARCHES, Ranker


@pytest.mark.parametrize("search", SEARCHES)
def test_pair_scores_are_those_of_rank(search):
    rng = np.random.default_rng(0)
    table, queries = (rng.standard_normal((n, 40), np.float32) for n in (700, 9))
    offsets = rng.integers(0, 200, 700).astype(np.uint8)
    ranker = Ranker(pack_signs(table[:, :32]), offsets, table, rng.random(700))
    codes = pack_signs(queries[:, :32])
    rows, scores = ranker.rank(codes, queries, Ragged.empty(9), 30, search=search)
    items = Ragged(starts_of(np.full(9, 30)), rows.ravel())
    found = ranker.pair_scores(codes, queries, items, search=search)
    np.testing.assert_array_equal(found, scores.ravel(), strict=True)
