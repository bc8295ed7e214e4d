"""`train`, the practitioner's door, and `run_experiment`, the researcher's.

TensorFlow is imported only once the arguments and the folder have passed their checks.
"""

import dataclasses
import json
import logging
from collections.abc import Iterable
from typing import Any

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.reading.attributes import attach_attributes
from hashgnn_tf.data.reading.read import read_interactions
from hashgnn_tf.data.reading.stored import stored_options
from hashgnn_tf.data.splits import Split
from hashgnn_tf.errors import InputError, ModelFileError
from hashgnn_tf.evaluation.evaluate import evaluate
from hashgnn_tf.files import atomic
from hashgnn_tf.runs import planning, summary
from hashgnn_tf.runs.folder import METRICS, SAVED_MODEL
from hashgnn_tf.runs.opening import open_run, serve_if_asked
from hashgnn_tf.runtime import scratch
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.search.recommender import Recommender


def train(
    data: Any,
    *,
    out: atomic.StrPath | None = None,
    overwrite: bool = False,
    split: str | None = None,
    warm_start: atomic.StrPath | Recommender | None = None,
    user_attributes: Any = None,
    item_attributes: Any = None,
    filter_only: str | Iterable[str] | None = None,
    memory_gib: float | None = None,
    **settings: Any,
) -> Recommender:
    """Learns codes and embeddings from all of `data`.

    A part is held out to choose settings and to stop early, and is then put back.

    Args:
        data: `Interactions`, or anything that `read_interactions` takes.
        out: A folder for the model, checkpoints and TensorBoard curves. An interrupted run
            resumes there when it is started again with the same data and settings.
        overwrite: Whether `out` may hold another run, which is then replaced.
        split: Which part is held out: a "random" tenth of each user's pairs, or the latest by
            "time". By default that is the latest, if the log has times and the method uses them.
        warm_start: An earlier model, or its folder, to go on from with its chosen settings.
            `data` is then read with the options of that model's log, unless others are given.
        user_attributes: `Attributes`, or anything that `read_attributes` takes.
        item_attributes: The same. An id that has attributes gets a code even without interactions.
        filter_only: The columns of the items' table that say nothing of taste, such as stock.
            They serve in filters and rules, and never shape a code.
        memory_gib: The memory that the run may add; by default, all that is free.
        **settings: `method`, and that method's settings, such as `bits`, `seed`, `epochs` and
            `use_time`. The options of `read_interactions` go here too.

    Returns:
        The trained model.

    Raises:
        InputError: If the data or a setting cannot be used, or `out` holds another run.
        SystemExit: On a worker or a parameter server of a `TF_CONFIG` that has `ps` tasks, once
            the chief has finished. Such a task reads no data, and only serves the chief.
    """
    serve_if_asked()
    reading, settings = planning.reading_and_training(settings)
    earlier = warm_start
    if earlier is not None and not isinstance(earlier, Recommender):
        earlier = Recommender.load(earlier)
    settings = planning.checked(settings, split, earlier)
    if not isinstance(data, Interactions):
        reading = warm_reading(earlier, reading)
    data = read_interactions(data, **reading)
    data = _like(earlier, attach_attributes(data, user_attributes, item_attributes, filter_only))
    if not len(data):
        raise InputError("There are no interactions to train on.")
    with scratch.mapped(len(data)):
        plan = planning.for_training(data, settings, split, earlier, None if overwrite else out)
    method = plan.method
    logger.info("Training %s, %d bits, on %s.", method.method, method.bits, data.describe())
    if (data.user_degrees() < 2).mean() > 0.5:
        logger.warning(
            "Most users have a single interaction, which shows nothing about what goes together. "
            "Expect little more than popularity; a longer log or --k_core would help."
        )
    marks = {"event_stores": dict(data.event_stores)} if data.event_stores else {}
    del data
    with open_run(out, plan, overwrite, memory_gib) as run:
        from hashgnn_tf.runs import stages

        if earlier is None:
            recommender = stages.learn(method, plan.parts, run, fold_back=True)
        else:
            recommender = stages.learn_from(earlier, method, plan.parts.known, run)
        recommender.info |= marks
        run.save(recommender)
    if logger.isEnabledFor(logging.INFO):
        logger.info("\n".join(summary.lines(recommender)))
    return recommender


def _like(earlier: Recommender | None, data: Interactions) -> Interactions:
    """The columns that an earlier model kept for filters alone stay so."""
    table, values = data.attributes.get("item"), earlier and earlier.tables.item_values
    if table is None or table.cells is None or not values:
        return data
    table = table.with_filter_only([n for n in values.filter_only_names() if n in table.cells])
    return dataclasses.replace(data, attributes={**data.attributes, "item": table})


def warm_reading(earlier: Recommender | None, given: dict[str, Any]) -> dict[str, Any]:
    """Completes the reading options of a warm start.

    Its log is a whole one, so `k_core` applies, and a store of events is read from its start.

    Args:
        earlier: The model to go on from, or None if this is no warm start.
        given: The caller's reading options.

    Returns:
        Keywords for `read_interactions` or `load_dataset`.
    """
    if earlier is None:
        return given
    core = given.get("k_core")
    core = stored_options(earlier).get("k_core") if core is None else core
    return given | {"like": earlier, "k_core": core, "events_after": given.get("events_after") or 0}


def run_experiment(
    split: Split,
    settings: dict[str, Any],
    out: atomic.StrPath,
    *,
    labels: dict[str, Any],
    candidates: int | None = None,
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
        candidates: How many codes hierarchical search re-ranks, in the test and in the export;
            by default the model's own number.
        overwrite: Whether `out` may hold another run.
        memory_gib: As for `train`.

    Returns:
        The metrics.

    Raises:
        InputError: If the training or the test part is empty, or a setting cannot be used.
    """
    serve_if_asked()
    sizes = {name: len(getattr(split, name)) for name in ("train", "validation", "test")}
    if not sizes["train"] or not sizes["test"]:
        raise InputError(f"The split leaves a part empty: {sizes}")
    with scratch.mapped(len(split.train)):
        plan = planning.for_experiment(split, settings, None if overwrite else out)
    method = plan.method
    logger.info("Training %s, %d bits. Pairs: %s", method.method, method.bits, sizes)
    stored = _stored_metrics(out)
    stored_candidates = stored.get("candidates"), stored.get("candidates_per_result", 0)
    keep = bool(stored) and stored_candidates == (
        (candidates, 0) if candidates else _own_candidates(out)
    )
    with open_run(out, plan, overwrite, memory_gib, keep) as run:
        from hashgnn_tf.runs.stages import learn
        from hashgnn_tf.serving.saved_model import export_saved_model
        from hashgnn_tf.training.distribution import from_chief

        if from_chief(float(run.finished)):
            return stored
        recommender = learn(method, plan.parts, run, fold_back=False)
        recommender.info |= labels
        run.save(recommender)
        logger.info("Scoring the test part.")
        further = recommender.tables.scoring.candidates_per_result
        metrics = {
            **labels,
            "method": method.method,
            "bits": method.bits,
            "seed": method.seed,
            "candidates": candidates or recommender.tables.scoring.candidates,
            **({"candidates_per_result": further} if further and not candidates else {}),
            "pairs": sizes,
            "train_seconds": recommender.info["train_seconds"],
            "test": evaluate(recommender, split.test, candidates=candidates),
        }
        if run.path is not None:
            logger.info("Exporting the SavedModel.")
            export_saved_model(recommender, run.path / SAVED_MODEL, candidates=candidates)
            atomic.write_text(run.path / METRICS, json.dumps(metrics, indent=2) + "\n")
    return metrics


def _own_candidates(out: atomic.StrPath) -> tuple[int, float] | None:
    try:
        scoring = Recommender.load(out).tables.scoring
    except ModelFileError:
        return None
    return scoring.candidates, scoring.candidates_per_result


def _stored_metrics(out: atomic.StrPath) -> dict[str, Any]:
    path = atomic.as_path(out) / METRICS
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
