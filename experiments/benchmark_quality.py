"""Test recall of hashgnn_plus with default settings, and the bytes that it takes, beside
popularity, a tuned ALS, and FAISS's quantisers on both."""

import dataclasses
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from support.measuring import Results

from hashgnn_tf import Recommender, evaluate
from hashgnn_tf.cli.command import Command
from hashgnn_tf.cli.source import DataDir
from hashgnn_tf.data.datasets import load_split
from hashgnn_tf.data.splits import Split
from hashgnn_tf.files.atomic import as_path
from hashgnn_tf.runs.folder import RunFolder
from hashgnn_tf.runs.planning import for_experiment
from hashgnn_tf.runs.stages import learn
from hashgnn_tf.settings import setting

_KEPT = ("recall@20", "ndcg@20", "recall@50")
_CHOSEN = ("offset_weight", "bias_weight", "neighbour_weight", "filter_weight", "candidates")


@dataclasses.dataclass(frozen=True)
class QualityFlags:
    dataset: str = setting("gowalla", "A name, a file or a folder.")
    split: str = setting("paper", "paper, standard or time.")
    bits: str = setting("64", "Code lengths, as a,b.")
    seeds: str = setting("0", "Each fixes a validation part and a training, as a,b.")
    quantisers: str = setting("", "FAISS codecs for the 64-wide item vectors, such as RQ8x8,SQ4.")
    factors: str = setting("64", "ALS widths, as a,b.")
    runs: str = setting("runs", "Where the trained models go.")
    out: str = setting("runs/quality.json", "The results file, which is resumed.")


def scores(model: Recommender, split: Split, *searches: str) -> dict[str, Any]:
    """For each search, its metrics and the bytes that it needs of an item."""
    found, sizes = evaluate(model, split.test, ks=[20, 50], searches=searches), model.item_bytes()
    return {
        search: {name: found[search][name] for name in _KEPT}
        | {"bytes": sum(sizes[search].values())}
        for search in searches
    }


def megabytes(model: Recommender) -> float:
    with tempfile.TemporaryDirectory() as folder:
        model.save(folder)
        return sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file()) / 1e6


def changed(model: Recommender, embeddings: np.ndarray | None = None) -> Recommender:
    """Without neighbours, and with other item embeddings."""
    tables = model.tables
    items = tables.items if embeddings is None else tables.items._replace(embeddings=embeddings)
    scoring = dataclasses.replace(tables.scoring, neighbour_weight=0.0)
    if tables.scoring.neighbour_weight:  # The weight that went with them would not suit.
        many: dict[str, Any] = {"candidates": 500, "candidates_per_result": 0.0}
        scoring = dataclasses.replace(scoring, bias_weight=scoring.offset_weight, **many)
    return Recommender(dataclasses.replace(tables, items=items, scoring=scoring, terms={}))


def quantised(model: Recommender, split: Split, codec: str) -> dict[str, Any]:
    """Float queries against the decoded items, exactly. A popularity term counts as a byte."""
    import faiss

    items = np.array(model.tables.items.embeddings)
    index = faiss.index_factory(items.shape[1], codec, faiss.METRIC_INNER_PRODUCT)
    index.train(items)
    codes = index.sa_encode(items)
    row = scores(changed(model, index.sa_decode(codes)), split, "continuous")["continuous"]
    return {"continuous": row | {"bytes": codes.shape[1] + bool(model.tables.scoring.bias_weight)}}


def ours(split: Split, bits: int, seed: int, folder: Path) -> dict[str, Any]:
    plan = for_experiment(split, {"bits": bits, "seed": seed}, None)
    model = learn(plan.method, plan.parts, RunFolder(), fold_back=False)
    model.save(folder, overwrite=True)
    small = model.compress()
    return {
        **scores(model, split, "hamming", "asymmetric", "hierarchical"),
        "compressed": scores(small, split, "hierarchical")["hierarchical"],
        "without neighbours": scores(changed(small), split, "hierarchical")["hierarchical"],
        "megabytes": {"plain": megabytes(model), "compressed": megabytes(small)},
        "chosen": {name: model.info["recipe"][name] for name in model.info["recipe"]["tuned"]},
        "scoring": {name: getattr(model.tables.scoring, name) for name in _CHOSEN},
    }


def peer(split: Split, method: str, width: int, folder: Path) -> dict[str, Any]:
    """Like ours, it is tuned and then fitted with the validation pairs too."""
    plan = for_experiment(split, {"method": method, "bits": width, "refit": True}, None)
    model = learn(plan.method, plan.parts, RunFolder(), fold_back=False)
    model.save(folder, overwrite=True)
    row = scores(model, split, "continuous")["continuous"]
    del row["bytes"]
    if method != "popular":  # One list for everybody needs nothing of an item.
        row["bytes"] = 4 * width
    return {"continuous": row, "chosen": {n: model.info["recipe"][n] for n in plan.method.tuned}}


def benchmark(flags: QualityFlags, place: DataDir) -> None:
    name, results = Path(flags.dataset).name, Results(flags.out)

    def folder(method: str, width: object, seed: int = 0) -> Path:
        return as_path(flags.runs) / name / f"{method}-{width}-{flags.split}-seed{seed}"

    setup = f"{name} {flags.split}"
    for seed in map(int, flags.seeds.split(",")):
        split = load_split(flags.dataset, flags.split, seed, place.data_dir)
        for bits in filter(None, flags.bits.split(",")):
            row = f"{setup} hashgnn_plus {bits}" + f" seed {seed}" * bool(seed)
            results.measure(row, ours, split, int(bits), seed, folder("hashgnn_plus", bits, seed))
    split = load_split(flags.dataset, flags.split, data_dir=place.data_dir)
    for width in filter(None, flags.factors.split(",")):
        results.measure(
            f"{setup} als {width}", peer, split, "als", int(width), folder("als", width)
        )
    results.measure(f"{setup} popular", peer, split, "popular", 8, folder("popular", 8))
    for codec in filter(None, flags.quantisers.split(",")):
        for method in ("hashgnn_plus", "als"):
            model = Recommender.load(folder(method, 64))
            results.measure(f"{setup} {codec} of {method}", quantised, model, split, codec)


if __name__ == "__main__":
    Command(
        name="python experiments/benchmark_quality.py",
        summary=__doc__,
        example="python experiments/benchmark_quality.py --split=standard --bits=32,64,256",
        groups=(QualityFlags, DataDir),
        run=benchmark,
    ).main(sys.argv[1:])
