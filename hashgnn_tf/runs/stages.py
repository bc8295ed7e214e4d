"""The stages of a run: the validated fit, the refit on all pairs, and the finished model."""

import dataclasses
import math
from typing import Any

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.encoding.cold_start import with_cold_nodes
from hashgnn_tf.encoding.vectors import Outputs
from hashgnn_tf.methods.base import Method, Stage
from hashgnn_tf.runs.contest import OWN, best_fit
from hashgnn_tf.runs.contest import trial_merit as trial_merit
from hashgnn_tf.runs.folder import CHECKPOINTS, CURVES, RunFolder
from hashgnn_tf.runtime import heap
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.search.updates.describe import with_attributes_of, with_titles
from hashgnn_tf.tuning.parts import ENOUGH_USERS, Parts, returning_users
from hashgnn_tf.tuning.validation import Validator


def learn(method: Method, parts: Parts, run: RunFolder, *, fold_back: bool) -> Recommender:
    """Trains and returns a recommender that has seen all of `parts.known`.

    Until every choice is made, only `parts.train` is in the loss.

    Args:
        method: The method, with its settings.
        parts: The data.
        run: Where progress is kept.
        fold_back: Without a refit, whether the final codes come from the graph of all pairs.

    Returns:
        The model.
    """
    train, known = parts.train, parts.known
    winner, name, model, scoring, info = best_fit(method, parts, run)
    method = winner if name == OWN else method.sized_for(len(train))
    scoring = dataclasses.replace(scoring, times_are_rows=parts.by_row)
    heap.release()

    info["best_epoch"] = model.epochs[-1] if model.epochs else 0
    if method.refit and len(known) > len(train):
        place = run.place(CHECKPOINTS, "refit" if name == OWN else f"{name}_refit")
        stage = Stage("refit", None, model.epochs, place, run.write)
        again, stage = winner.for_refit(model, stage, len(train), len(known))
        del model
        heap.release()
        model = again.learn(known, stage)
    final = known if method.refit or fold_back else train
    heap.release()
    outputs = model.outputs(final)
    del model
    return _recommender(method, outputs, scoring, final, known, info, run)


def learn_from(
    earlier: Recommender, method: Method, data: Interactions, run: RunFolder
) -> Recommender:
    """Goes on from an earlier model. Nothing is held out.

    Args:
        earlier: The earlier model. Its scoring is kept, and so are its item attributes unless
            `data` has some.
        method: The method, with the earlier model's settings.
        data: The whole log.
        run: Where progress is kept.

    Returns:
        The model.
    """
    method = method.sized_for(len(data))
    places = run.place(CHECKPOINTS, OWN), run.write, run.place(CURVES)
    again, stage = method.for_warm_start(earlier, data, Stage("warm start", None, (), *places))
    info = {"validation_merit": None, "best_epoch": earlier.info.get("best_epoch"), "warm": True}
    scoring, clock = earlier.tables.scoring, earlier.tables.clock
    if scoring.uses_time and clock is not None:
        since = math.nextafter(clock, math.inf)
        newer = data.before(since), data.between(since)
        if returning_users(*newer) >= ENOUGH_USERS:
            scoring = method.rescored(earlier, Validator([newer], method.seed, by_time=True))
        del newer
    scoring = dataclasses.replace(scoring, cold_users=False)
    outputs = again.learn(data, stage).outputs(data)
    table = data.attributes.get("item")
    if (table is not None and not table.from_log) or earlier.tables.item_values is None:
        return _recommender(method, outputs, scoring, data, data, info, run)
    bare = dataclasses.replace(scoring, term_weights=())  # Such terms may read the attributes.
    others = {side: one for side, one in data.attributes.items() if side != "item"}
    untitled = dataclasses.replace(data, attributes=others)
    model = _recommender(method, outputs, bare, untitled, untitled, info, run)
    tables = dataclasses.replace(
        model.tables,
        scoring=dataclasses.replace(model.tables.scoring, term_weights=scoring.term_weights),
    )
    return Recommender(with_titles(with_attributes_of(tables, earlier.tables), data), model.info)


def _recommender(
    method: Method,
    outputs: Outputs,
    scoring: Scoring,
    graph: Interactions,
    known: Interactions,
    info: dict[str, Any],
    run: RunFolder,
) -> Recommender:
    heap.release()
    outputs, scoring = method.finish(outputs, scoring, graph)
    if graph.attributes:
        outputs, known = with_cold_nodes(outputs, graph, known)
        scoring = dataclasses.replace(scoring, cold_users="user" in graph.attributes)
    recommender = outputs.recommender(known, scoring, spend=scoring.linear)
    recommender.info = {
        "method": method.method,
        "seed": method.seed,
        "recipe": method.settings(),
        "min_rating": known.min_rating,
        "reading": dict(known.reading),
        **info,
        "train_seconds": round(run.seconds, 1),
    }
    return recommender
