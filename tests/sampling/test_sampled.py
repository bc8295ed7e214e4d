import dataclasses

import numpy as np
import pandas as pd
import pytest

import hashgnn_tf as hg
from hashgnn_tf import layers
from hashgnn_tf.backend import tf
from hashgnn_tf.data.ragged import Ragged, pair_keys
from hashgnn_tf.data.reading.attributes import attach_attributes
from hashgnn_tf.encoding import exact
from hashgnn_tf.encoding.outputs import read_outputs
from hashgnn_tf.layers.graph import NODE_SETS
from hashgnn_tf.layers.subgraph import estimated_sums
from hashgnn_tf.methods.base import Size
from hashgnn_tf.methods.table import choose_method
from hashgnn_tf.sampling.batching import Shard, steps_per_epoch
from hashgnn_tf.sampling.neighbours import NeighbourSampler, SubgraphSampler
from hashgnn_tf.sampling.subgraphs import batch_nodes
from tests.helpers import batches_of, from_pairs

pytestmark = pytest.mark.slow
SEED = tf.constant([1, 2], tf.int64)
BOTH = ["hashgnn", "hashgnn_plus"]


def recipe_for(data, **settings):
    return choose_method(dict(sampled=True, bits=32, **settings)).sized_for(len(data))


def ids_of(batch, name):
    return batch["graph"].node_sets[name]["id"].numpy()


def keys_of(batch):
    return pair_keys(*(ids_of(batch, name)[batch[name]] for name in NODE_SETS))


def test_neighbours_are_distinct_and_equally_likely():
    lists = Ragged(np.array([0, 7, 7, 9]), np.array([*range(10, 17), 3, 4], np.int32))
    owners, drawn = NeighbourSampler(lists)(tf.constant([0] * 7000 + [1, 2]), 3, SEED)
    assert owners.numpy().tolist() == [*np.arange(7000).repeat(3), 7001, 7001]
    assert drawn.numpy()[-2:].tolist() == [3, 4]
    assert (np.diff(drawn.numpy()[:-2].reshape(-1, 3)) > 0).all()
    np.testing.assert_allclose(np.bincount(drawn[:-2])[10:], 3000, rtol=0.05)


def test_a_hub_costs_no_more_than_its_sample():
    data = from_pairs([(str(user), "hub") for user in range(5000)])
    roots = {"user": tf.constant([0]), "item": tf.constant([0])}
    graph = SubgraphSampler(data, [4, 2])(roots, SEED)
    assert int(graph.edge_sets["to_item"].total_size) == 4
    assert int(graph.node_sets["user"].total_size) in (4, 5)
    ones = {name: tf.ones([nodes.total_size, 1]) for name, nodes in graph.node_sets.items()}
    assert estimated_sums(graph, ones)["item"].numpy().tolist() == [[5000]]


CASES = [
    {"method": "hashgnn"},
    {"method": "hashgnn", "aggregator": "concat", "depth": 3},
    {"method": "hashgnn_plus", "depth": 1},
    {"method": "hashgnn_plus", "depth": 3},
]


@pytest.fixture(scope="module", params=CASES, ids=str)
def model(request, planted):
    table = pd.DataFrame({"item": planted.item_ids[::2]})
    table["kind"] = [f"k{number % 7}" for number in range(len(table))]
    data = attach_attributes(planted, None, table)
    built = recipe_for(data, **request.param).build(data)
    kernel = built.features.kernels["item"]
    kernel.assign(np.random.default_rng(0).normal(0, 0.1, kernel.shape))
    return built, request.param.get("depth", 2)


def test_a_sample_of_every_edge_gives_the_whole_graphs_states_and_gradients(model, planted):
    (model, depth), roots = model, {"user": tf.constant([5, 2]), "item": tf.constant([9, 0, 30])}

    def run(graph, rows):
        with tf.GradientTape() as tape:
            states = layers.graph.states_of(model.encoder(model.features(graph)))
            picked = tf.concat([tf.gather(states[name], rows[name]) for name in NODE_SETS], 0)
            loss = tf.reduce_sum(tf.sin(picked))
        return [picked, *map(tf.convert_to_tensor, tape.gradient(loss, model.features.weights))]

    sample = SubgraphSampler(planted, [10**4] * depth)(roots, SEED)
    found = run(sample, {"user": [0, 1], "item": [0, 1, 2]})
    for one, expected in zip(found, run(layers.build_graph(planted), roots), strict=True):
        np.testing.assert_allclose(one, expected, atol=1e-4)


def test_chunked_propagation_is_exact(model, planted, monkeypatch):
    monkeypatch.setattr(exact, "_CHUNK_FLOATS", 130 * 32)
    thinned = planted.select(planted.items != 3)
    everyone = {name: np.arange(len(planted.ids(name))) for name in NODE_SETS}
    found = exact.exact_outputs(model[0], thinned, everyone)
    expected = read_outputs(model[0], thinned)
    for name in NODE_SETS:
        np.testing.assert_allclose(found.z[name], expected.z[name], atol=1e-3)
        np.testing.assert_allclose(found.messages[name], expected.messages[name], atol=1e-3)


@pytest.mark.parametrize("method", BOTH)
def test_an_epoch_has_each_pair_once_over_all_shards_and_resumes(planted, method):
    recipe = recipe_for(planted, method=method, batch_size=2000)
    steps = steps_per_epoch(len(planted), 2000)
    shards = [list(batches_of(recipe, planted, 0, Shard(n, 2)).take(steps + 1)) for n in (0, 1)]
    keys = np.concatenate([keys_of(batch) for shard in shards for batch in shard[:steps]])
    np.testing.assert_array_equal(np.sort(keys), np.sort(pair_keys(planted.users, planted.items)))
    resumed = next(iter(batches_of(recipe, planted, 1, Shard(1, 2))))
    np.testing.assert_array_equal(ids_of(resumed, "item"), ids_of(shards[1][steps], "item"))
    assert not np.array_equal(keys_of(resumed), keys_of(shards[1][0]))


def test_a_users_own_items_are_never_their_negatives(planted):
    has = np.zeros((planted.user_count, planted.item_count), bool)
    has[planted.users, planted.items] = True
    batch = next(iter(batches_of(recipe_for(planted, method="hashgnn"), planted)))
    users, negatives = ids_of(batch, "user")[batch["user"]], batch["negatives"].numpy()
    assert 0 < (negatives < 0).mean() < 0.2
    assert not has[users[:, None], ids_of(batch, "item")[negatives]][negatives >= 0].any()

    batch = next(iter(batches_of(recipe_for(planted, negatives=100), planted)))
    users, groups = np.unique(batch["user"]), ids_of(batch, "item")[batch["negatives"]]
    owned = has[ids_of(batch, "user")[users, None], groups[users % len(groups)]]
    assert len(groups) > 1
    assert sorted(batch["own"].numpy().tolist()) == np.argwhere(owned).tolist()


def test_a_hidden_pair_stays_only_for_a_node_that_has_nothing_else():
    data = from_pairs([("a", "x"), ("a", "y"), ("b", "y")])
    roots = {"user": tf.constant([0]), "item": tf.constant([0])}
    graph = SubgraphSampler(data, [5])(roots, SEED, hidden=tf.constant([0], tf.int64))

    def senders(edges, name):
        return graph.node_sets[name]["id"].numpy()[graph.edge_sets[edges].adjacency.source].tolist()

    assert (senders("to_user", "item"), senders("to_item", "user")) == ([1], [0])


@pytest.mark.parametrize("method", BOTH)
def test_a_step_changes_only_the_rows_of_its_subgraph(planted, method):
    recipe = recipe_for(planted, method=method, batch_size=8, fanout=2)
    model, batches = recipe.build(planted), iter(batches_of(recipe, planted))
    model.train_step(next(batches))
    before, batch = model.features.tables["item"].numpy(), next(batches)
    model.train_step(batch)
    changed = np.flatnonzero((model.features.tables["item"].numpy() != before).any(axis=1))
    assert 0 < len(changed) < 100
    assert set(changed) <= set(ids_of(batch, "item"))


@pytest.mark.parametrize(
    "settings",
    [{"method": "hashgnn"}, {"temperature": 0.25, "depth": 2, "hide_batch": True, "refit": False}],
)
def test_sampled_training_is_about_as_good(split, settings):
    def recall(sampled):
        model = hg.train(split.train, bits=32, epochs=15, sampled=sampled, **settings)
        return hg.evaluate(model, split.test, ks=[20])["hierarchical"]["recall@20"]

    assert recall(True) > 0.9 * recall(False)


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.filterwarnings("ignore::hashgnn_tf.errors.UnknownIdWarning")
def test_a_single_pair(method):
    model = hg.train(from_pairs([("a", "x")]), method=method, sampled=True, epochs=1)
    assert list(model.recommend(["a"])) == [[]]


def test_the_hash_layer_is_standardised_by_many_nodes_however_small_the_batch(planted):
    nodes = batch_nodes(
        planted, recipe_for(planted, method="hashgnn", batch_size=1).batching(), True
    )
    assert len(nodes["user"]) > 0.9 * planted.user_count
    assert len(nodes["item"]) == planted.item_count


def test_a_new_item_gets_its_communitys_code(planted):
    items = [*planted.item_ids, "i1003"]
    table = pd.DataFrame({"item": items, "kind": [f"k{int(one[1:]) % 10}" for one in items]})
    settings = {"epochs": 8, "temperature": 0.25, "hide_batch": True, "refit": False}
    model = hg.train(planted, item_attributes=table, sampled=True, **settings)
    assert {int(one[1:]) % 10 for one in model.similar_items(["i1003"], 10)[0]} == {3}


def test_size_chooses_and_the_flag_overrides():
    def chosen(size, **settings):
        return choose_method(settings, size)

    small, large = Size(30_000, 40_000, 10**6), Size(601_946, 4_167_708, 28_489_957)
    assert chosen(small) == chosen(large, sampled=False)
    assert not chosen(small).fanout
    plus, paper = chosen(large), chosen(large, method="hashgnn")
    assert (plus.fanouts, set(plus.tuned)) == ([32, 2], {"temperature"})
    assert (plus.refit, plus.neighbours, plus.uses_order) == (True, True, True)
    assert (paper.fanouts, paper.tuned, paper.refit) == ([32, 8], (), False)
    assert chosen(Size(10**6, 10, 10**6), method="hashgnn", depth=4).fanouts == [32, 8, 2, 1]
    assert dataclasses.replace(chosen(small, sampled=True), fanout=4) == chosen(small, fanout=4)
    assert chosen(small, sampled=True).refit
    assert chosen(large, method="hashgnn", refit=True, depth=1).refit
    assert not chosen(large, method="mf").fanout


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "mf", "sampled": True},
        {"method": "lsh", "fanout": 3},
        {"encoder": "gat_v2", "sampled": True},
        {"method": "hashgnn", "literal": True, "sampled": True},
        {"sampled": False, "fanout": 3},
    ],
)
def test_what_cannot_be_sampled_says_so(planted, settings):
    with pytest.raises(hg.InputError, match="(?i)sampled training"):
        hg.train(planted, **settings)
