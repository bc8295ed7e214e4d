"""The stages of a run: trials, the validated fit, the choice of scoring, and the refit."""

import dataclasses
import functools
import math

from hashgnn_tf import heap
from hashgnn_tf.data.interactions import Interactions, concatenate
from hashgnn_tf.encoding.cold_start import with_cold_nodes
from hashgnn_tf.methods.base import Method, Stage
from hashgnn_tf.progress import logger
from hashgnn_tf.runs.folder import CHECKPOINTS, CURVES, RunFolder
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.training.distribution import from_chief
from hashgnn_tf.training.validation import Validator


def learn(
    method: Method,
    train: Interactions,
    validation: Interactions,
    run: RunFolder,
    *,
    fold_back: bool,
) -> Recommender:
    """Trains and returns a recommender that has seen both parts.

    Until every choice is made, only `train` is in the graph and in the loss.

    Args:
        method: The method, with its settings.
        train: The training pairs.
        validation: The pairs that choose the open settings, the epoch and the scoring.
        run: Where progress is kept.
        fold_back: Without a refit, whether the final codes come from the graph of both parts.
    """
    validator = None
    if Validator.possible(train, validation):
        validator = Validator(train, validation, method.seed, method.codes_weight)
    else:
        logger.warning("Too little data to validate on: using default settings throughout.")
    method = method.sized_for(len(train))
    if validator is not None and method.tuned:
        method = method.tune(functools.cache(functools.partial(_trial, train, validator, run)))

    heap.release()
    places = run.place(CHECKPOINTS, "fit"), run.write, run.place(CURVES)
    model = method.learn(train, Stage(method.method, validator, (), *places))
    scoring, epochs, merit = model.scoring, model.epochs, None
    if validator is not None:
        logger.info("Choosing the scoring.")
        scoring, merit = method.choose_scoring(validator, model.outputs(train), scoring, train)

    both = concatenate([train, validation])
    if method.refit and len(validation):
        del model
        heap.release()
        again = Stage("refit", None, epochs, run.place(CHECKPOINTS, "refit"), run.write)
        model = method.for_refit(len(train), len(both)).learn(both, again)
    final = both if method.refit or fold_back else train
    outputs, scoring = method.finish(model.outputs(final), scoring, final)
    del model
    heap.release()
    if final.attributes:
        outputs, both = with_cold_nodes(outputs, final, both)
        scoring = dataclasses.replace(scoring, cold_users="user" in final.attributes)
    recommender = outputs.recommender(both, scoring)
    recommender.info = {
        "method": method.method,
        "seed": method.seed,
        "recipe": method.settings(),
        "min_rating": train.min_rating,
        "best_epoch": epochs[-1] if epochs else 0,
        "validation_merit": merit,
        "train_seconds": round(run.seconds, 1),
    }
    return recommender


def trial_merit(method: Method, train: Interactions, validator: Validator, title: str) -> float:
    """The validation merit of a fit that runs to its end, with its scoring tuned."""
    model = method.learn(train, Stage(title))
    return method.choose_scoring(validator, model.outputs(train), model.scoring, train)[1]


def _trial(train: Interactions, validator: Validator, run: RunFolder, method: Method) -> float:
    title = "trial " + " ".join(f"{n}={getattr(method, n)}" for n in dict.fromkeys(method.tuned))
    merit = float(from_chief(run.recall(title, math.nan)))
    if math.isnan(merit):
        merit = float(from_chief(trial_merit(method, train, validator, title)))
        run.remember(title, merit)
        heap.release()
    logger.info("%s: validation merit %.4f", title, merit)
    return merit
