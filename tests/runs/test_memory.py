import re

import pytest

import hashgnn_tf as hg
from hashgnn_tf.data.generate import ALIBABA
from hashgnn_tf.methods.base import Size
from hashgnn_tf.methods.table import choose_method
from hashgnn_tf.runs import memory

LARGE = Size(*ALIBABA)


def test_a_run_that_cannot_fit_is_refused_before_anything_is_written(
    planted, tmp_path, monkeypatch
):
    monkeypatch.setattr(memory, "free_bytes", lambda: 2**28)
    with pytest.raises(hg.TrainingError, match="0.25 GiB is free"):
        hg.train(planted, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_advice_of_a_refusal_works():
    whole = choose_method({"sampled": False}, LARGE)
    with pytest.raises(hg.TrainingError, match="Try --sampled") as refusal:
        memory.check_memory(whole, LARGE, 15)
    memory.check_memory(choose_method({"sampled": True}, LARGE), LARGE, 15)
    allowance = re.search(r"--memory_gib=(\d+\.\d+)", str(refusal.value))[1]
    memory.check_memory(whole, LARGE, float(allowance))


@pytest.mark.parametrize(
    ("settings", "floats"),
    [
        ({"sampled": False, "negatives": 16_384}, 350_000 * 16_384),
        ({"sampled": True, "negatives": 16_384, "batch_size": 10**5}, 10**5 * 16_384),
        ({"method": "hashgnn", "sampled": True, "negatives": 500, "batch_size": 10**5}, 32e8),
    ],
)
def test_the_negatives_count(settings, floats):
    size = Size(350_000, 40_000, 4_000_000)
    assert memory.bytes_needed(choose_method(settings, size), size) > 4 * floats


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "used"),
    [
        ("0::/job/step", "job", "memory.max", "anon"),
        ("0::/", ".", "memory.max", "anon"),
        ("5:cpu:/job\n4:memory:/docker/abc", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_control_groups_limit_counts(tmp_path, monkeypatch, membership, folder, limit, used):
    (tmp_path / "cgroup").write_text(membership + "\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    (tmp_path / folder).mkdir(exist_ok=True)
    (tmp_path / folder / "memory.stat").write_text(f"file 900\n{used} 300\n")
    (tmp_path / folder / limit).write_text("1000\n")
    assert memory.free_bytes() == 700
    (tmp_path / folder / limit).write_text("max\n")
    assert memory.free_bytes() > 2**20
