"""The stages of a run: trials, the validated fit, the choice of scoring, and the refit."""

import dataclasses
import time

from hashgnn_tf.data.interactions import Interactions, concatenate
from hashgnn_tf.layers import build_graph
from hashgnn_tf.models import HashGNN
from hashgnn_tf.progress import logger
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.training.fit import fit
from hashgnn_tf.training.methods import Recipe, sized_for, steps_per_epoch
from hashgnn_tf.training.outputs import Outputs, first_scoring, read_outputs
from hashgnn_tf.training.run_folder import CHECKPOINTS, CURVES, RunFolder
from hashgnn_tf.training.spectral import graph_filter
from hashgnn_tf.training.tuning import tune_recipe, tune_scoring
from hashgnn_tf.training.validation import Validator

_TRIAL_BITS = 64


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
    both = concatenate([train, validation])
    validator = None
    if Validator.possible(train, validation):
        validator = Validator(train, validation, recipe.seed, recipe.codes_weight)
    else:
        logger.warning("Too little data to validate on: using default settings throughout.")
    recipe = sized_for(recipe, len(train))
    if validator is not None and recipe.tuned:
        recipe = _tuned(recipe, train, validator, run)

    model, epochs = fit(
        recipe,
        train,
        recipe.method,
        validator=validator,
        checkpoints=run.place(CHECKPOINTS, "fit"),
        curves=run.place(CURVES),
    )
    scoring, merit = first_scoring(model, recipe), None
    if validator is not None:
        logger.info("Choosing the scoring.")
        outputs = _outputs(model, train, recipe.graph_filter, recipe.seed)
        scoring, merit = tune_scoring(validator, outputs, scoring)
        del outputs

    if recipe.refit and len(validation):
        del model
        # Larger batches, so that the steps and their schedules stay as validated.
        batch_size = -(-len(both) // steps_per_epoch(len(train), recipe.batch_size))
        again = dataclasses.replace(recipe, batch_size=batch_size)
        model, _ = fit(
            again, both, "refit", epochs=epochs, checkpoints=run.place(CHECKPOINTS, "refit")
        )
    final = both if recipe.refit or fold_back else train
    outputs = _outputs(model, final, scoring.filter_rank > 0, recipe.seed)
    recommender = outputs.recommender(both, scoring)
    recommender.info = {
        "method": recipe.method,
        "seed": recipe.seed,
        "recipe": dataclasses.asdict(recipe) | {"tuned": list(recipe.tuned)},
        "min_rating": train.min_rating,
        "best_epoch": epochs,
        "validation_merit": merit,
        "train_seconds": round(time.perf_counter() - started, 1),
    }
    return recommender


def _outputs(model: HashGNN, data: Interactions, with_filter: bool, seed: int) -> Outputs:
    outputs = read_outputs(model, build_graph(data))
    return dataclasses.replace(
        outputs, graph_filter=graph_filter(data, seed) if with_filter else None
    )


def _tuned(recipe: Recipe, train: Interactions, validator: Validator, run: RunFolder) -> Recipe:
    def trial(candidate: Recipe) -> float:
        title = "trial " + " ".join(f"{name}={getattr(candidate, name)}" for name in recipe.tuned)

        def measure() -> float:
            short = dataclasses.replace(candidate, bits=min(recipe.bits, _TRIAL_BITS))
            model, _ = fit(short, train, title)
            return tune_scoring(validator, read_outputs(model), first_scoring(model, short))[1]

        merit = run.remember(title, measure)
        logger.info("%s: validation merit %.4f", title, merit)
        return merit

    return tune_recipe(recipe, trial)
