"""The compiled steps from a history to its query, each against its plain definition."""

import numpy as np
import pytest

from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.evaluation.metrics import find_hits
from hashgnn_tf.search.model.order import OrderEncoder
from hashgnn_tf.search.model.pairs import history_pairs
from hashgnn_tf.search.scoring import Scoring


def unit(rows):
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-6)


@pytest.mark.parametrize("basket", [False, True])
def test_a_history_keeps_each_known_item_at_its_last_place(basket):
    rng = np.random.default_rng(0)
    histories = [rng.integers(-1, 2 + n // 2, n).tolist() for n in (0, *range(40), 0, 3000)]
    histories += [[-1, -1], [2**31 - 1, 0]]
    pairs = history_pairs([i for one in histories for i in one], [*map(len, histories)], basket)
    for q, history in enumerate(histories):
        own, newest_first = pairs.take(np.array([q])), [*dict.fromkeys(history[::-1])]
        newest_first = [item for item in newest_first if item >= 0]
        items = sorted(newest_first)
        assert own.seen.values.tolist() == items
        assert own.repeat_count.tolist() == [history.count(item) for item in items]
        assert own.position.tolist() == [newest_first.index(i) * (not basket) for i in items]


@pytest.mark.parametrize("lengths", [[2, 2], [-1, 4]])
def test_lengths_that_do_not_fit_are_refused(lengths):
    with pytest.raises(IndexError, match="longer than their items"):
        history_pairs(np.arange(3), lengths)


def test_an_order_encoder_reads_a_table_by_row():
    rng = np.random.default_rng(0)
    encoder = OrderEncoder(*(rng.standard_normal((n, 8), np.float32) for n in (3, 8, 8)))
    table, rows = rng.standard_normal((5, 8), np.float32), np.array([4, 0, 4, 2])
    starts, positions = np.array([0, 2, 4]), np.array([1, 0, 0, 7])
    found = encoder.sums(starts, table, positions, rows)
    np.testing.assert_array_equal(found, encoder.sums(starts, table[rows], positions))
    with pytest.raises(IndexError, match="the table lacks"):
        encoder.sums(starts, table, positions, rows + 1)


@pytest.mark.parametrize("gain", [1e-6, 0.1, 1.5, 8, 1e6])
def test_squashing_is_tanh_to_the_last_digits(gain):
    sums = np.random.default_rng(0).standard_normal((2000, 27), np.float32)
    sums[0] = 0
    found = Scoring(gain=gain, filter_rank=3).squash(sums)
    exact = np.tanh(gain * 24**0.5 * unit(sums[:, :24].astype(np.float64)))
    np.testing.assert_allclose(found[:, :24], exact, rtol=1e-6)
    np.testing.assert_array_equal(found[:, 24:], sums[:, 24:])


@pytest.mark.parametrize("users", [False, True])
@pytest.mark.parametrize("cosine", [False, True])
@pytest.mark.parametrize("share", [0, 0.25, 1])
def test_embeddings_blend_signs_and_scale_the_filter(users, cosine, share):
    values = np.random.default_rng(0).standard_normal((50, 20), np.float32)
    values[0], values[1, :16], values[2, 16:] = 0, 0, 0
    before = values.copy()
    scoring = Scoring(cosine=cosine, code_share=share, filter_rank=4, filter_weight=0.3)
    nodes = scoring.nodes(values, values, users=users)
    z, filtered = values[:, :16], values[:, 16:]
    blend = (1 - share) * z + share * np.where(z >= 0, 1, -1)
    parts = unit(blend) if cosine else blend, 0.3 * unit(filtered) if users else filtered
    np.testing.assert_allclose(nodes.embeddings[1:], np.hstack(parts)[1:], rtol=1e-5)
    assert not nodes.embeddings[0].any()
    np.testing.assert_array_equal(np.unpackbits(nodes.codes, 1, bitorder="little"), z >= 0)
    np.testing.assert_array_equal(values, before)


def test_tables_of_order_that_do_not_match_are_refused():
    gates, square = np.ones((3, 8), np.float32), np.ones((8, 8), np.float32)
    with pytest.raises(ValueError, match="do not match"):
        OrderEncoder(gates, square, square[:4])
    with pytest.raises(IndexError, match="the table lacks"):
        OrderEncoder(gates, square, square).sums([0, 1], square[:1, :4], [0])


def test_hits_are_the_entries_of_each_users_own_list():
    rng = np.random.default_rng(0)
    wanted = rng.random((60, 30)) < np.linspace(0, 1, 60)[:, None]
    ranked = rng.integers(-1, 30, (60, 40))
    expected = np.take_along_axis(wanted, ranked, 1) & (ranked >= 0)
    found = find_hits(ranked, Ragged.from_pairs(*np.nonzero(wanted), 60))
    np.testing.assert_array_equal(found, expected)
