import logging
import sys

import numpy as np
import pandas as pd
import pytest

import hashgnn_tf as hg
from hashgnn_tf.data.reading import text_columns
from hashgnn_tf.runtime import scratch
from tests.faults import files_of_at_most
from tests.helpers import python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Arrays are mapped on Linux alone.")
FLOATS = 2**21  # The least that are mapped.


@pytest.fixture
def held():
    """Tells how many more bytes are mapped than before the test."""
    from hashgnn_tf.runtime import file_allocator

    before = file_allocator.mapped_bytes()
    return lambda: file_allocator.mapped_bytes() - before


def test_large_arrays_are_mapped_for_as_long_as_they_live(held):
    with scratch.mapped():
        small, zeros, ones = np.ones(FLOATS - 1, "f4"), np.zeros(FLOATS, "f4"), np.ones(FLOATS)
    outside = ones + 1
    assert held() == zeros.nbytes + ones.nbytes
    scratch.set_aside()
    assert (small.sum(), zeros.any(), ones.sum()) == (FLOATS - 1, False, outside.sum() / 2)
    del zeros, ones
    assert held() == 0


def test_a_small_job_maps_nothing(held):
    with scratch.mapped(scratch.MANY - 1):
        array = np.ones(FLOATS)
    assert held() == 0 < array.nbytes


def test_a_mapped_array_can_grow_and_shrink(held):
    with scratch.mapped():
        array = np.arange(FLOATS, dtype=np.int32)
    array.resize(2 * FLOATS, refcheck=False)
    assert held() == array.nbytes
    np.testing.assert_array_equal(array[FLOATS - 2 : FLOATS + 1], [FLOATS - 2, FLOATS - 1, 0])
    array.resize(3, refcheck=False)
    assert (held(), array.tolist()) == (0, [0, 1, 2])


def test_an_error_outlives_the_arrays_that_it_frees(held):
    with pytest.raises(ValueError, match="broadcast"), scratch.mapped():
        _ = np.ones(FLOATS) + np.ones(FLOATS + 1)
    assert held() == 0


@pytest.mark.parametrize("folder", ["/no/such/folder", "/dev/shm"])
def test_without_a_folder_on_a_disk_arrays_take_memory(held, monkeypatch, caplog, folder):
    monkeypatch.setenv("TMPDIR", folder)
    scratch._folder.cache_clear()
    with caplog.at_level(logging.WARNING), scratch.mapped():
        array = np.ones(FLOATS)
    assert (held(), array.sum(), scratch.maps(10**9)) == (0, FLOATS, False)
    assert f"{folder} is no writable folder on a local disk" in caplog.text


def test_an_array_without_room_on_the_disk_takes_memory(held, caplog):
    with caplog.at_level(logging.WARNING), files_of_at_most(100), scratch.mapped():
        array = np.ones(FLOATS)
    assert (held(), array.sum()) == (0, FLOATS)
    assert "had no room for some large arrays" in caplog.text


@pytest.mark.slow
def test_arrays_and_variables_may_exceed_a_limit_on_memory():
    script = """
import resource, numpy as np, psutil
from hashgnn_tf.backend import tf
from hashgnn_tf.runtime import scratch

with scratch.mapped():
    tf.Variable(np.ones(1))
    resource.setrlimit(resource.RLIMIT_DATA, (psutil.Process().memory_info().data + 2**27,) * 2)
    array = np.ones(2**25)
    print(int(array.sum()), tf.Variable(array).shape[0])
try:
    np.ones(2**25)
except MemoryError:
    print("refused")
"""
    result = python("-c", script)
    assert result.stdout.split() == [str(2**25), str(2**25), "refused"], result.stderr


def test_streaming_leaves_the_contents_of_every_kind_of_array(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "MANY", 1)
    monkeypatch.setattr(scratch, "_STREAMING_SECONDS", 0.001)
    np.save(tmp_path / "ones.npy", np.ones(FLOATS))
    stored, changed = (np.asarray(np.load(tmp_path / "ones.npy", mode)) for mode in "rc")
    changed += 1  # Only this process has these values, so their pages must stay.
    with scratch.streaming([stored, changed]):
        totals = {(stored + changed).sum() for _ in range(20)}
    assert totals == {3 * FLOATS}


@pytest.mark.parametrize("shape", [(1000,), (1000, 3)])
def test_rows_are_reordered_a_block_at_a_time(monkeypatch, shape):
    monkeypatch.setattr(scratch, "_BLOCK_BYTES", 500)
    rng = np.random.default_rng(0)
    table, rows = rng.random(shape), rng.integers(1000, size=1234)
    np.testing.assert_array_equal(scratch.reordered(table, rows), table[rows])


def test_a_log_reads_alike_when_its_text_goes_to_the_disk(tmp_path, monkeypatch):
    numbers = np.random.default_rng(0).integers([50, 900, 10**6], size=(40_000, 3))
    rows = pd.DataFrame(np.add(numbers, [0, 0, 1_600_000_000]), columns=["user", "item", "time"])
    rows = rows.astype({"item": str}).replace({"item": {"7": "", "8": "猫"}})
    for number, part in enumerate((rows[:39_000], rows[39_000:])):
        part.to_csv(tmp_path / f"part-{number}.csv", index=False)
    expected, spills, spill = hg.read_interactions(tmp_path), [], text_columns._mapped
    monkeypatch.setattr(text_columns, "_MOST_IN_MEMORY", 10**6)
    monkeypatch.setattr(text_columns, "_mapped", lambda some: spills.append(1) or spill(some))
    found = hg.read_interactions(tmp_path)
    assert spills
    assert (found.fingerprint(), found.notes) == (expected.fingerprint(), expected.notes)
    np.testing.assert_array_equal(found.with_repeats().times, expected.with_repeats().times)
