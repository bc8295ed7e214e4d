"""Plots Gowalla's recall against bytes per item, from the results of benchmark_quality.py."""

import dataclasses
import sys

from matplotlib.figure import Figure
from measuring import read_rows

from hashgnn_tf.atomic import as_path, replacing
from hashgnn_tf.cli.command import Command
from hashgnn_tf.settings import setting

# Name: bytes per item and published Recall@20 on the same split.
PUBLISHED = {"LightGCN": (256, 0.183), "SimpleX": (256, 0.187), "BiGeaR": (108, 0.184)}
_LABEL_PLACES = {"LightGCN": (7, -12), "SimpleX": (7, -3), "BiGeaR": (-14, 7)}


@dataclasses.dataclass(frozen=True)
class PlotFlags:
    results: str = setting("experiments/results/quality.json", "The results file.")
    out: str = setting("docs/recall_by_bytes.png", "The image to write.")


def plot(flags: PlotFlags) -> None:
    rows, out = read_rows(as_path(flags.results)), as_path(flags.out)
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    lines = [
        ("hashgnn_plus, codes alone", "hashgnn_plus", "hamming", 1 / 8, 1, "bits"),
        ("hashgnn_plus, codes and floats", "hashgnn_plus", "hierarchical", 4 + 1 / 8, 1, "bits"),
        ("implicit ALS, tuned", "als", "continuous", 4, 0, "floats"),
    ]
    for label, method, search, bytes_per_unit, extra, unit in lines:
        prefix = f"gowalla standard {method} "
        widths = sorted(int(name.removeprefix(prefix)) for name in rows if name.startswith(prefix))
        sizes = [width * bytes_per_unit + extra for width in widths]
        recalls = [rows[f"{prefix}{width}"][search]["recall@20"] for width in widths]
        [line] = axes.plot(sizes, recalls, marker="o", label=label)
        for width, point in zip(widths, zip(sizes, recalls, strict=True), strict=True):
            shift = (4, -12) if method == "als" else (-34, 6)
            style = {"textcoords": "offset points", "fontsize": 8, "color": line.get_color()}
            axes.annotate(f"{width} {unit}", point, shift, **style)  # type: ignore[arg-type]
    axes.plot(*zip(*PUBLISHED.values(), strict=True), "kx", label="published, not rerun")
    for name, point in PUBLISHED.items():
        axes.annotate(name, point, _LABEL_PLACES[name], textcoords="offset points", fontsize=8)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="bytes per item", ylabel="Recall@20", title="Gowalla, standard split")
    axes.margins(0.1)
    axes.grid(alpha=0.25)
    axes.legend(loc="lower left", fontsize=9)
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
