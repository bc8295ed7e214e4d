"""The stages of a run: trials, the validated fit, the choice of scoring, and the refit."""

import dataclasses
import math
import time

from hashgnn_tf import heap
from hashgnn_tf.data.interactions import Interactions, concatenate
from hashgnn_tf.progress import logger
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.training.cold_start import with_cold_nodes
from hashgnn_tf.training.distribution import from_chief
from hashgnn_tf.training.learners import Learned, Stage, run_learner
from hashgnn_tf.training.outputs import fold_in_gain
from hashgnn_tf.training.recipe import Recipe, sized_for, steps_per_epoch
from hashgnn_tf.training.run_folder import RunFolder
from hashgnn_tf.training.spectral import graph_filter
from hashgnn_tf.training.tuning import tune_recipe, tune_scoring
from hashgnn_tf.training.validation import Validator
from hashgnn_tf.training.vectors import Outputs


def learn(
    recipe: Recipe,
    train: Interactions,
    validation: Interactions,
    run: RunFolder,
    *,
    fold_back: bool,
) -> Recommender:
    """Trains and returns a recommender that has seen both parts.

    Until every choice is made, only `train` is in the graph and in the loss.

    Args:
        recipe: The settings.
        train: The training pairs.
        validation: The pairs that choose the open settings, the epoch and the scoring.
        run: Where progress is kept.
        fold_back: Without a refit, whether the final codes come from the graph of both parts.
    """
    started = time.perf_counter()
    validator = None
    if Validator.possible(train, validation):
        validator = Validator(train, validation, recipe.seed, recipe.codes_weight)
    else:
        logger.warning("Too little data to validate on: using default settings throughout.")
    recipe = sized_for(recipe, len(train))
    if validator is not None and recipe.tuned:
        recipe = _tuned(recipe, train, validator, run)

    heap.release()
    model = run_learner(recipe, train, Stage("fit", recipe.method, run, validator))
    scoring, epochs, merit = model.scoring, model.epochs, None
    if validator is not None:
        logger.info("Choosing the scoring.")
        outputs = _outputs(model, train, recipe.graph_filter, recipe.seed)
        scoring, merit = tune_scoring(validator, outputs, scoring)
        del outputs

    both = concatenate([train, validation])
    if recipe.refit and len(validation):
        del model
        heap.release()
        # Larger batches, so that the steps and their schedules stay as validated.
        batch_size = -(-len(both) // steps_per_epoch(len(train), recipe.batch_size))
        again = dataclasses.replace(recipe, batch_size=batch_size)
        model = run_learner(again, both, Stage("refit", "refit", run, epochs=epochs))
    final = both if recipe.refit or fold_back else train
    outputs = _outputs(model, final, scoring.filter_rank > 0, recipe.seed)
    del model
    heap.release()
    if recipe.binariser == "none":
        scoring = dataclasses.replace(scoring, gain=fold_in_gain(outputs, final))
    if final.attributes:
        outputs, both = with_cold_nodes(outputs, final, both)
        scoring = dataclasses.replace(scoring, cold_users="user" in final.attributes)
    recommender = outputs.recommender(both, scoring)
    recommender.info = {
        "method": recipe.method,
        "seed": recipe.seed,
        "recipe": recipe.settings(),
        "min_rating": train.min_rating,
        "best_epoch": epochs[-1] if epochs else 0,
        "validation_merit": merit,
        "train_seconds": round(time.perf_counter() - started, 1),
    }
    return recommender


def _outputs(model: Learned, data: Interactions, with_filter: bool, seed: int) -> Outputs:
    return dataclasses.replace(
        model.outputs(data), graph_filter=graph_filter(data, seed) if with_filter else None
    )


def trial_merit(recipe: Recipe, train: Interactions, validator: Validator, title: str) -> float:
    """The validation merit of a fit that runs to its end, with its scoring tuned."""
    model = run_learner(recipe, train, Stage("trial", title))
    return tune_scoring(validator, model.outputs(train), model.scoring)[1]


def _tuned(recipe: Recipe, train: Interactions, validator: Validator, run: RunFolder) -> Recipe:
    def trial(candidate: Recipe) -> float:
        names = dict.fromkeys(recipe.tuned)
        title = "trial " + " ".join(f"{name}={getattr(candidate, name)}" for name in names)
        merit = float(from_chief(run.recall(title, math.nan)))
        if math.isnan(merit):
            merit = float(from_chief(trial_merit(candidate, train, validator, title)))
            run.remember(title, merit)
            heap.release()
        logger.info("%s: validation merit %.4f", title, merit)
        return merit

    return tune_recipe(recipe, trial)
