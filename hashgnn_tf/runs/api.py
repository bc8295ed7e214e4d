"""`train`, the practitioner's door, and `run_experiment`, the researcher's.

TensorFlow is imported only once the arguments and the folder have passed their checks.
"""

import dataclasses
import json
from typing import Any

from hashgnn_tf import atomic
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.reading.attributes import attach_attributes
from hashgnn_tf.data.reading.read import read_interactions
from hashgnn_tf.data.splits import VALIDATION_SHARE, Split, hold_out, split_latest
from hashgnn_tf.errors import InputError
from hashgnn_tf.evaluation.evaluate import evaluate
from hashgnn_tf.methods.base import Method, Size
from hashgnn_tf.methods.table import choose_method
from hashgnn_tf.progress import logger
from hashgnn_tf.runs.folder import METRICS, SAVED_MODEL
from hashgnn_tf.runs.opening import open_run
from hashgnn_tf.search.ranker import CANDIDATES
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.settings import check_choice

VALIDATION_SPLITS = ("random", "time")


def train(
    data: Any,
    *,
    out: atomic.StrPath | None = None,
    overwrite: bool = False,
    split: str = "random",
    user_attributes: Any = None,
    item_attributes: Any = None,
    memory_gib: float | None = None,
    **settings: Any,
) -> Recommender:
    """Learns codes and embeddings from all of `data`.

    A tenth is held out to choose settings and to stop early, and is then put back.

    Args:
        data: `Interactions`, or anything that `read_interactions` takes.
        out: A folder for the model, checkpoints and TensorBoard curves. An interrupted run
            resumes there when it is started again with the same data and settings.
        overwrite: Whether `out` may hold another run, which is then replaced.
        split: Which tenth is held out: "random" of each user's pairs, or the latest by "time".
        user_attributes: `Attributes`, or anything that `read_attributes` takes.
        item_attributes: The same. An id that has attributes gets a code even without interactions.
        memory_gib: The memory that the run may add; by default, all that is free.
        **settings: `method`, and that method's settings, such as `bits`, `seed` and `epochs`.
    """
    if not choose_method(settings).encodes_graphs and settings.get("refit") is None:
        settings["refit"] = True
    check_choice("split", split, VALIDATION_SPLITS)
    data = attach_attributes(read_interactions(data), user_attributes, item_attributes)
    if not len(data):
        raise InputError("There are no interactions to train on.")
    method = _method_for(settings, data)
    if split == "time":
        parts = split_latest(data, VALIDATION_SHARE)
    else:
        parts = hold_out(data, VALIDATION_SHARE, method.seed)
    logger.info("Training %s, %d bits, on %s.", method.method, method.bits, data.describe())
    if (data.user_degrees() < 2).mean() > 0.5:
        logger.warning(
            "Most users have a single interaction, which shows nothing about what goes together. "
            "Expect little more than popularity; a longer log or --k_core would help."
        )
    with open_run(out, method, parts, overwrite, memory_gib) as run:
        from hashgnn_tf.runs.stages import learn

        recommender = learn(method, *parts, run, fold_back=True)
        run.save(recommender)
    return recommender


def run_experiment(
    split: Split,
    settings: dict[str, Any],
    out: atomic.StrPath,
    *,
    labels: dict[str, Any],
    candidates: int = CANDIDATES,
    overwrite: bool = False,
    memory_gib: float | None = None,
) -> dict[str, Any]:
    """Trains, scores the test part, and exports. Returns what it writes to `metrics.json`.

    If `out` holds this very run, finished, its metrics are returned. So a series can be resumed.

    Args:
        split: The three parts. Training never sees the test part.
        settings: As for `train`.
        out: The run's folder.
        labels: Leading entries of the metrics, such as the data set's name.
        candidates: How many codes hierarchical search re-ranks, in the test and in the export.
        overwrite: Whether `out` may hold another run.
        memory_gib: As for `train`.
    """
    parts = {field.name: getattr(split, field.name) for field in dataclasses.fields(split)}
    sizes = {name: len(part) for name, part in parts.items()}
    if not sizes["train"] or not sizes["test"]:
        raise InputError(f"The split leaves a part empty: {sizes}")
    method = _method_for(settings, split.train)
    logger.info("Training %s, %d bits. Pairs: %s", method.method, method.bits, sizes)
    stored = _stored_metrics(out)
    keep = stored.get("candidates") == candidates
    with open_run(out, method, parts.values(), overwrite, memory_gib, keep) as run:
        from hashgnn_tf.runs.stages import learn
        from hashgnn_tf.serving.saved_model import export_saved_model
        from hashgnn_tf.training.distribution import from_chief

        if from_chief(float(run.finished)):
            return stored
        recommender = learn(method, split.train, split.validation, run, fold_back=False)
        recommender.info |= labels
        run.save(recommender)
        logger.info("Scoring the test part.")
        metrics = {
            **labels,
            "method": method.method,
            "bits": method.bits,
            "seed": method.seed,
            "candidates": candidates,
            "pairs": sizes,
            "train_seconds": recommender.info["train_seconds"],
            "test": evaluate(recommender, split.test, candidates=candidates),
        }
        if run.path is not None:
            logger.info("Exporting the SavedModel.")
            export_saved_model(recommender, run.path / SAVED_MODEL, candidates=candidates)
            atomic.write_text(run.path / METRICS, json.dumps(metrics, indent=2) + "\n")
    return metrics


def _method_for(settings: dict[str, Any], data: Interactions) -> Method:
    method = choose_method(settings, Size.of(data))
    if method.fanout:
        logger.info("Sampling subgraphs, with a fan-out of %d.", method.fanout)
    return method


def _stored_metrics(out: atomic.StrPath) -> dict[str, Any]:
    try:
        return dict(json.loads((atomic.as_path(out) / METRICS).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
