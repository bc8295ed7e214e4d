"""Never regenerate these models or their answers: users' stored models depend on them.

They have every optional part: time, weights, repeats, pairs only seen, attributes and neighbours.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from hashgnn_tf import Recommender
from tests.helpers import from_rows

pytestmark = pytest.mark.filterwarnings("ignore::hashgnn_tf.UnknownIdWarning")
FOLDER = Path(__file__).parent / "format_3"


def answers(model):
    users = ["u1", "u2", "u3", "grump", "ghost"]
    later = model.update(from_rows([("u1", "new", 1.6e9 + 9e4, 2), ("u2", "dud", 1.6e9, 5)]))
    return {
        **{
            search: model.recommend(users, 4, search=search)
            for search in ("hierarchical", "hamming", "asymmetric", "continuous")
        },
        "repeats": model.recommend(users, 4, include_seen=True),
        "where": model.recommend(users, 4, where="genres=Comedy;price<30;added>2020-02-01"),
        "history": model.recommend_from_history([["i3", "i9", "i1", "i3"]], 4),
        "similar": model.similar_items(["i1"], 4),
        "audience": model.audience(["i1"], 4),
        "updated": later.recommend(users, 4),
    }


@pytest.mark.parametrize("name", ["model", "compressed"])
def test_format_3_still_opens(name):
    model = Recommender.load(FOLDER / name)
    expected = json.loads((FOLDER / "answers.json").read_text(encoding="utf-8"))[name]
    for query, found in answers(model).items():
        assert found == expected[query]["ids"], query
        np.testing.assert_allclose(
            np.concatenate(found.scores), expected[query]["scores"], atol=1e-4
        )
    assert model.titles(["i7"]) == ["Film 7, The"]
    assert model.tables.compressed == (name == "compressed")
