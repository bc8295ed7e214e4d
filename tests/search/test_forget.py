import numpy as np
import pandas as pd
import pytest

from hashgnn_tf import InputError, Recommender, UnknownIdWarning
from tests.helpers import from_rows, pairs_of
from tests.shop import CATALOGUE, DISLIKED, ROWS, had, shop

USER, ITEM, HATED = "secret-user", "secret-item", "secret-dud"
MORE = [(USER, "i1", 1.5999e9, 9), (USER, "rare", 1.5999e9, 1), ("fan", ITEM, 1.5999e9, 1)]
MORE += [(f"u{n}", ITEM, 1.5999e9, 3) for n in range(5)]
DESCRIBED = pd.DataFrame(
    {
        "item_id": [ITEM, "rare"],
        "Title": ["secret-title", "Rare"],
        "genres": ["War|secret-genre", ""],
        "seller": ["u1", USER],
        "sequel": ["i1", ITEM],
    }
)


def secretive(**scoring):
    disliked = [*DISLIKED, (USER, "secret-dislike"), (USER, "i2"), ("u9", ITEM), ("u9", HATED)]
    return shop(ROWS + MORE, disliked, pd.concat([CATALOGUE, DESCRIBED]), **scoring)


def bytes_in(folder):
    return b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize("linear", [True, False])
def test_no_file_has_the_ids_or_their_vectors(tmp_path, linear):
    before = secretive(linear=linear)
    before.save(tmp_path)
    own = [before.user_vectors([USER]), before.item_vectors([ITEM]), before.item_vectors(["rare"])]
    traces = [b"secret", *(one.embeddings.tobytes() for one in own)]
    assert all(trace in bytes_in(tmp_path) for trace in traces)
    before.forget([USER], [ITEM, HATED]).save(tmp_path, overwrite=True)
    assert not any(trace in bytes_in(tmp_path) for trace in traces)

    after, never = Recommender.load(tmp_path), shop(linear=linear)
    for part in (lambda data: data, lambda data: data.only_seen):
        left, expected = (set(pairs_of(part(m.tables.interactions()))) for m in (after, never))
        assert left == expected
    assert after.item_ids == [*never.item_ids, "rare"]
    assert after.attributes(never.item_ids) == never.attributes(never.item_ids)
    with pytest.warns(UnknownIdWarning):
        assert after.recommend([USER, "fan", "u1"]).known == [False, False, True]


def test_those_who_had_a_forgotten_item_are_recoded():
    model = shop()
    later = model.update(from_rows([(user, ITEM, model.tables.clock, 9) for user in ("u1", "u2")]))
    vectors = [
        m.user_vectors(["u1", "u2"]).embeddings for m in (model, later, later.forget(items=[ITEM]))
    ]
    assert not np.allclose(vectors[0], vectors[1], atol=1e-2)
    np.testing.assert_allclose(vectors[0], vectors[2], atol=1e-5)


def test_only_the_items_of_a_forgotten_user_are_recoded():
    model = shop()
    old, new = (m.item_vectors(model.item_ids).embeddings for m in (model, model.forget(["u1"])))
    assert set(np.array(model.item_ids)[(old != new).any(axis=1)]) == had("u1")


def test_a_value_that_only_looks_like_the_id_stays():
    model = shop([*ROWS, ("War", "i1", 1.6e9, 1)]).forget(["War"])
    assert model.attributes(["i3"])[0]["genres"] == ["War"]


def test_mistakes():
    model = shop()
    with pytest.warns(UnknownIdWarning, match="'ghost'"):
        assert model.forget(["ghost"]).recommend(["u1"]) == model.recommend(["u1"])
    with pytest.raises(InputError, match="Name the users"):
        model.forget()
    with pytest.raises(InputError, match="without users or items"):
        model.forget(items=model.item_ids)
