"""Training speed: the sparse path against broadcast and pool, and the time to reach ALS."""

import dataclasses
import functools
import sys
from pathlib import Path
from typing import Any

from measuring import Results, best_time, timed

from hashgnn_tf import evaluate
from hashgnn_tf.backend import tf
from hashgnn_tf.cli.command import Command
from hashgnn_tf.cli.source import DataDir
from hashgnn_tf.data.datasets import load_split
from hashgnn_tf.data.interactions import concatenate
from hashgnn_tf.data.splits import Split
from hashgnn_tf.encoding.vectors import Outputs
from hashgnn_tf.errors import TrainingError
from hashgnn_tf.methods.als import ALS
from hashgnn_tf.methods.base import Stage
from hashgnn_tf.methods.graph import GraphNetwork
from hashgnn_tf.methods.plus import HashGNNPlus
from hashgnn_tf.methods.table import METHODS
from hashgnn_tf.runs.stages import trial_merit
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.settings import setting
from hashgnn_tf.training.validation import Validator

_EPOCHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 50)


@dataclasses.dataclass(frozen=True)
class TrainingFlags:
    dataset: str = setting("gowalla", "A name, a file or a folder.")
    split: str = setting("standard", "paper, standard or time.")
    out: str = setting("runs/training.json", "The results file, which is resumed.")


def step_times(split: Split, recipe: GraphNetwork) -> dict[str, Any]:
    recipe = recipe.sized_for(len(split.train))
    batch = next(iter(recipe.draw(split.train, recipe.batching())))

    def seconds(sparse: bool) -> float:
        model = dataclasses.replace(recipe, sparse=sparse).build(split.train)
        step = tf.function(model.train_step)
        return best_time(lambda: step(batch)["loss"].numpy(), repeats=8)[0]

    sparse, pooled = seconds(True), seconds(False)
    return {"sparse_seconds": sparse, "pooled_seconds": pooled, "ratio": pooled / sparse}


def time_to_als(split: Split) -> dict[str, Any]:
    """The shortest whole run, start-up and tracing included, that matches ALS on validation."""
    validator = Validator(split.train, split.validation, 0)
    als = ALS().tune(functools.cache(lambda one: trial_merit(one, split.train, validator, "ALS")))
    both = concatenate([split.train, split.validation])

    def recalls(outputs: Outputs, scoring: Scoring, search: str) -> dict[str, float]:
        test = evaluate(outputs.recommender(both, scoring), split.test, ks=[20], searches=[search])
        validation = validator.ranking(outputs, scoring, search)
        return {"validation": validation["recall@20"], "test": test[search]["recall@20"]}

    def trained(epochs: int) -> tuple[Outputs, Scoring]:
        method = HashGNNPlus(epochs=epochs).sized_for(len(split.train))
        model = method.learn(split.train, Stage(f"{epochs} epochs"))
        return model.outputs(split.train), model.scoring

    als_seconds, factors = best_time(lambda: als.learn(split.train, Stage("ALS")))
    target = recalls(factors.outputs(split.train), factors.scoring, "continuous")
    for epochs in _EPOCHS:
        seconds, result = timed(lambda: trained(epochs))  # noqa: B023
        reached = recalls(*result, "hierarchical")
        if reached["validation"] >= target["validation"]:
            return {
                "als": {"seconds": als_seconds, **target},
                "ours": {"seconds": seconds, "epochs": epochs, **reached},
                "ratio": seconds / als_seconds,
            }
    raise TrainingError(f"{_EPOCHS[-1]} epochs did not reach ALS's recall: {reached} < {target}")


def benchmark(flags: TrainingFlags, place: DataDir) -> None:
    split, results = (
        load_split(flags.dataset, flags.split, data_dir=place.data_dir),
        Results(flags.out),
    )
    data = f"{Path(flags.dataset).name} {flags.split}"
    for method, bits in (("hashgnn_plus", 64), ("hashgnn", 32)):
        recipe = dataclasses.replace(METHODS[method], bits=bits)
        results.measure(f"{data} step {method} {bits}", step_times, split, recipe)
    results.measure(f"{data} time to ALS", time_to_als, split)


if __name__ == "__main__":
    Command(
        name="python experiments/benchmark_training.py",
        summary=__doc__,
        example="python experiments/benchmark_training.py --dataset=gowalla",
        groups=(TrainingFlags, DataDir),
        run=benchmark,
    ).main(sys.argv[1:])
