"""The measurements on large logs and on parameter servers, and what they imply for a larger log."""

from pathlib import Path
from statistics import fmean

from support.doc_tables.common import Rows, ending, seeds_of, spread
from support.measuring import read_rows
from support.reproduction.tables import markdown

_STAGES = {
    "train": "Reading, training and scoring",
    "recommend": "The top 100 for all users, to Parquet",
    "export": "Exporting the SavedModel",
    "serve": "Loading it, and checking its answers",
}


_SESSION_MODELS = {
    "default": "ours, by default",
    "bare": "ours, with the graph's vectors and the trend alone",
    "script": "what followed the last article, and the trend",
}
_ROWS, _USERS, _ITEMS = 10**9, 20 * 10**6, 100 * 10**6
_PASSES = 2 * 0.9 + 1  # Two epochs without the validation part, and one with it.
_ROW_BYTES, _SECOND_HOP, _ID_BYTES, _SORTING_BYTES = 256, 2, 150, 8
_WORKERS, _WORKER_CORES, _SERVERS, _LINK_BYTES = 16, 8, 8, 25e9 / 8


def scale(rows: Rows) -> str:
    def line(stage: str, title: str) -> list[str]:
        whole, tenth = (ending(rows, f"-{scale} {stage}") for scale in (1, 0.1))
        growth = (f"{whole[key] / tenth[key]:.1f}x" for key in ("cpu_seconds", "peak_gib"))
        peaks = (f"{whole[key]:.1f}" for key in ("peak_gib", "held_gib"))
        return [title, f"{whole['cpu_seconds']:,.0f}", *peaks, *growth]

    header = ["stage", "processor seconds", "peak GiB", "without files"]
    header += ["time, to a tenth's", "peak, to a tenth's"]
    return markdown(header, (line(*stage) for stage in _STAGES.items()))


def scale_recall(rows: Rows) -> str:
    row, lists = ending(rows, "-1 train"), ("hierarchical", "hamming", "popular")
    return markdown(
        ["", *lists],
        ([f"Recall@{k}", *(f"{row[n][f'recall@{k}']:.3f}" for n in lists)] for k in (20, 100)),
    )


def sessions(rows: Rows) -> str:
    def line(name: str, title: str) -> list[str]:
        row = rows[name]
        cost = f"{row['cpu_seconds'] / 60:.1f}" if "cpu_seconds" in row else ""
        return [title, f"{row['hit_rate@20']:.3f}", f"{row['mrr@20']:.3f}", cost]

    header = ["model", "hit rate@20", "MRR@20", "training, CPU minutes"]
    return markdown(header, (line(*model) for model in _SESSION_MODELS.items()))


def cluster(rows: Rows) -> str:
    alone = seeds_of(rows, "one process")
    runs = {
        "One process": alone,
        "Two workers and two servers": seeds_of(rows, "cluster"),
        "The same, with the faults below": [rows["faults"]],
    }

    def line(title: str, seeds: list[Rows]) -> list[str]:
        ours, theirs = (fmean(one["hierarchical"] for one in some) for some in (seeds, alone))
        recalls = (spread((one[name] for one in seeds), 4) for name in ("hamming", "hierarchical"))
        return [title, *recalls, "" if seeds is alone else f"{ours / theirs - 1:+.1%}"]

    header = ["Recall@20", "codes alone", "hierarchical", "to one process"]
    return markdown(header, (line(*run) for run in runs.items()))


def cluster_faults(rows: Rows) -> str:
    row = rows["faults"]
    return (
        f"One worker was killed after epoch {row['worker_killed']} of 24, and was started again. "
        f"The other was killed after epoch\n{row['other_killed']}, and the first then trained up "
        f"to epoch {row['server_killed']} by itself. A parameter server was killed there. When\n"
        f"all tasks were started again, the run resumed from epoch {row['resumed']} and finished."
    )


def cluster_cap(rows: Rows) -> str:
    row, titles = rows["generated cap"], {"chief": "chief", "worker": "worker", "ps": "server"}
    killed = row["one_process"]["forced"] < 0
    lines = [["one process", "killed by the system" if killed else "not killed", ""]]
    lines += [[title, "finished", f"{row['held_gib'][kind]:.2f}"] for kind, title in titles.items()]
    header = [f"{row['state_gib']:.2f} GiB of state, {row['cap_gib']:.2f} GiB for each process"]
    return markdown([*header, "outcome", "peak GiB without files"], lines)


def billion(results: Path) -> str:
    rows = read_rows(results / "scale.json")
    run, step = ending(rows, "-1 train"), ending(rows, "-1 step")
    reached = step["first_hop_edges"] * (1 + _SECOND_HOP)
    steps, dearer = _PASSES * _ROWS / step["pairs"], reached / step["nodes"]
    costs = step["sampling_cpu_seconds"], step["step_cpu_seconds"]
    sampling, stepping = (steps * dearer * cost / 3600 for cost in costs)
    rest = run["cpu_seconds"] * _ROWS / run["pairs"] / 3600
    traffic = steps * reached * _ROW_BYTES * 2
    nodes = _USERS + _ITEMS
    chief = nodes * _ID_BYTES + _ROWS * _SORTING_BYTES + _ITEMS * _ROW_BYTES
    return markdown(
        ["", "how it is worked out", "estimate"],
        [
            [
                "Tables and optimiser state",
                f"{_ROW_BYTES + 4} bytes for each user and item",
                f"{nodes * (_ROW_BYTES + 4) / 1e9:.0f} GB, on {_SERVERS} servers",
            ],
            [
                "The chief's memory",
                f"{_ID_BYTES} bytes an id, {_SORTING_BYTES} a row, and one table of the items",
                f"{chief / 1e9:.0f} GB",
            ],
            ["Steps", f"{_PASSES:g} passes, {step['pairs']:,} pairs at a time", f"{steps:,.0f}"],
            [
                "Rows in a step",
                f"Measured: {step['nodes'] / 1e6:.1f} million. Here no two neighbourhoods overlap.",
                f"{reached / 1e6:.1f} million, or {reached * _ROW_BYTES / 1e9:.1f} GB",
            ],
            [
                "Network",
                "Each row is fetched, and its gradient is sent back.",
                f"{traffic / 1e12:.0f} TB, or {traffic / _SERVERS / _LINK_BYTES / 3600:.1f} hours "
                "at 25 Gbit/s a server",
            ],
            [
                "Sampling",
                f"Measured: {costs[0]:.1f} processor seconds a step, which grow with its rows.",
                f"{sampling / _WORKERS:.1f} hours, {_WORKERS} batches at a time",
            ],
            [
                "The workers' steps",
                f"Measured: {costs[1]:.1f} processor seconds a step, which grow likewise.",
                f"{stepping / _WORKERS / _WORKER_CORES:.1f} hours, on {_WORKERS} workers with "
                f"{_WORKER_CORES} cores",
            ],
            [
                "All else, on the chief",
                "Less for each row than the whole measured run took, steps included.",
                f"under {rest:.0f} processor hours",
            ],
        ],
    )
