"""The tables, in Markdown."""

import statistics
from collections.abc import Iterable, Sequence

from hashgnn_tf.data.datasets import PUBLISHED
from reproduction import plan, published
from reproduction.findings import Findings
from reproduction.plan import TITLES, Run
from reproduction.published import paper_name

_METHODS = (*plan.HASHING, *plan.CONTINUOUS, *plan.FOR_SCALE)


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _beside(ours: str, theirs: str | None) -> str:
    return ours if theirs is None else f"{ours} ({theirs})"


def table1(findings: Findings) -> str:
    names, rows = ("users", "items", "interactions"), []
    for dataset in findings.having(plan.STATISTICS):
        ours = findings.row(dataset, plan.STATISTICS)
        theirs = PUBLISHED.get(paper_name(dataset))
        cells = [_beside(f"{ours[n]:,}", theirs and f"{theirs[i]:,}") for i, n in enumerate(names)]
        rows.append([TITLES[dataset], *cells])
    return markdown(["ours (published)", *names], rows)


def table2(findings: Findings) -> str:
    compared = ("recall@50", "recall@100", "ndcg_retrieved@50", "ndcg_retrieved@100")
    standard = ("ndcg@50", "ndcg@100")

    def cells(dataset: str, method: str) -> list[str]:
        if not findings.has(dataset, method):
            return ["not run", *[""] * (len(compared) + len(standard) - 1)]
        ours = findings.row(dataset, method)["hierarchical"]
        theirs = published.HIERARCHICAL.get(paper_name(dataset), {}).get(method)
        return [
            _beside(f"{ours[name]:.3f}", theirs and f"{theirs[place]:.3f}")
            for place, name in enumerate(compared)
        ] + [f"{ours[name]:.3f}" for name in standard]

    return "\n\n".join(
        markdown(
            [f"{TITLES[dataset]}: ours (published)", *compared, *standard],
            ([f"`{method}`", *cells(dataset, method)] for method in _METHODS),
        )
        for dataset in findings.having(plan.GUIDED)
    )


def table4(findings: Findings) -> str:
    rows = []
    for dataset in findings.having(plan.SEARCH_TIMES):
        ours = tuple(findings.row(dataset, plan.SEARCH_TIMES)[search] for search in plan.SEARCHES)
        theirs = published.SEARCH_SECONDS.get(paper_name(dataset))
        for source, seconds in (("ours", ours), ("published", theirs)):
            if seconds is not None:
                faster = [f"{one:.3g} s, {seconds[0] / one:.1f}x" for one in seconds[1:]]
                rows.append([TITLES[dataset], source, f"{seconds[0]:.4g} s", *faster])
    return markdown(["data", "source", *plan.SEARCHES], rows)


def seeds(findings: Findings) -> str:
    dataset, *_ = findings.having(*plan.PARTS["guidance"].runs)

    def spread(run: Run, search: str) -> str:
        values = findings.recalls(dataset, run, search)
        return f"{statistics.mean(values):.4f} ± {statistics.stdev(values):.4f}"

    searches = ("hierarchical", "hamming")
    return markdown(
        [f"{TITLES[dataset]}, recall@50", *searches],
        ([name, *(spread(run, s) for s in searches)] for name, run in plan.STUDIED.items()),
    )


def chosen(findings: Findings) -> str:
    datasets = findings.having(plan.GUIDED)

    def cell(dataset: str, method: str) -> str:
        if not findings.has(dataset, method):
            return "not run"
        settings = findings.row(dataset, method)["chosen"]
        return ", ".join(f"{name} {value:g}" for name, value in settings.items())

    return markdown(
        ["chosen on validation", *(TITLES[dataset] for dataset in datasets)],
        (
            [f"`{method}`", *(cell(dataset, method) for dataset in datasets)]
            for method in _METHODS
            if method != "popular"
        ),
    )
