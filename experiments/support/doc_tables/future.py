"""Recall of a log's future."""

import statistics

from support.doc_tables.common import Rows, seeds_of, spread
from support.reproduction.tables import markdown

_LOGS = {
    "movietweetings": "MovieTweetings",
    "online-retail": "Online Retail",
    "ml-latest-small": "ml-latest-small",
}
_PEERS = ("popular", "trending", "co-occurrence", "ALS", "decayed ALS", "decayed walk")


def _cuts(rows: Rows) -> list[tuple[str, str, str]]:
    """The start of its rows' names, the log's title and the past's share, for each cut."""
    found = sorted({tuple(name.split()[:2]) for name in rows if name.endswith(" seed 0")})
    return [(f"{log} {cut}", _LOGS[log], f"{float(cut):.0%}") for log, cut in found]


def future_in_brief(rows: Rows) -> str:
    def line(cut: str, *labels: str) -> list[str]:
        peer = max(_PEERS, key=lambda name: rows[f"{cut} {name}"]["recall"])
        ours, theirs = (
            [r["hierarchical"] for r in seeds_of(rows, cut)],
            rows[f"{cut} {peer}"]["recall"],
        )
        return [
            *labels,
            spread(ours),
            f"{theirs:.3f}, {peer}",
            f"{statistics.mean(ours) / theirs - 1:+.0%}",
        ]

    header = ["log", "past", "ours, three seeds", "best simple peer", "lead"]
    return markdown(header, (line(*cut) for cut in _cuts(rows) if "ml-" not in cut[0]))


def future(rows: Rows) -> str:
    def line(cut: str, *labels: str) -> list[str]:
        ours = [spread(row[s] for row in seeds_of(rows, cut)) for s in ("hierarchical", "hamming")]
        plain = f"{rows[f'{cut} no time']['hierarchical']:.3f}" if f"{cut} no time" in rows else ""
        peers = [f"{rows[f'{cut} {name}']['recall']:.3f}" for name in _PEERS]
        return [*labels, f"{rows[f'{cut} popular']['users']:,}", *ours, plain, *peers]

    header = ["log", "past", "users", "ours", "codes alone", "`--nouse_time`", *_PEERS]
    return markdown(header, (line(*cut) for cut in _cuts(rows)))


def future_repeats(rows: Rows) -> str:
    return markdown(
        ["log", "past", "`--include_seen`", "own most bought, decayed"],
        (
            [*labels, spread(row["repeats"] for row in seeds_of(rows, cut)), f"{own['recall']:.3f}"]
            for cut, *labels in _cuts(rows)
            if (own := rows.get(f"{cut} own most bought"))
        ),
    )


def future_warm(rows: Rows) -> str:
    def both(row: Rows, key: str, form: str) -> list[str]:
        return [f"{row[f'{start} {key}']:{form}}" for start in ("warm", "cold")]

    return markdown(
        ["log", "Recall@20, warm", "from scratch", "seconds, warm", "from scratch"],
        (
            [title, *both(row, "hierarchical", ".3f"), *both(row, "seconds", ".0f")]
            for cut, title, _ in _cuts(rows)
            if (row := rows.get(f"{cut} warm"))
        ),
    )


def rules(rows: Rows) -> str:
    return markdown(
        ["`--max_share`", "Recall@20", "greatest share of an item", "coverage"],
        (
            [
                name.split()[-1],
                *(f"{row[key]:.3f}" for key in ("recall", "greatest_share", "coverage")),
            ]
            for name, row in rows.items()
        ),
    )
