import json
import os
import re
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

import hashgnn_tf as hg
from hashgnn_tf.data.ragged import pair_keys
from hashgnn_tf.methods.table import choose_method
from hashgnn_tf.sampling.batching import Shard
from hashgnn_tf.training.cluster import role
from tests.helpers import ENVIRONMENT, batches_of, pairs_of, python

pytestmark = pytest.mark.slow
SETTINGS = {"bits": 32, "epochs": 16, "sampled": True, "refit": False}


@pytest.fixture
def start(tmp_path, split):
    """Starts two workers on loopback, each in a folder of its own."""
    log, started = tmp_path / "log.csv", []
    log.write_text("user,item\n" + "".join(f"{u},{i}\n" for u, i in pairs_of(split.train)))

    def start_workers(*own_flags, script=None):
        with (
            socket.create_server(("127.0.0.1", 0)) as a,
            socket.create_server(("127.0.0.1", 0)) as b,
        ):
            cluster = {"worker": [f"127.0.0.1:{one.getsockname()[1]}" for one in (a, b)]}
        flags = [f"--{name}={value}" for name, value in SETTINGS.items()]
        command = (
            ["-c", script] if script else ["-m", "hashgnn_tf", "train", log, "--out=run", *flags]
        )
        for index, own in enumerate(own_flags):
            folder = tmp_path / f"worker{index}"
            folder.mkdir(exist_ok=True)
            config = json.dumps({"cluster": cluster, "task": {"type": "worker", "index": index}})
            started.append(
                subprocess.Popen(
                    [sys.executable, *command, *own],
                    cwd=folder,
                    env={**ENVIRONMENT, "TF_CONFIG": config, "no_proxy": "127.0.0.1"},
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    text=True,
                )
            )
        return started[-2:]

    yield start_workers
    for process in started:
        process.kill()
        process.communicate()


def test_two_workers_resume_after_one_is_killed(start, split, tmp_path):
    run = tmp_path / "worker0/run"
    chief, other = start([], [])
    deadline = time.monotonic() + 300
    while not (run / "checkpoints/fit/checkpoint").exists():
        assert chief.poll() is None, chief.communicate()[1]
        assert time.monotonic() < deadline
        time.sleep(0.005)
    other.kill()
    assert "A worker was lost" in chief.communicate(timeout=300)[1]
    assert chief.returncode == 1

    workers = start([], [])
    (report, log), (silence, other_log) = (one.communicate(timeout=300) for one in workers)
    assert [one.returncode for one in workers] == [0, 0], (log, other_log)
    assert "Resuming from" in log
    assert "validation merit" in other_log
    assert not re.search(r"trial.*step", log + other_log), "The chief remembers the trials."
    events = EventAccumulator(str(run / "tensorboard")).Reload().Tensors("guidance/p")
    assert 0.9 < make_ndarray(events[0].tensor_proto) < 1, "A mean over the workers, not a sum."
    assert (json.loads(report)["out"], silence) == ("run", "")
    assert os.listdir(tmp_path / "worker1") == []

    def recall(model):
        return hg.evaluate(model, split.test, ks=[20])["hierarchical"]["recall@20"]

    temperature = hg.Recommender.load(run).info["recipe"]["temperature"]
    alone = hg.train(tmp_path / "log.csv", temperature=temperature, **SETTINGS)
    assert recall(hg.Recommender.load(run)) == pytest.approx(recall(alone), rel=0.05)


def test_workers_with_other_settings_are_refused(start):
    for worker in start([], ["--seed=1"]):
        assert "not all given the same" in worker.communicate(timeout=300)[1]


def test_a_worker_that_cannot_start_does_not_leave_the_others_waiting(start):
    chief, other = (one.communicate(timeout=300)[1] for one in start([], ["--memory_gib=0.1"]))
    assert "Another worker could not start" in chief
    assert "needs about" in other


def test_workers_get_their_own_shards_and_the_chiefs_checkpoint(start):
    script = """
from pathlib import Path
from hashgnn_tf.backend import tf
from hashgnn_tf.training import distribution
from hashgnn_tf.training.cluster import role
from hashgnn_tf.training.state import TrainingState

with distribution.strategy().scope():
    weight = tf.Variable(1.0)
state = TrainingState([weight], [], None)
if role().is_chief:
    distribution.own_copy(weight).assign(7.0)
    state.resume(Path("kept")).save(1)
    state.resume(Path("kept"))
state.share()
shards = distribution.sharded(lambda shard: tf.data.Dataset.from_tensors(tf.constant(shard)))
print(distribution.own_copy(weight).numpy(), next(iter(shards)).values[0].numpy())
"""
    answers = [one.communicate(timeout=300) for one in start([], [], script=script)]
    assert [out for out, _ in answers] == ["7.0 [0 2]\n", "7.0 [1 2]\n"], answers


def test_mirrored_replicas_train_whole_graphs_and_samples():
    script = """
from hashgnn_tf.backend import tf
import hashgnn_tf as hg
from hashgnn_tf.data.generate import planted_interactions
from hashgnn_tf.data.splits import paper_split
from hashgnn_tf.layers import IdEmbeddings
from hashgnn_tf.training.distribution import sharded

cpu = tf.config.list_physical_devices("CPU")[0]
tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
split = paper_split(planted_interactions(400, 600, 12_000, communities=10))
strategy = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
with strategy.scope():
    for method, sampled in [("popular", None), ("hashnet", False), ("hashgnn", True)]:
        model = hg.train(split.train, method=method, bits=32, epochs=12, sampled=sampled)
        print(hg.evaluate(model, split.test, ks=[20])["hierarchical"]["recall@20"])

    ids = IdEmbeddings(users=9, items=9, width=8)
    step = tf.function(lambda: strategy.run(lambda: ids.rows("user", tf.constant([1]))))
    ops = [op.type for op in step.get_concrete_function().graph.get_operations()]
    assert (ops.count("ResourceGather"), ops.count("ReadVariableOp")) == (2, 0), ops
    shards = sharded(lambda shard: tf.data.Dataset.from_tensors(shard.place))
    assert [int(one) for one in next(iter(shards)).values] == [0, 1]
"""
    result = python("-c", script)
    assert result.returncode == 0, result.stderr
    popular, *learned = map(float, result.stdout.split())
    assert len(learned) == 2
    assert min(learned) > 2 * popular


@pytest.mark.parametrize("method", ["hashgnn", "hashgnn_plus", "pte", "bine"])
def test_shards_split_each_whole_graph_batch(planted, method):
    recipe = choose_method({"method": method, "batch_size": 1001})

    def first_keys(shard):
        batch = next(iter(batches_of(recipe, planted, 0, shard)))
        return pair_keys(batch["user"].numpy(), batch["item"].numpy())

    shards = [first_keys(Shard(place, 2)) for place in (0, 1)]
    assert abs(len(shards[0]) - len(shards[1])) <= 1
    np.testing.assert_array_equal(np.sort(np.concatenate(shards)), first_keys(Shard(0, 1)))


@pytest.mark.parametrize(
    ("cluster", "task", "expected"),
    [
        ({}, {}, (1, True)),
        ({"master": ["a"]}, {"type": "master", "index": 0}, (1, True)),
        ({"worker": ["a", "b"]}, {"type": "worker", "index": 0}, (2, True)),
        ({"worker": ["a", "b"]}, {"type": "worker", "index": 1}, (2, False)),
        ({"chief": ["a"], "worker": ["b", "c"]}, {"type": "worker", "index": 0}, (3, False)),
        ({"chief": ["a"], "worker": ["b"]}, {"type": "chief", "index": 0}, (2, True)),
    ],
)
def test_the_role_in_a_cluster(monkeypatch, cluster, task, expected):
    monkeypatch.setenv("TF_CONFIG", json.dumps({"cluster": cluster, "task": task}))
    assert role() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{worker}", "Expecting"),
        ("[]", "list"),
        ('{"cluster": {"worker": ["a", "b"]}}', "lacks 'task'"),
        ('{"cluster": {"worker": "a:1"}, "task": {"type": "worker", "index": 0}}', "in lists"),
        (
            '{"cluster": {"worker": ["a", "b"]}, "task": {"type": "worker", "index": 2}}',
            "no worker 2",
        ),
        ('{"cluster": {"x": ["a", "b"]}, "task": {"type": "x", "index": 0}}', "not x"),
    ],
)
def test_a_wrong_tf_config_is_explained(monkeypatch, text, cause):
    monkeypatch.setenv("TF_CONFIG", text)
    with pytest.raises(hg.InputError, match=f"TF_CONFIG.*{cause}"):
        role()
