"""`RunFolder`: where a run keeps its progress, so that the same command can resume it."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hashgnn_tf import atomic
from hashgnn_tf.atomic import as_path
from hashgnn_tf.errors import InputError
from hashgnn_tf.locking import locked
from hashgnn_tf.progress import logger
from hashgnn_tf.search import store
from hashgnn_tf.search.recommender import Recommender

CHECKPOINTS, CURVES = "checkpoints", "tensorboard"
SAVED_MODEL, METRICS = "saved_model", "metrics.json"
_JOURNAL = "run.json"


class RunFolder:
    """A run's folder and its journal. With no folder, nothing is kept."""

    def __init__(self, path: Path | None = None, journal: dict[str, Any] | None = None) -> None:
        self.path = path
        self._journal = journal or {"results": {}}

    @classmethod
    @contextlib.contextmanager
    def open(
        cls,
        out: atomic.StrPath | None,
        identity: dict[str, Any],
        overwrite: bool,
        keep_finished: bool = False,
    ) -> Iterator[RunFolder]:
        """Resumes an unfinished run of the same identity, or starts one where nothing is lost.

        The run counts as finished once the block ends without an error. With `keep_finished`, one
        that is so already is opened too, in place of an error.
        """
        if out is None:
            yield cls()
            return
        path = as_path(out)
        store.check_target(path, overwrite=True)
        with locked(path):
            run = cls(path, _journal_for(path, identity, overwrite, keep_finished))
            for draft in path.glob(f".*{atomic.PARTIAL_SUFFIX}"):  # Left by a kill.
                atomic.remove(draft)
            run._write()
            yield run
            run._journal["finished"] = True
            run._write()

    @property
    def finished(self) -> bool:
        return bool(self._journal.get("finished"))

    def place(self, *names: str) -> Path | None:
        return None if self.path is None else self.path.joinpath(*names)

    def recall(self, key: str, default: Any = None) -> Any:
        """What was remembered under `key` before the run was interrupted."""
        return self._journal["results"].get(key, default)

    def remember(self, key: str, value: Any) -> None:
        self._journal["results"][key] = value
        self._write()

    def save(self, recommender: Recommender) -> None:
        """Saves the model, and drops what was derived from the one that it replaces."""
        if self.path is not None:
            self._journal["replaces"] = "own"
            self._write()
            recommender.save(self.path, overwrite=True)
            for name in (SAVED_MODEL, METRICS):
                atomic.remove(self.path / name)

    def _write(self) -> None:
        if self.path is not None:
            atomic.write_text(
                self.path / CHECKPOINTS / _JOURNAL, json.dumps(self._journal, indent=2)
            )


def _journal_for(
    path: Path, identity: dict[str, Any], overwrite: bool, keep_finished: bool
) -> dict[str, Any]:
    try:
        journal = json.loads((path / CHECKPOINTS / _JOURNAL).read_bytes())
        unfinished, same = not journal["finished"], journal["identity"] == identity
    except (OSError, ValueError, KeyError, TypeError):
        unfinished = same = False
    if same and not unfinished and keep_finished and not overwrite:
        logger.warning("This run is finished in %s. To repeat it, give --overwrite.", path)
        return journal
    # A model that someone saved here since the run began is not the run's to replace.
    if unfinished and same and (overwrite or journal.get("replaces") in (_model_in(path), "own")):
        logger.info("Resuming the unfinished run in %s.", path)
        return journal
    store.check_target(path, overwrite)
    taken = [
        name for name in (CHECKPOINTS, CURVES, SAVED_MODEL, METRICS) if _holds_data(path / name)
    ]
    if taken and not overwrite:
        held = taken[0]
        if unfinished:
            held = f"an unfinished run with other {_differences(journal['identity'], identity)}"
        raise InputError(
            f"{path} already holds {held}. Choose another folder, or replace it with --overwrite."
        )
    # A model that is there stays until the new one is saved.
    for name in (CHECKPOINTS, CURVES):
        atomic.remove(path / name)
    return {"identity": identity, "finished": False, "replaces": _model_in(path), "results": {}}


def _differences(stored: dict[str, Any], wanted: dict[str, Any]) -> str:
    theirs, ours = stored.get("recipe", {}), wanted.get("recipe", {})
    if stored.get("data") != wanted.get("data") and theirs == ours:
        return "data"
    if "fanout" in ours and "fanout" not in theirs:
        return "settings (it has --nosampled)"
    changed = [f"{name}={value}" for name, value in theirs.items() if value != ours.get(name)]
    return "settings" + (f" (it has {', '.join(changed)})" if changed else "")


def _model_in(path: Path) -> str | None:
    return store.digest(path / store.CONFIG) if (path / store.CONFIG).is_file() else None


def _holds_data(path: Path) -> bool:
    """A kill during the journal's first write leaves a folder with only a draft in it."""
    if path.is_dir():
        return any(child.suffix != atomic.PARTIAL_SUFFIX for child in path.iterdir())
    return path.exists()
