"""One experiment: split a data set, train, score the test part and export a SavedModel."""

import dataclasses
import json
import sys
from pathlib import Path
from typing import Any

from hashgnn_tf import limits
from hashgnn_tf.cli.command import Command
from hashgnn_tf.cli.source import RARE_READING, READING, AttributeFlags, DataDir, parse_moment
from hashgnn_tf.cli.training import RARE_TRAINING, MethodFlags, MethodSettings
from hashgnn_tf.data.datasets import is_generated, load_split
from hashgnn_tf.data.reading.attributes import attach_attributes
from hashgnn_tf.data.reading.options import ReadOptions
from hashgnn_tf.data.urls import without_password
from hashgnn_tf.errors import InputError
from hashgnn_tf.files.atomic import as_path
from hashgnn_tf.methods.table import METHODS, choose_method
from hashgnn_tf.runs.api import run_experiment
from hashgnn_tf.runs.opening import serve_if_asked
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.settings import setting
from hashgnn_tf.training.cluster import role


@dataclasses.dataclass(frozen=True)
class RunFlags:
    dataset: str | None = setting(
        None, "gowalla, movielens, pinterest, taobao, demo, a file or a folder."
    )
    split: str = setting("paper", "paper (70/30 per user), standard (the given parts) or time.")
    test_from: str | None = setting(None, "With --split=time: the date or Unix time to test from.")
    candidates: int | None = setting(None, "How many codes hierarchical search re-ranks.")
    out: str | None = setting(None, "The run's folder; by default, one under runs/DATASET.")
    overwrite: bool = setting(False, "Replace a run that is there.")


@dataclasses.dataclass(frozen=True)
class PaperFlags(MethodFlags):
    method: str = setting("hashgnn", f"{', '.join(METHODS)}; module:Class; or several, as a,b.")
    bits: int = setting(32, "The length of a code: a multiple of 8.")
    seed: int = setting(0, "Fixes the split and the training.")


def run(
    flags: RunFlags,
    config: PaperFlags,
    more: Any,
    tables: AttributeFlags,
    place: DataDir,
    options: ReadOptions,
) -> None:
    if not flags.dataset:
        raise InputError("Name the data with --dataset, such as --dataset=demo.")
    if flags.candidates is not None:
        limits.check_integer("candidates", flags.candidates, 1, limits.MAX_K)
    settings = config.keywords(more)
    memory_gib = settings.pop("memory_gib")
    # A mistake in the last must not wait for the first to train.
    methods = {one: choose_method(settings | {"method": one}) for one in config.method.split(",")}
    serve_if_asked()
    start = None if flags.test_from is None else parse_moment("test_from", flags.test_from)
    split = load_split(
        flags.dataset, flags.split, config.seed, place.data_dir, start, **vars(options)
    )
    train = attach_attributes(split.train, *tables.read(), tables.filter_only)
    split = dataclasses.replace(split, train=train)
    name = Path(without_password(flags.dataset)).resolve().name
    generated = is_generated(flags.dataset, place.data_dir)
    labels = {"dataset": name, "split": flags.split, "generated": generated}
    for one, method in methods.items():
        out = as_path(flags.out or f"runs/{name}")
        if not flags.out or len(methods) > 1:
            out /= f"{method.method}-{method.bits}-{flags.split}-seed{method.seed}"
        metrics = run_experiment(
            split,
            settings | {"method": one},
            out,
            labels=labels,
            candidates=flags.candidates,
            overwrite=flags.overwrite,
            memory_gib=memory_gib,
        )
        if role().is_chief:
            print(json.dumps(metrics, indent=2), flush=True)
            logger.info("Saved in %s. For the curves: tensorboard --logdir=%s", out, out.parent)


if __name__ == "__main__":
    Command(
        name="python experiments/run.py",
        summary=__doc__,
        example="python experiments/run.py --dataset=gowalla --method=hashgnn,hash_ste",
        groups=(RunFlags, PaperFlags, MethodSettings, AttributeFlags, *READING),
        rare=RARE_READING | RARE_TRAINING,
        run=run,
    ).main(sys.argv[1:])
