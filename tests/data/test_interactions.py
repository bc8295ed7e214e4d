import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hashgnn_tf.data.interactions import Interactions, concatenate

IDS = np.array(list("abc"), object)
ROWS = st.lists(
    st.tuples(st.integers(0, 2), st.integers(0, 2), st.integers(0, 9), st.integers(1, 3)),
    min_size=1,
    max_size=20,
)


def log(rows):
    users, items, times, weights = np.array(rows, np.int32).T
    return Interactions(IDS, IDS, users, items, times * 1.0, weights=weights.astype(np.float32))


def rows_of(data):
    rows = data.with_repeats()
    return sorted(zip(rows.users, rows.items, rows.times, rows.weights, strict=True))


@given(ROWS, ROWS)
def test_no_row_is_lost_with_its_repeats(first, second):
    data = concatenate([log(first).without_repeats(), log(second).without_repeats()])
    assert rows_of(data) == sorted(first + second)
    data = data.without_repeats()
    assert rows_of(data) == sorted(first + second)
    earliest = {(user, item): time for user, item, time, _ in sorted(first + second, reverse=True)}
    assert dict(zip(zip(data.users, data.items, strict=True), data.times, strict=True)) == earliest
    assert len(data) == len(earliest)
    picked = data.select(np.flatnonzero(data.users != 1)[::-1])
    assert rows_of(picked) == sorted(row for row in first + second if row[0] != 1)
