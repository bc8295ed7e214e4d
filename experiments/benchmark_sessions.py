"""A real log that counts as large: Globo's million sessions, each as a user of its own.

Each model learns from the clicks before a moment, and predicts those of the next hour's sessions.
"""

import dataclasses
import sys
from collections.abc import Callable
from typing import Any

import pandas as pd
from support.measuring import Results
from support.replay import feeding, logs
from support.replay.script import Script
from support.replay.training import trained

from hashgnn_tf.cli.command import Command
from hashgnn_tf.cli.source import DataDir, parse_moment
from hashgnn_tf.evaluation.cases import score_cases
from hashgnn_tf.files.atomic import as_path
from hashgnn_tf.settings import check_choice, setting

_HOUR = 3600
_MODELS: dict[str, dict[str, Any]] = {
    "default": {},
    "bare": {"order": False, "neighbours": False, "refit": False, "temperature": 0.11},
}
Ask = Callable[[list[list[str]]], list[list[str]]]


@dataclasses.dataclass(frozen=True)
class SessionFlags:
    start: str = setting("2017-10-16T12:00", "The moment at which the test begins, in UTC.")
    models: str = setting(",".join(_MODELS), "Which to train, as a,b.")
    folder: str = setting("runs/sessions", "The folder in which the trained models are kept.")
    out: str = setting("runs/sessions.json", "The results file, which is resumed.")


def scored(ask: Ask, future: pd.DataFrame, catalogue: list[str]) -> dict[str, Any]:
    """A case is a click on an article that is new to its session, after the session's first."""
    visits = future.item_id.astype(str).groupby(future.user_id).agg(list)
    cases = [one[: n + 1] for one in visits for n in range(1, len(one)) if one[n] not in one[:n]]

    def answers(some: list[int], _: int) -> list[list[str]]:
        return ask([cases[place][:-1] for place in some])

    return score_cases(answers, [one[-1:] for one in cases], catalogue, [feeding.K])


def of_model(name: str, past: pd.DataFrame, future: pd.DataFrame, folder: str) -> dict[str, Any]:
    model, cost = trained(past, as_path(folder) / name, **_MODELS[name])
    found = scored(lambda one: model.recommend_from_history(one, feeding.K), future, model.item_ids)
    rankers = [job for job, _ in model.tables.scoring.job_weights]
    return found | cost | {"tables": sorted(model.tables.terms), "rankers": rankers}


def of_script(past: pd.DataFrame, future: pd.DataFrame) -> dict[str, Any]:
    items = pd.concat([past.item_id, future.item_id]).unique().astype(str).tolist()
    script = Script(items, future.time.min())
    for row in feeding.rows_of(past):
        script.add(*row)

    def ask(histories: list[list[str]]) -> list[list[str]]:
        return [script.recommend_from_history(one, feeding.K) for one in histories]

    return scored(ask, future, items)


def benchmark(flags: SessionFlags, place: DataDir) -> None:
    for name in (names := flags.models.split(",")):
        check_choice("A model", name, _MODELS)
    rows, start = logs.read("globo", place.data_dir), parse_moment("start", flags.start)
    rows = rows.assign(user_id=rows.pop("session_id"))
    begun = rows.groupby("user_id").time.transform("min")
    past, future = rows[rows.time < start], rows[begun.between(start, start + _HOUR)]
    del rows, begun
    results = Results(flags.out)
    for name in names:
        results.measure(name, of_model, name, past, future, flags.folder)
    results.measure("script", of_script, past, future)


if __name__ == "__main__":
    Command(
        name="python experiments/benchmark_sessions.py",
        summary=__doc__,
        example="python experiments/benchmark_sessions.py --data_dir=DIR",
        groups=(SessionFlags, DataDir),
        run=benchmark,
    ).main(sys.argv[1:])
