"""`Runner`: tunes, trains and scores on one data set, and keeps every finished run."""

import dataclasses
import functools
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measuring import Results, best_time
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

from hashgnn_tf import InputError, ModelFileError, Recommender, evaluate
from hashgnn_tf.backend import tf
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.splits import paper_split
from hashgnn_tf.methods.base import Method
from hashgnn_tf.methods.network import Network
from hashgnn_tf.methods.table import METHODS, choose_method
from hashgnn_tf.progress import logger
from hashgnn_tf.runs.folder import CHECKPOINTS, CURVES
from hashgnn_tf.runs.opening import open_run
from hashgnn_tf.runs.parts import Parts
from hashgnn_tf.runs.planning import Plan
from hashgnn_tf.runs.stages import learn, trial_merit
from hashgnn_tf.training.ladders import climb
from hashgnn_tf.training.validation import Validator
from reproduction import plan
from reproduction.identity import digest, settings_of
from reproduction.plan import Run

_REVISION = 1  # Raise it when a change to the code changes what a run gives.
_LADDERS = {
    "learning_rate": (0.0125, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8),
    "weight_decay": (0.025, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6),
    "last_beta": (2.0, 4.0, 10.0, 25.0),
    "last_temperature": (0.03, 0.1, 0.3, 0.6),
}
_KEPT = [f"{metric}@{k}" for metric in ("recall", "ndcg", "ndcg_retrieved") for k in (50, 100)]
_CURVES = ("loss/total", "auc/validation", "auc/validation_codes")
_USERS_AT_A_TIME = 4096


class Runner:
    """The split is the same for every run; a seed changes only the training.

    Args:
        data: All the interactions.
        results: Where the measurements are kept.
        folder: Where the runs' models, checkpoints and curves go.
        steps: The length of a run, if not the methods' own.
        tuner: The runner whose trials choose the graph networks' settings, if not this one.
    """

    def __init__(
        self,
        data: Interactions,
        results: Results,
        folder: Path,
        steps: int | None,
        tuner: "Runner | None" = None,
    ) -> None:
        self._data, self._results, self._folder = data, results, folder
        self._steps, self._tuner = steps, tuner or self
        self._split, self._fingerprint = paper_split(data), data.fingerprint()
        self._start()

    def run(self, run: Run) -> None:
        method = self._method(run)
        if method.starts_from:
            self.run(Run(method.starts_from))
        self._keep(run.name, self._identity(method), lambda: self._score(run))

    def time_searches(self) -> None:
        """The top 100 for every user, with `hashgnn`'s codes and embeddings."""

        def measure() -> dict[str, Any]:
            model = self._model(plan.GUIDED)
            users = np.arange(len(model.tables.user_ids))
            batches = np.array_split(users, -(-len(users) // _USERS_AT_A_TIME))

            def seconds(search: str) -> float:
                return best_time(lambda: [model.rank_rows(b, 100, search) for b in batches], 5)[0]

            return {search: seconds(search) for search in plan.SEARCHES}

        identity = self._identity(self._method(plan.GUIDED))
        self._keep(plan.SEARCH_TIMES, f"times of {identity}", measure)

    def tuned(self, run: Run) -> dict[str, float]:
        """Climbs on the validation part, in trials a quarter as long as a run."""
        row = dataclasses.replace(METHODS[run.method], bits=32, **dict(run.variant))
        if row.starts_from:
            return self.tuned(Run(row.starts_from))
        if not isinstance(row, Network):
            return {}
        if row.encodes_graphs and self._tuner is not self:  # The others are cheap to try.
            return self._tuner.tuned(run)
        names = row.compared_on
        train = self._split.train

        def merit(method: Method) -> float:
            title = (
                "trial "
                + Run(run.method, run.variant).but(**{n: getattr(method, n) for n in names}).name
            )

            def measure() -> dict[str, float]:
                return {"merit": trial_merit(method, train, self._validator, title)}

            return self._keep(title, f"trial {self._identity(method)}", measure)["merit"]

        best = dataclasses.replace(row, steps=(self._steps or row.steps) // 4).sized_for(len(train))
        for name in names:
            best = climb(best, name, _LADDERS[name], merit)
        return {name: getattr(best, name) for name in names}

    def _start(self) -> None:
        """Counts the data, and refuses a file whose rows could not be compared with new ones."""
        methods = (*plan.HASHING, *plan.CONTINUOUS, *plan.FOR_SCALE)
        rows = (dataclasses.replace(METHODS[name], bits=32) for name in methods)
        basis = digest([_REVISION, self._steps, *map(self._identity, rows)])
        if self._results.rows.get(plan.STATISTICS, {"identity": basis})["identity"] != basis:
            raise InputError(
                f"{self._results.path} was measured on other data, or with another version's "
                "settings. Move it away, or name another folder with --results."
            )
        data = self._data
        counts = {"users": data.user_count, "items": data.item_count, "interactions": len(data)}
        self._keep(plan.STATISTICS, basis, lambda: counts)

    @functools.cached_property
    def _validator(self) -> Validator:
        return Validator([(self._split.train, self._split.validation)])

    def _method(self, run: Run) -> Method:
        settings: dict[str, Any] = {
            "bits": 32,
            **self.tuned(run),
            **dict((*run.variant, *run.changes)),
        }
        method = choose_method({"method": run.method, **settings})
        if self._steps and isinstance(method, Network):
            return dataclasses.replace(method, steps=self._steps)
        return method

    def _identity(self, method: Method) -> str:
        """Equal for runs that differ only in name, such as hash_ste and hashgnn with p = 0."""
        return digest([_REVISION, self._fingerprint, settings_of(method)])

    def _keep(self, name: str, identity: str, measure: Callable[[], dict[str, Any]]) -> Any:
        rows = self._results.rows
        if rows.get(name, {}).get("identity") != identity:
            if name in rows:
                logger.warning("%s was tuned on another data set: redoing it.", name)
            twin = next((row for row in rows.values() if row["identity"] == identity), None)
            self._results.add(name, twin or {"identity": identity, **measure()})
        return rows[name]

    def _place(self, run: Run) -> Path:
        return self._folder / f"{run.name.replace(' ', '-')}-{self._identity(self._method(run))}"

    def _model(self, run: Run) -> Recommender:
        place, method, split = self._place(run), self._method(run), self._split
        try:
            return Recommender.load(place)
        except ModelFileError:
            logger.info("Training %s in %s.", run.name, place)
        parts = Parts.given(split.train, split.validation)
        with open_run(place, Plan(method, parts), overwrite=True) as folder:
            if method.starts_from:  # It resumes from the end of that one's fit.
                done = self._place(Run(method.starts_from)) / CHECKPOINTS / "fit"
                if done.is_dir():
                    shutil.copytree(done, place / CHECKPOINTS / "fit", dirs_exist_ok=True)
            model = learn(method, parts, folder, fold_back=False)
            folder.save(model)
        return model

    def _score(self, run: Run) -> dict[str, Any]:
        model = self._model(run)
        found = evaluate(
            model,
            self._split.test,
            ks=plan.LIST_LENGTHS,
            searches=["hierarchical", "hamming"],
            ndcg_retrieved=True,
        )
        _write_scores(found, self._place(run) / CURVES)
        method = model.info["recipe"]
        row = {
            "chosen": self.tuned(run) | {name: method[name] for name in method["tuned"]},
            "best_epoch": model.info["best_epoch"],
            "hierarchical": {name: found["hierarchical"][name] for name in _KEPT},
            "hamming": {f"recall@{k}": found["hamming"][f"recall@{k}"] for k in plan.LIST_LENGTHS},
        }
        if run.method in {one.method for one in plan.STUDIED.values()}:
            row["curves"] = _read_curves(self._place(run) / CURVES)
        return row


def _write_scores(found: dict[str, dict[str, float]], folder: Path) -> None:
    """So that the methods without curves are in TensorBoard too."""
    writer = tf.summary.create_file_writer(str(folder))
    with writer.as_default(step=0):
        for search, metrics in found.items():
            tf.summary.scalar(f"test_recall/{search}@50", metrics["recall@50"])
    writer.close()


def _read_curves(folder: Path) -> dict[str, dict[str, list[float]]]:
    events = EventAccumulator(str(folder), size_guidance={"tensors": 0}).Reload()
    curves: dict[str, dict[str, list[float]]] = {}
    for tag in _CURVES:
        # A resumed run may have written a step twice.
        points = {one.step: float(make_ndarray(one.tensor_proto)) for one in events.Tensors(tag)}
        curves[tag] = {"steps": list(points), "values": list(points.values())}
    return curves
