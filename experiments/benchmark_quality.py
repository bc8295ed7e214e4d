"""Test recall of hashgnn_plus with default settings, beside popularity and a tuned ALS."""

import dataclasses
import sys
from pathlib import Path
from typing import Any

from measuring import Results, timed

from hashgnn_tf import Recommender, evaluate
from hashgnn_tf.atomic import as_path
from hashgnn_tf.cli.command import Command
from hashgnn_tf.cli.source import DataDir
from hashgnn_tf.data.datasets import load_split
from hashgnn_tf.data.interactions import concatenate
from hashgnn_tf.data.splits import Split
from hashgnn_tf.methods.base import Stage
from hashgnn_tf.methods.table import choose_method
from hashgnn_tf.runs.api import run_experiment
from hashgnn_tf.runs.folder import RunFolder
from hashgnn_tf.runs.parts import Parts
from hashgnn_tf.runs.stages import learn
from hashgnn_tf.settings import setting

_KEPT = ("recall@20", "ndcg@20", "recall@50")


@dataclasses.dataclass(frozen=True)
class QualityFlags:
    dataset: str = setting("gowalla", "A name, a file or a folder.")
    split: str = setting("paper", "paper, standard or time.")
    bits: str = setting("64", "Code lengths, as a,b.")
    factors: str = setting("64", "ALS widths, as a,b.")
    runs: str = setting("runs", "Where the trained models go.")
    out: str = setting("runs/quality.json", "The results file, which is resumed.")


def ours(split: Split, bits: int, folder: Path) -> dict[str, Any]:
    metrics = run_experiment(split, {"bits": bits}, folder, labels={}, overwrite=True)
    model = Recommender.load(folder)
    return {
        **{search: {n: found[n] for n in _KEPT} for search, found in metrics["test"].items()},
        "train_seconds": metrics["train_seconds"],
        "chosen": {name: model.info["recipe"][name] for name in model.info["recipe"]["tuned"]},
        "scoring": dataclasses.asdict(model.tables.scoring),
    }


def peer(split: Split, method: str, width: int) -> dict[str, Any]:
    """Like ours, it is tuned and then fitted again with the validation pairs."""
    recipe = choose_method({"method": method, "bits": width, "refit": True})
    model = learn(recipe, Parts.given(split.train, split.validation), RunFolder(), fold_back=False)
    found = evaluate(model, split.test, searches=["continuous"])["continuous"]
    row: dict[str, Any] = {"continuous": {name: found[name] for name in _KEPT}}
    if chosen := {name: model.info["recipe"][name] for name in recipe.tuned}:
        tuned = dataclasses.replace(recipe, **chosen)
        both = concatenate([split.train, split.validation])
        seconds, _ = timed(lambda: tuned.learn(both, Stage(method)))
        row |= {"train_seconds": seconds, "chosen": chosen}
    return row


def benchmark(flags: QualityFlags, place: DataDir) -> None:
    split = load_split(flags.dataset, flags.split, data_dir=place.data_dir)
    name, results = Path(flags.dataset).name, Results(flags.out)
    for bits in filter(None, flags.bits.split(",")):
        folder = as_path(flags.runs) / name / f"hashgnn_plus-{bits}-{flags.split}-seed0"
        results.measure(f"{name} {flags.split} hashgnn_plus {bits}", ours, split, int(bits), folder)
    for factors in filter(None, flags.factors.split(",")):
        results.measure(f"{name} {flags.split} als {factors}", peer, split, "als", int(factors))
    results.measure(f"{name} {flags.split} popular", peer, split, "popular", 8)


if __name__ == "__main__":
    Command(
        name="python experiments/benchmark_quality.py",
        summary=__doc__,
        example="python experiments/benchmark_quality.py --split=standard --bits=32,64,256",
        groups=(QualityFlags, DataDir),
        run=benchmark,
    ).main(sys.argv[1:])
