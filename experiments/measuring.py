"""What the benchmarks share: timing, and a file of results that a run can resume."""

import importlib.metadata
import json
import os
import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from hashgnn_tf import atomic

Value = TypeVar("Value")
_PACKAGES = ("tensorflow", "numba", "numpy", "faiss-cpu", "implicit")


def timed(work: Callable[[], Value]) -> tuple[float, Value]:
    start = time.perf_counter()
    value = work()
    return time.perf_counter() - start, value


def best_time(work: Callable[[], Value], repeats: int = 3) -> tuple[float, Value]:
    time.sleep(0.3)  # Another library's threads spin for a while after its last call.
    return min((timed(work) for _ in range(repeats)), key=lambda run: run[0])


class Results:
    """A JSON file of named measurements. Those that it already holds are not taken again."""

    def __init__(self, path: str) -> None:
        self._path = Path(path)
        self.rows = read_rows(self._path) if self._path.exists() else {}

    def measure(self, name: str, take: Callable[..., dict[str, Any]], *arguments: Any) -> Any:
        if name not in self.rows:
            self.rows[name] = _rounded(take(*arguments))
            content = {"machine": _machine(), "rows": self.rows}
            atomic.write_text(self._path, json.dumps(content, indent=1) + "\n")
        print(f"{name}: {json.dumps(self.rows[name])}", flush=True)
        return self.rows[name]


def read_rows(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text())["rows"]


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(inner) for name, inner in value.items()}
    return float(f"{value:.4g}") if isinstance(value, float) else value


def _machine() -> dict[str, Any]:
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"architecture": platform.machine(), "cores": os.cpu_count(), **versions}
