"""Parameter servers on one machine: recall, lost tasks, and tables beyond a cap on memory.

TensorFlow's servers accept any caller, so this runs only in a network namespace of its own.
"""

import dataclasses
import json
import re
import socket
import subprocess
import sys
from pathlib import Path
from typing import Any

import pandas as pd
from support.cluster import LocalCluster, Task, saved_epoch
from support.measuring import Results, timed
from support.memory import Caps, HeldMemory

import hashgnn_tf as hg
from hashgnn_tf.cli.command import Command
from hashgnn_tf.cli.source import DataDir
from hashgnn_tf.data.generate import power_law_interactions
from hashgnn_tf.data.splits import hold_out
from hashgnn_tf.files import atomic
from hashgnn_tf.runs.folder import CHECKPOINTS, METRICS
from hashgnn_tf.settings import check_choice, setting

_RUN = Path(__file__).parent / "run.py"
_ON_GOWALLA = "--dataset=gowalla --split=standard --method=hashgnn_plus --bits=64 --sampled"
_TEMPERATURE = 0.09  # Given, so that all runs train the same model.
_USERS, _ITEMS, _PAIRS, _BITS = 4_000, 1_096_000, 1_200_000, 512
# Few neighbours, since every row that a step touches crosses the loopback twice.
_WIDE = f"--bits={_BITS} --fanout=2 --batch_size=4096 --negatives=128 --temperature=0.1"
_NO_EXTRAS = "--norefit --noneighbours"
_SERVERS = 3
_PARTS = ("recall", "faults", "cap")


@dataclasses.dataclass(frozen=True)
class ClusterFlags:
    parts: str = setting(",".join(_PARTS), "What to measure.")
    seeds: str = setting("0", "The seeds of the runs on Gowalla, as a,b.")
    cap_gib: float = setting(2.0, "The cap on each process. The tables take 2.1 GiB.")
    control_group: str | None = setting(None, "Where to make the groups that set the caps.")
    folder: str = setting("runs/cluster", "For the logs and models, which take 15 GB.")
    out: str = setting("runs/cluster.json", "The results file, which is resumed.")


def gowalla(run: Path, seed: str, data_dir: str | None) -> list[object]:
    atomic.remove(run)
    flags = [f"--temperature={_TEMPERATURE}", f"--seed={seed}", f"--out={run}"]
    return [_RUN, *_ON_GOWALLA.split(), *flags, *([f"--data_dir={data_dir}"] if data_dir else [])]


def recalls(run: Path) -> dict[str, Any]:
    metrics = json.loads((run / METRICS).read_text())
    found = {name: metrics["test"][name]["recall@20"] for name in ("hierarchical", "hamming")}
    return found | {"seconds": metrics["train_seconds"]}


def finish(cluster: LocalCluster) -> None:
    if any((codes := cluster.exit_codes()).values()):
        raise hg.HashGNNError(f"The tasks ended with {codes}:\n{cluster.output()[-3000:]}")


def alone(run: Path, seed: str, data_dir: str | None) -> dict[str, Any]:
    command = [sys.executable, *map(str, gowalla(run, seed, data_dir))]
    subprocess.run(command, check=True, stdout=sys.stderr)
    return recalls(run)


def together(run: Path, seed: str, data_dir: str | None) -> dict[str, Any]:
    with LocalCluster(gowalla(run, seed, data_dir), run.parent / "logs") as cluster:
        finish(cluster)
    return recalls(run)


def with_faults(run: Path, seed: str, data_dir: str | None) -> dict[str, Any]:
    """Once the second worker is dead too, only the one that came back can finish an epoch."""
    command, fit = gowalla(run, seed, data_dir), run / CHECKPOINTS / "fit"
    first, second = ("worker", 0), ("worker", 1)
    with LocalCluster(command, run.parent / "logs") as cluster:
        lost = cluster.wait_for_checkpoint(fit)
        cluster.kill(first)
        cluster.start(first)
        cluster.wait_for_server(first)
        back = cluster.wait_for_checkpoint(fit, saved_epoch(fit))
        cluster.kill(second)
        by_itself = cluster.wait_for_checkpoint(fit, back)
        cluster.kill(("ps", 0))
        cluster.exit_codes()
        message = cluster.output().splitlines()[-1]
    with LocalCluster(command, run.parent / "logs") as cluster:
        finish(cluster)
        [resumed] = re.findall(r"Resuming from .*ckpt-(\d+)", cluster.output())
    epochs = {"worker_killed": lost, "other_killed": back, "server_killed": by_itself}
    return recalls(run) | epochs | {"resumed": int(resumed), "message": message}


def wide_log(folder: Path) -> tuple[Path, hg.Interactions]:
    data = dataclasses.replace(power_law_interactions(_USERS, _ITEMS, _PAIRS), times=None)
    data, test = hold_out(data, 0.01, seed=0)
    pairs = {"user": data.user_ids[data.users], "item": data.item_ids[data.items]}
    with atomic.replacing(log := folder / "generated.csv") as draft:
        pd.DataFrame(pairs).to_csv(draft, index=False)
    return log, test


def capped(folder: Path, flags: ClusterFlags) -> dict[str, Any]:
    (log, test), run = wide_log(folder), folder / "wide"
    command = ["-m", "hashgnn_tf", "train", log, f"--out={run}", *f"{_WIDE} {_NO_EXTRAS}".split()]
    caps, held = Caps(flags.control_group, flags.cap_gib), HeldMemory()

    def started(task: Task, pid: int) -> None:
        caps.cap(pid)
        held.watch(task[0], pid)

    def one_process(*more: str) -> int:
        atomic.remove(run)
        with subprocess.Popen([sys.executable, *map(str, command), *more]) as process:
            caps.cap(process.pid)
        return process.returncode

    with caps.removed_after():
        # The run's own check refuses it. Without that check, the system must end it.
        codes = {"refused": one_process(), "forced": one_process("--memory_gib=1000")}
        atomic.remove(run)
        with LocalCluster(command, folder / "logs", servers=_SERVERS, started=started) as cluster:
            seconds, _ = timed(lambda: finish(cluster))
    model = hg.Recommender.load(run)
    nodes = len(model.tables.user_ids) + len(model.tables.item_ids)
    return {
        "cap_gib": flags.cap_gib,
        "state_gib": nodes * (_BITS + 1) * 4 / 2**30,
        "one_process": codes,
        "seconds": seconds,
        "held_gib": held.peak_gib,
        "recall@20": _recall(model, test),
    }


def _recall(model: hg.Recommender, test: hg.Interactions) -> float:
    return hg.evaluate(model, test, ks=[20], searches="hierarchical")["hierarchical"]["recall@20"]


def benchmark(flags: ClusterFlags, place: DataDir) -> None:
    for part in (parts := flags.parts.split(",")):
        check_choice("parts", part, _PARTS)
    if any(name != "lo" for _, name in socket.if_nameindex()):
        raise hg.InputError(f"Start it in a network namespace with loopback alone: {_EXAMPLE}")
    results, folder = Results(flags.out), atomic.as_path(flags.folder)
    folder.mkdir(parents=True, exist_ok=True)
    run, seeds = folder / "gowalla", flags.seeds.split(",")
    for seed in seeds if "recall" in parts else ():
        results.measure(f"one process seed {seed}", alone, run, seed, place.data_dir)
        results.measure(f"cluster seed {seed}", together, run, seed, place.data_dir)
    if "faults" in parts:
        results.measure("faults", with_faults, run, seeds[0], place.data_dir)
    if "cap" in parts:
        results.measure("generated cap", capped, folder, flags)


_EXAMPLE = "unshare --net sh -c 'ip link set lo up; python experiments/benchmark_cluster.py'"

if __name__ == "__main__":
    Command(
        name="python experiments/benchmark_cluster.py",
        summary=__doc__,
        example=_EXAMPLE,
        groups=(ClusterFlags, DataDir),
        run=benchmark,
    ).main(sys.argv[1:])
