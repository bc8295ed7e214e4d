"""Plots Gowalla's recall against bytes per item, from the results of benchmark_quality.py."""

import dataclasses
import re
import sys

from matplotlib.figure import Figure
from support.measuring import read_rows

from hashgnn_tf.cli.command import Command
from hashgnn_tf.files.atomic import as_path, replacing
from hashgnn_tf.settings import setting

# Name: bytes per item and published Recall@20 on the same split.
PUBLISHED = {"LightGCN": (256, 0.183), "SimpleX": (256, 0.187), "BiGeaR": (108, 0.184)}
_LABEL_PLACES = {"LightGCN": (7, -12), "SimpleX": (7, -3), "BiGeaR": (-14, -13)}
_CROWDED = {("256", "C0o-"): (6, 0), ("PQ16x4", "C3+"): (6, -9), ("SQ4", "C3+"): (6, -6)}


@dataclasses.dataclass(frozen=True)
class PlotFlags:
    results: str = setting("experiments/results/quality.json", "The results file.")
    out: str = setting("docs/recall_by_bytes.png", "The image to write.")


def plot(flags: PlotFlags) -> None:
    rows, out = read_rows(as_path(flags.results)), as_path(flags.out)
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    ours = r"hashgnn_plus (\d+)"
    lines = [
        ("ours, codes alone", ours, "hamming", "C0o-"),
        ("ours, asymmetric", ours, "asymmetric", "C9o-"),
        ("ours, re-ranked at 4 bits a float", ours, "without neighbours", "C2o-"),
        ("ours, the same with neighbours", ours, "compressed", "C1o-"),
        ("FAISS's quantisers on our 64 floats", r"(\w+) of hashgnn_plus", "continuous", "C3+"),
        ("ALS, tuned", r"als (\d+)", "continuous", "C7o-"),
        ("FAISS's quantisers on ALS's 64 floats", r"(\w+) of als", "continuous", "C5+"),
    ]
    for label, pattern, search, style in lines:
        named = ((re.fullmatch(f"gowalla standard {pattern}", name), rows[name]) for name in rows)
        points = sorted(
            (row[search]["bytes"], row[search]["recall@20"], found[1])
            for found, row in named
            if found
        )
        if not points:
            continue
        [line] = axes.plot(*list(zip(*points, strict=True))[:2], style, label=label, markersize=7)
        for size, recall, name in points:
            shift = (5, -3) if name[0].isalpha() else (-14, 3)
            axes.annotate(
                name,
                (size, recall),
                _CROWDED.get((name, style), shift),
                textcoords="offset points",
                fontsize=7,
                color=line.get_color(),
            )
    axes.plot(*zip(*PUBLISHED.values(), strict=True), "kx", label="published, not rerun")
    for name, point in PUBLISHED.items():
        axes.annotate(name, point, _LABEL_PLACES[name], textcoords="offset points", fontsize=8)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        xlabel="bytes per item",
        ylabel="Recall@20",
        title="Gowalla, standard split, seed 0. A number is the bits or floats.",
    )
    axes.margins(0.1)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    with replacing(out) as draft:
        figure.savefig(draft, format=out.suffix[1:] or "png", dpi=120)


if __name__ == "__main__":
    Command(
        name="python experiments/plot_recall.py",
        summary=__doc__,
        example="python experiments/plot_recall.py --results=runs/quality.json --out=recall.png",
        groups=(PlotFlags,),
        run=plot,
    ).main(sys.argv[1:])
