"""What the benchmarks share: timing, and a file of results that a run can resume."""

import contextlib
import importlib.metadata
import itertools
import json
import os
import platform
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from hashgnn_tf import InputError
from hashgnn_tf.files import atomic

Value = TypeVar("Value")
_PACKAGES = ("tensorflow", "numba", "numpy", "faiss-cpu", "implicit")
_NUMBER_LIST = re.compile(r"\[\n[-+\d.e,\s]+\]")


def timed(work: Callable[[], Value]) -> tuple[float, Value]:
    start = time.perf_counter()
    value = work()
    return time.perf_counter() - start, value


def best_time(
    work: Callable[[], Value], repeats: int = 3, least_seconds: float = 0.0
) -> tuple[float, Value]:
    """Repeats for `least_seconds` too, as a few short timings may all fall in one slow spell."""
    time.sleep(0.3)  # Another library's threads spin for a while after its last call.
    end, best = time.perf_counter() + least_seconds, timed(work)
    while (repeats := repeats - 1) > 0 or time.perf_counter() < end:
        best = min(best, timed(work), key=lambda run: run[0])
    return best


class Results:
    """A JSON file of named measurements. Those that it already holds are not taken again."""

    def __init__(self, path: atomic.StrPath) -> None:
        self.path = atomic.as_path(path)
        self.rows = read_rows(self.path) if self.path.exists() else {}

    def add(self, name: str, row: dict[str, Any]) -> None:
        self.rows[name] = _rounded(row)
        text = json.dumps({"machine": _machine(), "rows": self.rows}, indent=1)
        flat = _NUMBER_LIST.sub(lambda found: "".join(found[0].split()), text)
        atomic.write_text(self.path, flat + "\n")

    def set_aside(self) -> Path:
        """Starts afresh, and returns the file's new name."""
        names = (self.path.with_suffix(f".old{count}.json") for count in itertools.count(1))
        kept = self.path.rename(next(name for name in names if not name.exists()))
        self.rows = {}
        return kept

    def measure(self, name: str, take: Callable[..., dict[str, Any]], *arguments: Any) -> Any:
        if name not in self.rows:
            self.add(name, take(*arguments))
        print(f"{name}: {json.dumps(self.rows[name])}", flush=True)
        return self.rows[name]


def run_name(folder: str) -> str:
    """For a row's name. The folder above a run's tells its data set."""
    return "/".join(atomic.as_path(folder).resolve().parts[-2:])


def read_rows(path: Path) -> dict[str, Any]:
    return _read(path, "rows")


def read_machine(path: Path) -> dict[str, Any]:
    """The one that measured the last row."""
    return _read(path, "machine")


def _read(path: Path, part: str) -> dict[str, Any]:
    try:
        return json.loads(path.read_bytes())[part]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a file of results: {error!r}") from error


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(inner) for name, inner in value.items()}
    if isinstance(value, list):
        return [_rounded(inner) for inner in value]
    return float(f"{value:.4g}") if isinstance(value, float) else value


def _cpu() -> str:
    with contextlib.suppress(OSError):
        text = Path("/proc/cpuinfo").read_text()
        if named := re.search(r"model name\s*: (.*)", text):
            return named[1] + (" with AVX-512" if "avx512f" in text else "")
    return platform.processor()


def _machine() -> dict[str, Any]:
    versions = {}
    for name in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return {"cpu": _cpu(), "architecture": platform.machine(), "cores": os.cpu_count(), **versions}
