"""From a CSV file to a SavedModel, on generated logs up to the size of the paper's Alibaba graph.

Each stage runs in a process of its own, so that its peak memory can be told.
"""

import dataclasses
import itertools
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from support.measuring import Results, best_time, timed
from support.memory import HeldMemory

import hashgnn_tf as hg
from hashgnn_tf.cli.command import Command
from hashgnn_tf.data.generate import share_of_alibaba
from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.data.splits import hold_out
from hashgnn_tf.evaluation.metrics import mean_metrics
from hashgnn_tf.files import atomic
from hashgnn_tf.methods.base import Size
from hashgnn_tf.methods.graph import GraphNetwork
from hashgnn_tf.methods.table import choose_method
from hashgnn_tf.runs.folder import CURVES, SAVED_MODEL
from hashgnn_tf.runtime import heap, scratch, startup
from hashgnn_tf.settings import check_choice, setting

_GENERATE = Path(__file__).parent.parent / "data_prep" / "generate.py"
_TEST_SHARE, _TEST_PAIRS, _K = 0.01, 20_000, 100
_KIB_PER_GIB, _STEPS = 2**20, 5


@dataclasses.dataclass(frozen=True)
class ScaleFlags:
    scales: str = setting("0.1,1", "Shares of that graph's size, as a,b.")
    method: str = setting("hashgnn_plus", "hashgnn_plus or hashgnn.")
    epochs: int | None = setting(None, "By default the method's own: 2 for hashgnn_plus.")
    folder: str = setting("runs/scale", "For the logs and models: 15 GB at full size.")
    out: str = setting("runs/scale.json", "The results file, which is resumed.")


def command(*arguments: object) -> dict[str, Any]:
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=sys.stderr)
    (held := HeldMemory()).watch("", process.pid)
    seconds, (_, status, usage) = timed(lambda: os.wait4(process.pid, 0))
    if status:
        raise hg.HashGNNError(f"This failed: python {' '.join(map(str, arguments))}")
    return {"seconds": seconds} | _used(usage, held)


def _used(usage: resource.struct_rusage, held: HeldMemory) -> dict[str, float]:
    """Unlike the time on the clock, these hardly depend on what else the machine is doing."""
    return {
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "peak_gib": usage.ru_maxrss / _KIB_PER_GIB,
        "held_gib": held.peak_gib[""],
    }


def apart(stage: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, stage, *arguments).result()


def _with_peak(stage: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    hg.show_progress()
    (held := HeldMemory()).watch("", os.getpid())
    row = stage(*arguments)
    return row | _used(resource.getrusage(resource.RUSAGE_SELF), held)


def train(log: Path, run: Path, flags: ScaleFlags) -> dict[str, Any]:
    reading, data = timed(lambda: hg.read_interactions(log))
    size = {"users": data.user_count, "items": data.item_count, "pairs": len(data)}
    with scratch.mapped(len(data)):
        data, test = hold_out(data, _TEST_SHARE, seed=1)
    atomic.remove(run)  # A resumed run would be timed only in part.
    seconds, model = timed(
        lambda: hg.train(data, out=run, method=flags.method, epochs=flags.epochs)
    )
    heap.release()
    test = test.select(np.random.default_rng(0).permutation(len(test))[:_TEST_PAIRS])
    pairs = {"user": test.user_ids[test.users], "item": test.item_ids[test.items]}
    pd.DataFrame(pairs).to_csv(run / "held_out.csv", index=False)  # For benchmark_query.py.
    found = hg.evaluate(model, test, ks=[20, _K], searches=["hamming", "hierarchical"])
    found["popular"] = popularity(model, test)
    return {
        **size,
        "read_seconds": reading,
        "seconds": seconds,
        "epoch_seconds": epoch_seconds(run),
        "tables": sorted(model.tables.terms),
        "rankers": [job for job, _ in model.tables.scoring.job_weights],
        "temperature": model.info["recipe"].get("temperature"),
        **{name: {f"recall@{k}": found[name][f"recall@{k}"] for k in (20, _K)} for name in found},
    }


def step(log: Path, flags: ScaleFlags) -> dict[str, Any]:
    """What one training step touches and costs. Larger logs are estimated from this."""
    from hashgnn_tf.backend import tf

    startup.prefer_system_allocator()
    data = hg.read_interactions(log)
    method = choose_method({"method": flags.method}, Size.of(data)).sized_for(len(data))
    assert isinstance(method, GraphNetwork)
    with scratch.mapped(len(data)):
        model, batches = method.build(data), iter(method.draw(data, method.batching()))
        take = tf.function(model.train_step, input_signature=[batches.element_spec])
        take(next(batches))
        start = time.process_time()
        drawn = [next(batches) for _ in range(_STEPS)]
        middle = time.process_time()
        for batch in drawn:
            take(batch)
    graph = drawn[0].get("graph", model.graph)
    return {
        "pairs": method.batch_size,
        "nodes": sum(int(one.total_size) for one in graph.node_sets.values()),
        "sampling_cpu_seconds": (middle - start) / _STEPS,
        "step_cpu_seconds": (time.process_time() - middle) / _STEPS,
        # Without overlap, each edge to the first hop brings a node, with its own further sample.
        "first_hop_edges": sum(_first_hop_edges(graph, name) for name in graph.edge_sets),
    }


def _first_hop_edges(graph: Any, name: str) -> int:
    ends = graph.edge_sets[name].adjacency
    hops = graph.node_sets[ends.target_name].features.get("hop")
    return 0 if hops is None else int(np.sum(hops.numpy()[ends.target] == 0))


def epoch_seconds(run: Path) -> float:
    """The mean, with the tracing and any validation checks."""
    from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator

    from hashgnn_tf.runs.contest import RIVAL

    curves = run / CURVES / RIVAL if (run / CURVES / RIVAL).exists() else run / CURVES
    events = EventAccumulator(str(curves)).Reload()
    ends = events.Tensors("loss/total")
    return (ends[-1].wall_time - events.FirstEventTimestamp()) / len(ends)


def popularity(model: hg.Recommender, test: hg.Interactions) -> dict[str, float]:
    tables, best = model.tables, np.argsort(-model.tables.item_degrees, kind="stable")
    users = tables.user_ids.rows(test.user_ids[test.users].tolist())
    items = tables.item_ids.rows(test.item_ids[test.items].tolist())

    def unseen(user: int) -> np.ndarray:
        seen = tables.seen.take(np.array([user])).values
        return np.setdiff1d(best[: _K + len(seen)], seen, assume_unique=True)[:_K]

    relevant = Ragged.from_pairs(users, items, len(tables.user_ids))
    return mean_metrics(lambda rows: np.array([unseen(row) for row in rows]), relevant, [20, _K])


def serve(run: Path) -> dict[str, Any]:
    """The SavedModel's answers must be the library's."""
    from hashgnn_tf.backend import tf

    model = hg.Recommender.load(run)
    users = model.tables.user_ids.ids(np.arange(32)).tolist()
    seconds, served = timed(lambda: tf.saved_model.load(str(run / SAVED_MODEL)))
    ask = served.signatures["serving_default"]
    query, answer = best_time(lambda: ask(user_id=tf.constant(users), k=tf.constant(_K)))
    expected = model.recommend(users, _K)
    np.testing.assert_allclose(answer["score"], expected.scores, rtol=1e-4, atol=1e-4)
    # Scores that differ only by rounding may change places.
    np.testing.assert_array_less(0.95, np.mean(answer["item_id"].numpy().astype(str) == expected))
    return {"seconds": seconds, "query_seconds": query / len(users)}


def stages(scale: str, folder: Path, results: Results, flags: ScaleFlags) -> dict[str, Any]:
    log = folder / f"generated-{scale}.csv"
    run = folder / (f"{flags.method}-{scale}" + f"-epochs{flags.epochs}" * bool(flags.epochs))
    if not log.exists():
        command(_GENERATE, log, f"--scale={scale}")
    ours = command, "-m", "hashgnn_tf"
    top = "--all", f"--k={_K}", f"--output={run / 'top.parquet'}", "--overwrite"
    steps: dict[str, tuple[Any, ...]] = {
        "train": (apart, train, log, run, flags),
        "recommend": (*ours, "recommend", run, *top),
        "export": (*ours, "export", run, f"--to={run / SAVED_MODEL}", "--overwrite"),
        "serve": (apart, serve, run),
        "step": (apart, step, log, flags),
    }
    return {name: results.measure(f"generated {run.name} {name}", *steps[name]) for name in steps}


def benchmark(flags: ScaleFlags) -> None:
    check_choice("method", flags.method, ("hashgnn_plus", "hashgnn"))
    config, scales = {"method": flags.method, "epochs": flags.epochs}, flags.scales.split(",")
    if len({choose_method(config, Size(*share_of_alibaba(one))) for one in scales}) > 1:
        raise hg.InputError(
            "A small graph is trained in another way, so these scales cannot be compared. Keep "
            "them all at 0.1 or more, or all at 0.08 or less."
        )
    results, folder = Results(flags.out), atomic.as_path(flags.folder)
    measured = {scale: stages(scale, folder, results, flags) for scale in scales}
    for (small, less), (large, more) in itertools.pairwise(measured.items()):
        for stage in less:
            time, memory = (
                more[stage][key] / less[stage][key] for key in ("cpu_seconds", "peak_gib")
            )
            print(
                f"{stage}, {large} against {small}: {time:.1f}x the time, {memory:.1f}x the memory"
            )


if __name__ == "__main__":
    Command(
        name="python experiments/benchmark_scale.py",
        summary=__doc__,
        example="python experiments/benchmark_scale.py --scales=0.1",
        groups=(ScaleFlags,),
        run=benchmark,
    ).main(sys.argv[1:])
