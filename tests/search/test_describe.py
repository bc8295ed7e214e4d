"""Attributes in a model, and in its updates."""

import numpy as np
import pandas as pd
import pytest

from hashgnn_tf import Recommender
from tests.helpers import from_rows
from tests.shop import CATALOGUE, shop

pytestmark = pytest.mark.filterwarnings("ignore::hashgnn_tf.UnknownIdWarning")
MODEL = shop()


def test_values_follow_their_items_through_updates_and_saves(tmp_path):
    rush = from_rows([(f"u{n}", item, 1.6e9, 5) for n in range(9) for item in ("i6", "new")])
    MODEL.update(rush).save(tmp_path)
    model = Recommender.load(tmp_path)
    assert model.item_ids[:40] != MODEL.item_ids
    assert model.titles([*CATALOGUE.item_id, "new"]) == [*CATALOGUE.Title, None]
    assert model.attributes(["i6"])[0]["genres"] == ["Comedy", "Drama"]


def test_an_update_replaces_only_the_columns_and_items_that_it_has():
    changes = pd.DataFrame({"id": ["i1", "i2"], "genres": ["Noir; War", ""], "size": ["S", "L"]})
    model = MODEL.update(item_attributes=changes)
    (one, two, three), old = (m.attributes(["i1", "i2", "i3"]) for m in (model, MODEL))
    assert one == old[0] | {"genres": ["Noir", "War"], "size": ["S"]}
    assert ("genres" in two, two["price"], three) == (False, ["$2.50"], old[2])
    assert model.recommend(["ghost"], where="genres=Noir") == [["i1"]]
    assert model.recommend(model.user_ids) == MODEL.recommend(model.user_ids)


@pytest.mark.parametrize(
    ("text", "title"),
    [
        ("1::Up (2009)::Kids\n2::Heat (1995)::Kids\n", "Up (2009)"),
        ("id,Description,product_name\n1,Long,A|B\n2,Longer,C\n", "A|B"),
        ("StockCode,Description\n1,1984\n2,1985\n", "1984"),
        ("id,colour,colour\n1,red,\n2,blue,\n", None),
    ],
)
def test_which_column_has_the_titles(untrained, tmp_path, text, title):
    (tmp_path / "items").write_text(text)
    assert untrained.update(item_attributes=tmp_path / "items").titles(["1"]) == [title]


@pytest.mark.parametrize("column", ["kind", "weight"])
def test_a_new_item_is_coded_like_those_that_share_its_values(column, caplog):
    items = MODEL.item_vectors()
    sides = items.embeddings[:, 0] > 0
    cells = {"kind": np.where(sides, "up", "down"), "weight": items.embeddings[:, 0]}[column]
    model = shop(catalogue=pd.DataFrame({"id": items.ids, column: cells}))
    new = pd.DataFrame(
        {"id": ["a", "b", "c"], column: [*cells[[sides.argmax(), sides.argmin()]], None]}
    )
    model = model.update(item_attributes=new)
    found = model.item_vectors(["a", "b", "c"])
    assert found.known.tolist() == [True, True, False]
    assert found.embeddings[0, 0] > found.embeddings[1, 0] + 0.1
    assert "no code until they have interactions: 'c'." in caplog.text
    assert model.recommend_from_history([["a"]]).known == [True]

    swapped = model.update(item_attributes=new.assign(id=["b", "a", "c"]))
    assert swapped.item_vectors(["a"]).embeddings[0, 0] < found.embeddings[0, 0] - 0.1


def test_a_new_user_of_a_new_item_is_known_through_its_attributes():
    rows, table = (
        from_rows([("new", "fresh", 1.6e9, 1)]),
        pd.DataFrame({"id": ["fresh"], "genres": "War"}),
    )
    assert MODEL.update(rows).recommend(["new"]).known == [False]
    assert MODEL.update(rows, item_attributes=table).recommend(["new"]).known == [True]
