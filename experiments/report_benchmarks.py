"""Fills the generated tables of the README and the docs from the benchmarks' result files."""

import dataclasses
import re
import sys
from collections.abc import Callable
from pathlib import Path

from support.doc_tables import events, future, large, next_item, recall, speed
from support.doc_tables.common import Rows
from support.measuring import read_rows
from support.reproduction.findings import Findings
from support.reproduction.tables import guided_and_plain

from hashgnn_tf.cli.command import Command
from hashgnn_tf.files import atomic
from hashgnn_tf.settings import setting

ROOT = Path(__file__).parent.parent
Table = Callable[[Path], str]
_BLOCK = re.compile(r"(<!-- measured: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _from_its_file(table: Callable[[Rows], str]) -> Table:
    """A table's name starts with that of its result file."""
    name = table.__name__

    def make(results: Path) -> str:
        files = (results / f"{stem}.json" for stem in (name, name.split("_")[0]))
        return table(read_rows(next(file for file in files if file.exists())))

    return make


TABLES: dict[str, Table] = {
    table.__name__: _from_its_file(table)
    for table in (
        *(future.future_in_brief, future.future, future.future_repeats, future.future_warm),
        *(next_item.next_item, future.rules),
        *(recall.quality_in_brief, recall.quality, recall.quality_elsewhere),
        *(recall.ablation, recall.fold_in, recall.generality),
        *(speed.query, speed.search, speed.search_more, speed.search_latency),
        *(speed.training, speed.server),
        *(events.replay, events.replay_cost, events.events, events.kills),
        *(large.scale, large.scale_recall, large.sessions),
        *(large.cluster, large.cluster_faults, large.cluster_cap),
    )
} | {
    "default_runs": recall.default_runs,
    "billion": large.billion,
    "default_query": speed.default_query,
    "latency": speed.latency,
    "speed_in_brief": speed.speed_in_brief,
    "query_large": lambda results: speed.query(read_rows(results / "query_large.json")),
    "guided_and_plain": lambda results: guided_and_plain(Findings(results / "reproduction")),
}


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def filled(text: str, results: Path) -> str:
    return _BLOCK.sub(lambda block: f"{block[1]}{TABLES[block[2]](results)}\n{block[3]}", text)


@dataclasses.dataclass(frozen=True)
class ReportFlags:
    results: str = setting("experiments/results", "The folder of result files.")


def report(flags: ReportFlags) -> None:
    for page in pages():
        before = page.read_text(encoding="utf-8")
        if (after := filled(before, atomic.as_path(flags.results))) != before:
            atomic.write_text(page, after)
            print(page)


if __name__ == "__main__":
    Command(
        name="python experiments/report_benchmarks.py",
        summary=__doc__,
        example="python experiments/report_benchmarks.py",
        groups=(ReportFlags,),
        run=report,
    ).main(sys.argv[1:])
