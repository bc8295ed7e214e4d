import shutil

import pytest
from reproduction.findings import Findings
from reproduction.report import write_report
from reproduction.verdicts import FAILS, HOLDS, OPEN, Comparison, judge
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator

from hashgnn_tf import InputError
from tests.helpers import ROOT, python

SCRIPT = ROOT / "experiments/reproduce.py"


def test_the_page_says_what_the_result_files_do(tmp_path):
    page = shutil.copy(ROOT / "docs/reproduction.md", tmp_path / "reproduction.md")
    before = page.read_text(encoding="utf-8")
    assert write_report(Findings(ROOT / "experiments/results/reproduction"), page) == before
    drawn, committed = (
        sorted(path.name for path in folder.glob("reproduction/*"))
        for folder in (tmp_path, ROOT / "docs")
    )
    assert drawn == committed != []


def test_one_part_is_run_and_kept(tmp_path):
    def reproduce():
        result = python(SCRIPT, "--quick", "--parts=table4", f"--out={tmp_path}")
        assert result.returncode == 0, result.stderr
        return result

    first = reproduce()
    assert "| demo (generated) | ours |" in first.stdout
    assert "| `hashnet` | not run |" in first.stdout
    [curves] = tmp_path.glob("demo/hashgnn-*/tensorboard")
    tags = EventAccumulator(str(curves)).Reload().Tags()["tensors"]
    assert {"loss/total", "test_recall/hamming@50"} < set(tags)
    second = reproduce()
    assert (second.stdout, second.stderr.count("trial")) == (first.stdout, 0)


def test_missing_data_is_skipped_by_name(tmp_path):
    (tmp_path / "pinterest-subset").mkdir()
    (tmp_path / "pinterest-subset/all.txt").write_text("0 1 2 3\n1 2 3\n2 4\n")
    result = python(SCRIPT, "--parts=table1", f"--data_dir={tmp_path}", f"--out={tmp_path}/out")
    assert "| Pinterest (a subset) | 3 (55,187) | 4 (9,916) | 6 (1,500,809) |" in result.stdout
    assert all(f"Skipped {name}" in result.stderr for name in ("movielens", "gowalla"))
    (tmp_path / "pinterest-subset/all.txt").write_text("0 1 2 3\n1 2 3\n2 3\n")
    assert "measured on other data" in python(*result.args[1:]).stderr


def test_a_page_of_something_else_is_not_overwritten(tmp_path):
    (tmp_path / "notes.md").write_text("mine")
    with pytest.raises(InputError, match="not a report"):
        write_report(Findings(tmp_path), tmp_path / "notes.md")


@pytest.mark.parametrize(
    ("high", "low", "verdict"),
    [
        ([0.31], [0.30], HOLDS),
        ([0.305], [0.30], OPEN),
        ([0.29], [0.30], FAILS),
        ([0.31, 0.311, 0.312], [0.30, 0.301, 0.302], HOLDS),
        ([0.28, 0.32, 0.36], [0.30, 0.301, 0.302], OPEN),
        ([0.30, 0.301, 0.302], [0.31, 0.311, 0.312], FAILS),
    ],
)
def test_a_lead_counts_only_outside_the_noise(high, low, verdict):
    clear = Comparison("", "clear", [2], [1])
    assert judge([clear, Comparison("", "", high, low, noise=0.01), clear])[0] == verdict


def test_a_claim_about_most_cases_survives_an_exception():
    above, below, level = (Comparison("", "", [value], [1]) for value in (2, 0.5, 1))
    cases = [above, above, below], [above, level, below], [below, below, above]
    assert [judge(case, mostly=True)[0] for case in cases] == [HOLDS, OPEN, FAILS]
    assert judge([Comparison("", "", [2], [1], noise=None)])[0] == OPEN
