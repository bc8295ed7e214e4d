"""Fills the generated tables of the README and the docs from the benchmarks' result files."""

import dataclasses
import re
import statistics
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from measuring import read_rows
from reproduction.tables import markdown

from hashgnn_tf import atomic
from hashgnn_tf.cli.command import Command
from hashgnn_tf.settings import setting

ROOT = Path(__file__).parent.parent
Rows = dict[str, Any]
_BLOCK = re.compile(r"(<!-- measured: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_LOGS = {
    "movietweetings": "MovieTweetings",
    "online-retail": "Online Retail",
    "ml-latest-small": "ml-latest-small",
}
_PEERS = ("popular", "trending", "ALS", "decayed ALS", "decayed walk")
_OTHER_DATA = {
    "movielens": "MovieLens-1M",
    "pinterest-subset": "Pinterest, a subset",
    "ml-latest-small": "ml-latest-small",
    "gowalla-thinned.csv": "Gowalla, thinned",
}
_SEARCHES = {
    "hamming": "codes alone",
    "asymmetric": "asymmetric",
    "without neighbours": "hierarchical, compressed, no neighbours",
    "compressed": "hierarchical, compressed",
    "hierarchical": "hierarchical",
}


def _spread(values: Iterable[float], digits: int = 3) -> str:
    low, *_, high = (f"{value:.{digits}f}" for value in sorted([*values] * 2))
    return low if low == high else f"{low} to {high}"


def _seeds(rows: Rows, start: str) -> list[Rows]:
    return [row for name, row in rows.items() if re.fullmatch(rf"{start}( seed \d+)?", name)]


def _cuts(rows: Rows) -> list[tuple[str, str, str]]:
    """The start of its rows' names, the log's title and the past's share, for each cut."""
    found = sorted({tuple(name.split()[:2]) for name in rows if name.endswith(" seed 0")})
    return [(f"{log} {cut}", _LOGS[log], f"{float(cut):.0%}") for log, cut in found]


def future_in_brief(rows: Rows) -> str:
    def line(cut: str, *labels: str) -> list[str]:
        peer = max(_PEERS, key=lambda name: rows[f"{cut} {name}"]["recall"])
        ours, theirs = (
            [r["hierarchical"] for r in _seeds(rows, cut)],
            rows[f"{cut} {peer}"]["recall"],
        )
        return [
            *labels,
            _spread(ours),
            f"{theirs:.3f}, {peer}",
            f"{statistics.mean(ours) / theirs - 1:+.0%}",
        ]

    header = ["log", "past", "ours, three seeds", "best simple peer", "lead"]
    return markdown(header, (line(*cut) for cut in _cuts(rows) if "ml-" not in cut[0]))


def future(rows: Rows) -> str:
    def line(cut: str, *labels: str) -> list[str]:
        ours = [_spread(row[s] for row in _seeds(rows, cut)) for s in ("hierarchical", "hamming")]
        plain = f"{rows[f'{cut} no time']['hierarchical']:.3f}" if f"{cut} no time" in rows else ""
        peers = [f"{rows[f'{cut} {name}']['recall']:.3f}" for name in _PEERS]
        return [*labels, f"{rows[f'{cut} popular']['users']:,}", *ours, plain, *peers]

    header = ["log", "past", "users", "ours", "codes alone", "`--nouse_time`", *_PEERS]
    return markdown(header, (line(*cut) for cut in _cuts(rows)))


def future_repeats(rows: Rows) -> str:
    return markdown(
        ["log", "past", "`--include_seen`", "own most bought, decayed"],
        (
            [*labels, _spread(row["repeats"] for row in _seeds(rows, cut)), f"{own['recall']:.3f}"]
            for cut, *labels in _cuts(rows)
            if (own := rows.get(f"{cut} own most bought"))
        ),
    )


def future_warm(rows: Rows) -> str:
    def share(row: Rows, key: str, form: str) -> str:
        warm, cold = row[f"warm {key}"], row[f"cold {key}"]
        return f"{warm:{form}} to {cold:{form}}, {warm / cold:.0%}"

    return markdown(
        ["warm to cold", "Recall@20", "seconds"],
        (
            [title, share(row, "hierarchical", ".3f"), share(row, "seconds", ".1f")]
            for cut, title, _ in _cuts(rows)
            if (row := rows.get(f"{cut} warm"))
        ),
    )


def _gowalla_line(title: str, found: list[Rows]) -> list[str]:
    metrics = (_spread((one[name] for one in found), 4) for name in ("recall@20", "ndcg@20"))
    return [title, str(found[0].get("bytes", "")), *metrics]


def quality_in_brief(rows: Rows) -> str:
    ours = _seeds(rows, "gowalla standard hashgnn_plus 64")
    lines = [
        _gowalla_line(_SEARCHES[search].capitalize(), [row[search] for row in ours])
        for search in ("hamming", "asymmetric", "compressed", "hierarchical")
    ]
    lines.append(_gowalla_line("ALS, tuned", [rows["gowalla standard als 64"]["continuous"]]))
    return markdown(
        ["Gowalla, 64 bits", "bytes an item", "Recall@20"], (line[:3] for line in lines)
    )


def quality(rows: Rows) -> str:
    lines = [
        _gowalla_line(f"{bits} bits, {title}", [row[search] for row in found])
        for bits in (32, 64, 256)
        if (found := _seeds(rows, f"gowalla standard hashgnn_plus {bits}"))
        for search, title in _SEARCHES.items()
    ]
    for name, row in sorted(rows.items()):
        if name.startswith("gowalla standard") and "continuous" in row:
            title = name.removeprefix("gowalla standard ").replace("hashgnn_plus", "our 64 floats")
            title = re.sub(r"^als (\d+)", r"ALS, \1 floats", title).replace(
                "of als", "of ALS's 64 floats"
            )
            lines.append(_gowalla_line(title, [row["continuous"]]))
    return markdown(["model", "bytes an item", "Recall@20", "NDCG@20"], lines)


def quality_elsewhere(rows: Rows) -> str:
    def line(name: str) -> list[str]:
        ours = rows[f"{name} paper hashgnn_plus 64"]
        found = [ours[search] for search in ("hamming", "asymmetric", "hierarchical")]
        found += [rows[f"{name} paper {peer}"]["continuous"] for peer in ("als 64", "popular")]
        cells = [f"{one['recall@20']:.4f}" for one in found]
        return [_OTHER_DATA[name], *cells[:3], str(found[2]["bytes"]), *cells[3:]]

    header = [
        "Recall@20",
        "codes alone",
        "asymmetric",
        "hierarchical",
        "its bytes",
        "ALS",
        "popular",
    ]
    return markdown(
        header, (line(name) for name in _OTHER_DATA if f"{name} paper hashgnn_plus 64" in rows)
    )


def query(rows: Rows) -> str:
    curves = {name.rsplit(", ", 1)[1]: row for name, row in rows.items()}

    def cell(curve: Rows, recall: float) -> str:
        speeds = [one["users_per_second"] for one in curve.values() if one["recall"] >= recall]
        return f"{max(speeds) / 1000:.0f}" if speeds else ""

    levels = curves.pop("speed-up").values()
    return markdown(
        ["Recall@20 of at least", *curves, "ours to the best"],
        (
            [
                f"{one['recall']:.3f}",
                *(cell(curve, one["recall"]) for curve in curves.values()),
                f"{one['speed_up']:.1f}x",
            ]
            for one in levels
        ),
    )


def training(rows: Rows) -> str:
    row = rows["gowalla standard against ALS"]
    seconds = (
        f"{row[name]:.{digits}f} s"
        for name, digits in (("seconds", 0), ("train_seconds", 0), ("als_seconds", 1))
    )
    return markdown(
        ["the whole command", "its training", "one ALS fit", "ratio"],
        [[*seconds, f"{row['ratio']:.0f}"]],
    )


def server(rows: Rows) -> str:
    def line(name: str, row: Rows) -> list[str]:
        *setup, kind = name.split()
        rate, ours = (
            row["requests_per_second"],
            rows[" ".join([*setup, "hashgnn"])]["requests_per_second"],
        )
        share = "" if kind == "hashgnn" else f"{ours / rate:.2f}"
        return [
            setup[-1].split("=")[1],
            f"`{kind}`",
            f"{rate:,.0f}",
            f"{row['median_ms']:.2f}",
            f"{row['p99_ms']:.1f}",
            share,
        ]

    header = [
        "connections",
        "server",
        "requests a second",
        "median, ms",
        "99th, ms",
        "`hashgnn` to it",
    ]
    return markdown(
        header, sorted((line(*row) for row in rows.items()), key=lambda cells: int(cells[0]))
    )


TABLES: dict[str, Callable[[Rows], str]] = {
    table.__name__: table
    for table in (
        *(future_in_brief, future, future_repeats, future_warm),
        *(quality_in_brief, quality, quality_elsewhere, query, training, server),
    )
}


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def filled(text: str, results: Path) -> str:
    """A table's name starts with that of its result file."""

    def fill(block: re.Match[str]) -> str:
        rows = read_rows(results / f"{block[2].split('_')[0]}.json")
        return f"{block[1]}{TABLES[block[2]](rows)}\n{block[3]}"

    return _BLOCK.sub(fill, text)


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
