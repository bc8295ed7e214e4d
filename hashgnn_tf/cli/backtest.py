"""`hashgnn backtest`: is a model better than others and than simple rules, and for whom?"""

import dataclasses
import json
import re
from typing import Any

from hashgnn_tf.cli.command import Command, flags_except
from hashgnn_tf.cli.source import READING, AttributeFlags, DataDir
from hashgnn_tf.cli.training import MethodFlags, MethodSettings
from hashgnn_tf.data.datasets import load_dataset
from hashgnn_tf.data.reading.attributes import attach_attributes
from hashgnn_tf.data.reading.options import ReadOptions
from hashgnn_tf.errors import InputError
from hashgnn_tf.evaluation.backtest.plan import MAX_CASES, MORE_PEERS, PERIODS, K, Plan
from hashgnn_tf.evaluation.backtest.progress import REPORT, RESULTS
from hashgnn_tf.files.atomic import as_path
from hashgnn_tf.runs.backtest import configurations, listed, with_training
from hashgnn_tf.runs.opening import serve_if_asked
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.settings import setting


@dataclasses.dataclass(frozen=True)
class BacktestFlags:
    """The flags of `hashgnn backtest` that `hashgnn train` does not have in the same sense."""

    out: str | None = setting(None, "The folder for the results. An interrupted run resumes there.")
    overwrite: bool = setting(False, "Replace a backtest that is there.")
    periods: int = setting(PERIODS, "How many periods to score.")
    period_length: str | None = setting(None, "Such as 12h, 7d or 2w; by default, from the log.")
    retrain_every: int = setting(1, "In periods, with `update` in between; 0 for never.")
    compare: list[str] | None = setting(
        None, 'Another configuration, as in "Longer codes: bits=128 epochs=20". Repeat it for more.'
    )
    k: int = setting(K, "The length of a list.")
    name: str | None = setting(None, "What the results call the main configuration.")
    max_cases: int = setting(MAX_CASES, "The most cases of one job in one period.")
    more_peers: str | None = setting(None, f"Slower peers, from {', '.join(MORE_PEERS)}.")
    whole_catalogue: bool = setting(False, "Give models the attributes of ids yet to come.")
    split: str | None = setting(None, "As for train: how it validates within each past.")


def backtest(
    source: str,
    flags: BacktestFlags,
    method: MethodFlags,
    settings: Any,
    tables: AttributeFlags,
    place: DataDir,
    options: ReadOptions,
) -> None:
    """Runs a backtest, writes its results and its report, and prints the verdict.

    Args:
        source: A data set's name, a file or a folder.
        flags: The command's own flags.
        method: The flags that choose the main configuration's method.
        settings: That method's settings.
        tables: The flags of the attribute tables.
        place: Where named data sets are kept.
        options: The reading options.

    Raises:
        InputError: If no folder is named, or the data or a setting cannot be used.
    """
    if not flags.out:
        raise InputError("Name a folder for the results with --out=DIR.")
    out, compare = as_path(flags.out), dict(map(_changes, flags.compare or ()))
    if len(compare) < len(flags.compare or ()):
        raise InputError("Two configurations in --compare have the same name.")
    main = {"split": flags.split, "k_core": options.k_core, "retrain_every": flags.retrain_every}
    plan = Plan(
        configurations(flags.name, method.keywords(settings) | main, compare),
        flags.periods,
        flags.period_length,
        flags.k,
        flags.max_cases,
        listed(flags.more_peers or ()),
        flags.whole_catalogue,
    )
    reading: dict[str, Any] = vars(options) | {"k_core": None}
    serve_if_asked()
    log = load_dataset(source, place.data_dir, signed=True, **reading)
    log = attach_attributes(log, *tables.read(), tables.filter_only)
    print(with_training(log, plan, out, flags.overwrite).verdict)
    logger.info("Wrote %s and %s.", out / REPORT, out / RESULTS)


def _changes(text: str) -> tuple[str, dict[str, Any]]:
    """Reads "name: a=1 b=2". Without a name, the text is its own."""
    name, rest = found.groups() if (found := re.fullmatch("([^=]+):(.*)", text)) else (text, text)
    pairs = [word.lstrip("-").partition("=") for word in re.split(r"[\s,]+", rest) if word]
    if not pairs or not all(key and value for key, _, value in pairs):
        raise InputError(
            f'--compare takes settings, as in "Longer codes: bits=128 use_time=false". '
            f"Received: {text!r}"
        )
    return name.strip(), {key.replace("-", "_"): _value(value) for key, _, value in pairs}


def _value(text: str) -> Any:
    try:
        return json.loads(text.lower())
    except ValueError:
        return text


BACKTEST = Command(
    name="hashgnn backtest",
    arguments=("DATA",),
    summary="Replays the last periods of a log with times, and compares models with each other and "
    "with simple rules. Writes report.html and results.csv. It takes the flags of train too.",
    example="hashgnn backtest orders.csv --out=runs/backtest --compare=retrain_every=0",
    groups=(BacktestFlags, MethodFlags, MethodSettings, AttributeFlags, *READING),
    rare=flags_except(MethodFlags, "method")
    | flags_except(MethodSettings, "epochs")
    | flags_except(AttributeFlags, "item_attributes")
    | flags_except(DataDir)
    | flags_except(ReadOptions, "time_column", "weight_column")
    | {"max_cases", "more_peers", "whole_catalogue", "split"},
    run=backtest,
)
