"""The fits among which validation chooses: trials of the settings, and the graph against order."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.methods.base import Learned, Method, Size, Stage
from hashgnn_tf.runs import summary
from hashgnn_tf.runs.folder import CHECKPOINTS, CURVES, RunFolder
from hashgnn_tf.runtime import heap
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.training.distribution import from_chief
from hashgnn_tf.tuning.parts import Parts, returning_users
from hashgnn_tf.tuning.samples import dense_sample
from hashgnn_tf.tuning.validation import Validator

OWN, RIVAL = "fit", "order"  # The contenders' names, which are also their checkpoints' folders.


class Fit(NamedTuple):
    """A trained contender.

    Attributes:
        method: Its method, with the settings that trials chose.
        name: `OWN` or `RIVAL`.
        model: What it learned.
        scoring: The scoring that validation chose.
        info: How it did there.
    """

    method: Method
    name: str
    model: Learned
    scoring: Scoring
    info: dict[str, Any]


def best_fit(method: Method, parts: Parts, run: RunFolder) -> Fit:
    """Tunes and trains the method's contenders on `parts.train`, and keeps the best.

    On a large log the trials and the comparison use a sample, and only the winner is trained on
    all of it. Its scoring is chosen on the whole log too.

    Args:
        method: The method, with its settings.
        parts: The data.
        run: Where progress is kept.

    Returns:
        The winner.
    """
    train, validator = parts.train, _validator(method, parts)
    if validator is None:
        logger.warning("Too little data to validate on: using default settings throughout.")
    contenders = _contenders(method, train, validator)
    if method.fanout and Size.of(parts.known).is_large:
        name, winner = _chosen_on_sample(method, contenders, parts, run)
        return _fit(winner.sized_for(len(train)), name, train, validator, run)
    fits = [
        _fit(_tuned(one, train, validator, run), name, train, validator, run)
        for name, one in contenders.items()
    ]
    return _best(fits, validator)


def _chosen_on_sample(
    method: Method, contenders: dict[str, Method], parts: Parts, run: RunFolder
) -> tuple[str, Method]:
    """If the sample is too thin to tell, the first contender wins with its default settings."""
    name, first = next(iter(contenders.items()))
    if not parts.questions or not (first.tuned or len(contenders) > 1):
        return name, first
    sample = dense_sample(parts, method.seed)
    if not len(train := sample.train) or (validator := _validator(method, sample)) is None:
        logger.warning("A sample of this log has too little in common to choose settings on.")
        return name, first
    logger.info("Choosing settings on a sample: %s.", train.describe())
    epochs = method.sized_for(len(parts.train)).epochs
    tuned = {
        own: _tuned(dataclasses.replace(one, epochs=one.epochs or epochs), train, validator, run)
        for own, one in contenders.items()
    }
    if len(tuned) > 1 and RIVAL in _contenders(method, train, validator):
        fits = [_fit(one, own, train, validator, run, "sample_") for own, one in tuned.items()]
        name = _best(fits, validator).name
    values = {field: getattr(tuned[name], field) for field in tuned[name].tuned}
    return name, dataclasses.replace(contenders[name], **values)


def _validator(method: Method, parts: Parts) -> Validator | None:
    if not (parts.ordered or any(returning_users(*question) for question in parts.questions)):
        return None
    options = method.seed, method.codes_weight, parts.by_time, parts.ordered
    validator = Validator(parts.questions, *options)
    return validator if validator.case_counts else None


def _contenders(
    method: Method, train: Interactions, validator: Validator | None
) -> dict[str, Method]:
    return {OWN if one is method else RIVAL: one for one in method.contenders(train, validator)}


def _tuned(
    method: Method, train: Interactions, validator: Validator | None, run: RunFolder
) -> Method:
    method = method.sized_for(len(train))
    if validator is None or not method.tuned:
        return method
    trial = functools.cache(functools.partial(_trial, train, validator, run))
    return method.tune(trial, validator.least_gain)


def _fit(
    method: Method,
    name: str,
    train: Interactions,
    validator: Validator | None,
    run: RunFolder,
    prefix: str = "",
) -> Fit:
    heap.release()
    folder = prefix + name
    title, curves = (method.method, (CURVES,)) if folder == OWN else (folder, (CURVES, folder))
    places = run.place(CHECKPOINTS, folder), run.write, run.place(*curves)
    model = method.learn(train, Stage(title, validator, (), *places))
    if validator is None:
        return Fit(method, name, model, model.scoring, {"validation_merit": None})
    logger.info("Choosing the scoring.")
    heap.release()
    scoring, judge = method.choose_scoring(validator, model)
    info = {"validation_merit": judge.overall(scoring), "validation": summary.of(judge, scoring)}
    return Fit(method, name, model, scoring, info)


def _best(fits: list[Fit], validator: Validator | None) -> Fit:
    """A rival must do better over all jobs, and must not do clearly worse in the main one."""
    if validator is None or len(fits) == 1:
        return fits[0]
    own, rival = (fit.info["validation"]["merits"] for fit in fits)
    ratios = {job: (rival[job] + 1e-9) / (own[job] + 1e-9) for job in own}
    main = ratios[validator.job]
    wins = main * validator.least_gain > 1 and main * math.prod(ratios.values()) > 1
    listed = ", ".join(f"{job} {own[job]:.4f} and {rival[job]:.4f}" for job in own)
    logger.info("Validation merit with the graph's vectors and with those of order: %s.", listed)
    return fits[int(from_chief(float(wins)))]


def trial_merit(method: Method, train: Interactions, validator: Validator, title: str) -> float:
    """Scores a fit that runs to its end, with only its main weights tuned.

    Args:
        method: The method, with the settings to try.
        train: The training part.
        validator: The questions.
        title: What the progress bar says.

    Returns:
        The validation merit.
    """
    scoring, judge = method.choose_scoring(validator, method.learn(train, Stage(title)), quick=True)
    return judge.overall(scoring)


def _trial(train: Interactions, validator: Validator, run: RunFolder, method: Method) -> float:
    title = "trial " + " ".join(f"{n}={getattr(method, n)}" for n in dict.fromkeys(method.tuned))
    merit = float(from_chief(run.recall(title, math.nan)))
    if math.isnan(merit):
        merit = float(from_chief(trial_merit(method, train, validator, title)))
        run.remember(title, merit)
        heap.release()
    logger.info("%s: validation merit %.4f", title, merit)
    return merit
