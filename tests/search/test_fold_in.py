import numpy as np
import pytest

import hashgnn_tf as hg
from tests.helpers import from_pairs, pairs_of


def community(ids):
    return [int(one[1:]) % 10 for one in ids]


def test_a_trained_users_history_gives_their_own_answer(trained, split):
    history = [item for user, item in pairs_of(split.train) if user == "u5"]
    own, folded = trained.recommend(["u5"]), trained.recommend_from_history([history])
    assert folded == own
    np.testing.assert_allclose(folded.scores, own.scores, atol=1e-5)


def test_users_held_out_of_training_keep_nine_tenths_of_their_recall(trained, split):
    def theirs(part):
        return part.users % 7 == 0

    rest = split.train.select(~theirs(split.train))
    without = hg.train(rest, bits=32, epochs=20, temperature=0.25, depth=2)
    folded = without.update(split.train.select(theirs(split.train)))
    test = split.test.select(theirs(split.test))
    recalls = [hg.evaluate(model, test)["hierarchical"]["recall@20"] for model in (folded, trained)]
    assert recalls[0] >= 0.9 * recalls[1] > 0.3


def test_a_new_item_lands_among_its_users_items(trained):
    updated = trained.update(from_pairs([(f"u{number}", "fresh") for number in range(4, 200, 10)]))
    assert community(updated.similar_items(["fresh"], 5)[0]) == [4] * 5
    assert "fresh" in updated.recommend(["u204"], 30)[0]
    assert "fresh" not in updated.recommend(["u4"], 10**4)[0]
    assert "fresh" not in trained.item_ids


def test_a_new_user_is_served_as_their_history_is(trained):
    history = ["i2", "i12", "i22", "i32"]
    updated = trained.update(from_pairs([("new", item) for item in history]))
    assert community(updated.recommend(["new"], 10)[0]) == [2] * 10
    assert community(trained.recommend_from_history([history], 10)[0]) == [2] * 10


def test_new_interactions_move_a_known_user(trained):
    updated = trained.update(from_pairs([("u1", f"i{number}") for number in range(7, 400, 10)]))
    assert 7 not in community(trained.recommend(["u1"], 10)[0])
    assert 7 in community(updated.recommend(["u1"], 10)[0])


def test_a_chain_of_new_nodes_is_encoded(trained):
    updated = trained.update(from_pairs([("a", "i2"), ("a", "i12"), ("a", "x"), ("b", "x")]))
    assert community(updated.recommend(["b"], 5)[0]) == [2] * 5


def test_an_update_with_nothing_new_changes_nothing(trained, split):
    updated = trained.update(split.train)
    assert updated.recommend(trained.user_ids) == trained.recommend(trained.user_ids)


def test_an_island_of_new_nodes_counts_as_unknown(trained):
    updated = trained.update(from_pairs([("a", "x")]))
    with pytest.warns(hg.UnknownIdWarning):
        assert updated.similar_items(["x"]) == [[]]
    with pytest.warns(hg.UnknownIdWarning):
        assert updated.recommend(["a"], 3) == [updated.item_ids[:3]]
