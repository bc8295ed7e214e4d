"""`RunFolder`: where a run keeps its progress, so that the same command can resume it."""

from __future__ import annotations

import contextlib
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hashgnn_tf.errors import InputError, WriteError
from hashgnn_tf.files import atomic
from hashgnn_tf.files.atomic import as_path
from hashgnn_tf.files.drafts import contents
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.search.storage import store

CHECKPOINTS, CURVES = "checkpoints", "tensorboard"
SAVED_MODEL, METRICS = "saved_model", "metrics.json"
_JOURNAL = "run.json"
# What the journals of earlier versions meant.
_IF_NOT_STORED = {"fanout": None, "whitening": 0.0, "shift": False, "picker": "hamming"}
_IF_NOT_STORED |= {"parameter_servers": 0}


class RunFolder:
    """A run's folder, and the journal that records its progress. Use `open` to get one.

    Args:
        path: The folder. With None, nothing is written.
        journal: The journal of the run, as it was stored or newly made.
    """

    def __init__(self, path: Path | None = None, journal: dict[str, Any] | None = None) -> None:
        self.path = path
        self._journal = journal or {"results": {}}
        self._found = path and _model_in(path)
        self._started = time.perf_counter() - self._journal.get("seconds", 0)

    @classmethod
    @contextlib.contextmanager
    def open(
        cls,
        out: atomic.StrPath | None,
        identity: dict[str, Any],
        overwrite: bool,
        keep_finished: bool = False,
    ) -> Iterator[RunFolder]:
        """Resumes an unfinished run with the same identity, or starts a new one.

        The folder is locked during the block. The run counts as finished once the block ends
        without an error.

        Args:
            out: The folder, or None to keep nothing.
            identity: The data and settings by which the run is recognised.
            overwrite: Whether another run or model in the folder may be replaced.
            keep_finished: Whether to open the same run if it has finished, instead of refusing.

        Yields:
            The run.

        Raises:
            InputError: If the folder holds something that would be lost, or another process has it.
            WriteError: If the folder cannot be written.
        """
        if out is None:
            yield cls()
            return
        path = as_path(out)
        with store.holding(path, overwrite=True):
            with atomic.writing(path):
                run = cls(path, _journal_for(path, identity, overwrite, keep_finished))
                for draft in path.glob(f"{CHECKPOINTS}/*/ckpt-*temp*"):  # Left by a kill.
                    atomic.remove(draft)
            try:
                run.write()
                yield run
            except WriteError:
                run._leave_if_empty()
                raise
            run._journal["finished"] = True
            run.write()

    @property
    def finished(self) -> bool:
        """Whether the run has already ended without an error."""
        return bool(self._journal.get("finished"))

    @property
    def seconds(self) -> float:
        """The run's time so far, with that of its earlier parts up to their last save."""
        return time.perf_counter() - self._started

    def place(self, *names: str) -> Path | None:
        """Builds a path inside the run's folder.

        Args:
            *names: The parts of the path.

        Returns:
            The path, or None if the run has no folder.
        """
        return None if self.path is None else self.path.joinpath(*names)

    def recall(self, key: str, default: Any = None) -> Any:
        """Looks up a result that was remembered, perhaps before the run was interrupted.

        Args:
            key: The result's name.
            default: What to return if there is no such result.

        Returns:
            The result, or `default`.
        """
        return self._journal["results"].get(key, default)

    def remember(self, key: str, value: Any) -> None:
        """Stores a result in the journal, so that a resumed run need not compute it again.

        Args:
            key: The result's name.
            value: Anything that JSON can store.
        """
        self._journal["results"][key] = value
        self.write()

    def save(self, recommender: Recommender) -> None:
        """Saves the model, and deletes the export and metrics of the one that it replaces.

        Args:
            recommender: The trained model.
        """
        if self.path is not None:
            self._journal["replaces"] = "own"
            self.write()
            recommender.save(self.path, overwrite=True)
            for name in (SAVED_MODEL, METRICS):
                atomic.remove(self.path / name)

    def _leave_if_empty(self) -> None:
        """A run that could keep nothing has nothing to resume, and leaves no folder."""
        assert self.path is not None
        kept = self._journal["results"] or _model_in(self.path) != self._found
        if not kept and not self.finished and not any(self.path.glob(f"{CHECKPOINTS}/*/*.index")):
            for name in (CHECKPOINTS, CURVES):
                with contextlib.suppress(OSError):
                    atomic.remove(self.path / name)

    def write(self) -> None:
        """Writes the journal, with the run's time so far."""
        if self.path is not None:
            self._journal["seconds"] = self.seconds
            atomic.write_text(
                self.path / CHECKPOINTS / _JOURNAL, json.dumps(self._journal, indent=2)
            )


def read_journal(path: Path) -> dict[str, Any]:
    """Reads a run's journal.

    Args:
        path: The run's folder.

    Returns:
        The journal, or an empty dict if it is missing or damaged.
    """
    try:
        journal = json.loads((path / CHECKPOINTS / _JOURNAL).read_bytes())
        sound = isinstance(journal["identity"], dict) and "finished" in journal
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    return dict(journal) if sound else {}


def _journal_for(
    path: Path, identity: dict[str, Any], overwrite: bool, keep_finished: bool
) -> dict[str, Any]:
    journal = read_journal(path)
    unfinished = bool(journal) and not journal["finished"]
    same = bool(journal) and is_same(journal["identity"], identity)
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


def is_same(stored: dict[str, Any], wanted: dict[str, Any]) -> bool:
    """Compares the identities of two runs.

    Args:
        stored: The identity in a journal, which an earlier version may have written.
        wanted: The identity of the run that is about to start.

    Returns:
        Whether they have the same data, and agree on the settings that both have.
    """
    return stored.get("data") == wanted.get("data") and not _changed(stored, wanted)


def _changed(stored: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    """Only settings that both have count, as versions differ in which they store."""
    theirs, ours = _IF_NOT_STORED | stored.get("recipe", {}), wanted.get("recipe", {})
    return {name: theirs[name] for name in ours if theirs.get(name, ours[name]) != ours[name]}


def _differences(stored: dict[str, Any], wanted: dict[str, Any]) -> str:
    changed = _changed(stored, wanted)
    if changed.get("fanout", 0) is None:
        return "settings (it has --nosampled)"
    listed = ", ".join(f"{name}={value}" for name, value in changed.items() if value is not None)
    return "data" if not changed else f"settings (it has {listed})" if listed else "settings"


def _model_in(path: Path) -> str | None:
    return store.digest(path / store.CONFIG) if (path / store.CONFIG).is_file() else None


def _holds_data(path: Path) -> bool:
    """A kill during the journal's first write leaves a folder with only a draft in it."""
    return bool(contents(path)) if path.is_dir() else path.exists()
