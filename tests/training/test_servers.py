import json
import re
import signal

import pytest
from support.cluster import CHIEF, LocalCluster, saved_epoch

import hashgnn_tf as hg
from hashgnn_tf.training import cluster
from tests.helpers import ENVIRONMENT, pairs_of

SETTINGS = {"bits": 32, "epochs": 32, "temperature": 0.25}
# The test's tables are small, and must be sharded all the same.
SMALL_SHARDS = """
from hashgnn_tf.training import servers
servers._LEAST_SHARED_ROWS = 100
"""
TRAIN = SMALL_SHARDS + "from hashgnn_tf.cli.main import main; main()"
ADDRESSES = {"chief": ["a:1"], "worker": ["b:1"], "ps": ["c:1", "d:1"]}


def configure(monkeypatch, kind, addresses=ADDRESSES):
    config = {"cluster": addresses, "task": {"type": kind, "index": 0}}
    monkeypatch.setenv("TF_CONFIG", json.dumps(config))


@pytest.mark.slow
def test_a_worker_rejoins_and_the_run_resumes_after_a_server_is_lost(split, tmp_path):
    log, run = tmp_path / "log.csv", tmp_path / "run"
    log.write_text("user,item\n" + "".join(f"{u},{i}\n" for u, i in pairs_of(split.train)))
    flags = [f"--{name}={value}" for name, value in SETTINGS.items()]
    command, fit = ["-c", TRAIN, "train", log, f"--out={run}", *flags], run / "checkpoints/fit"
    first, second = ("worker", 0), ("worker", 1)

    with LocalCluster(command, tmp_path, environment=ENVIRONMENT) as tasks:
        tasks.wait_for_checkpoint(fit)
        tasks.kill(first)
        tasks.kill(second)
        before = saved_epoch(fit)
        tasks.start(first)
        tasks.start(second)
        rejoined = tasks.wait_for_checkpoint(fit, before)
        tasks.kill(second)
        assert tasks.wait_for_checkpoint(fit, rejoined) < SETTINGS["epochs"]
        tasks.kill(("ps", 1))
        codes = tasks.exit_codes(300)
        assert codes.pop(("ps", 1)) == codes.pop(second) == -signal.SIGKILL
        assert set(codes.values()) == {1}
        assert "Error: A parameter server was lost" in tasks.output()
        assert "Lost /job:worker/replica:0/task:1. The others go on" in tasks.output()
        assert not re.search("Traceback|ERROR:", tasks.output())
        assert "The chief has stopped" in tasks.output(first)

    with pytest.raises(hg.InputError, match="it has parameter_servers=2"):
        hg.train(log, out=run, sampled=True, **SETTINGS)
    last = saved_epoch(fit)
    with LocalCluster(command, tmp_path, environment=ENVIRONMENT) as tasks:
        tasks.wait_until(lambda: "Resuming from" in tasks.output())
        tasks.kill(second)  # The refit and the end of the run must do without it.
        codes = tasks.exit_codes(300)
        assert (codes.pop(second), set(codes.values())) == (-signal.SIGKILL, {0}), tasks.output()
        assert f"Resuming from {fit}/ckpt-{last}" in tasks.output()

    def recall(model):
        return hg.evaluate(model, split.test, ks=[20])["hierarchical"]["recall@20"]

    alone = hg.train(log, sampled=True, **SETTINGS)
    assert recall(hg.Recommender.load(run)) == pytest.approx(recall(alone), rel=0.05)


@pytest.mark.slow
def test_tables_and_their_sums_lie_on_the_servers_and_steps_move_only_rows(tmp_path):
    script = """
import collections, json
import hashgnn_tf as hg
from hashgnn_tf.backend import tf
from hashgnn_tf.data.generate import planted_interactions
from hashgnn_tf.methods.table import choose_method
from hashgnn_tf.runs.opening import serve_if_asked
from hashgnn_tf.training import distribution

serve_if_asked()
data = planted_interactions(400, 600, 12_000, communities=10)
method = choose_method({"sampled": True, "bits": 16}).sized_for(len(data))
with (strategy := distribution.strategy()).scope():
    model = method.build(data)
shards = [one for one in model.variables + model.optimizer.variables if one.shape.rank]
floats = collections.Counter()
for one in shards:
    for shard in getattr(one, "variables", [one]):
        floats[shard.device.split("/device")[0]] += shard.shape.num_elements()
step = tf.function(lambda batch: strategy.run(model.train_step, (batch,)))
graph = step.get_concrete_function(method.draw(data, method.batching()).element_spec).graph
reads = [op.outputs[0] for op in graph.get_operations() if op.type == "ReadVariableOp"]
whole = [one.name for one in reads if one.shape.rank and one.consumers()]
model = hg.train(data, order=True, bits=16, epochs=1, temperature=0.25, refit=False)
warm = hg.train(data, warm_start=hg.train(data, order=False, bits=16, epochs=1, temperature=0.25))
assert warm.info["warm"]
print("found", json.dumps([floats, whole, data.user_count + data.item_count]))
"""
    command = ["-c", SMALL_SHARDS + script]
    with LocalCluster(command, tmp_path, workers=1, environment=ENVIRONMENT) as tasks:
        assert set(tasks.exit_codes(400).values()) == {0}, tasks.output()
        floats, whole, nodes = json.loads(tasks.output(CHIEF).split("found ")[1].splitlines()[0])
    assert sorted(floats) == [f"/job:ps/replica:0/task:{number}" for number in (0, 1)]
    assert sum(floats.values()) == nodes * (16 + 1)
    assert max(floats.values()) < 1.01 * min(floats.values())
    assert whole == []


@pytest.mark.slow
def test_a_large_table_gets_small_shards_and_a_layer_none():
    from hashgnn_tf.backend import tf
    from hashgnn_tf.training.servers import shard_counts

    def counts(*shape):
        return shard_counts(tf.TensorShape(shape), tf.float32, servers=3)

    assert counts(512, 512) == [1, 1]
    assert counts(40_000, 64) == [3, 1]
    assert counts(10**7, 64) == [39, 1]


def test_only_the_chief_goes_through_the_run(monkeypatch):
    assert cluster.parameter_servers() == 0
    for kind in ADDRESSES:
        configure(monkeypatch, kind)
        assert (cluster.role(), cluster.parameter_servers()) == ((1, kind == "chief"), 2)


@pytest.mark.parametrize("lacking", ["chief", "worker"])
def test_servers_need_a_chief_and_a_worker(monkeypatch, lacking):
    configure(monkeypatch, "ps", ADDRESSES | {lacking: []})
    with pytest.raises(hg.InputError, match="needs one chief, and at least one worker"):
        cluster.role()


@pytest.mark.parametrize("settings", [{"method": "mf"}, {"sampled": False}, {"encoder": "gat_v2"}])
def test_what_needs_the_whole_graph_is_refused_at_once(monkeypatch, planted, settings):
    configure(monkeypatch, "chief")
    with pytest.raises(hg.InputError, match="parameter servers, which need sampled training"):
        hg.train(planted, **settings)
