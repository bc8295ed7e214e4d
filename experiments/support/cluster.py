"""A cluster with parameter servers, as processes on this machine's loopback."""

import contextlib
import json
import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

from hashgnn_tf import HashGNNError

Task = tuple[str, int]
CHIEF = ("chief", 0)


class LocalCluster:
    """Runs one Python command as each task. Leaving the `with` block kills those that are left.

    Args:
        command: The arguments after `python`.
        logs: A folder for each task's output.
        workers: The number of workers.
        servers: The number of parameter servers.
        environment: By default, that of this process.
        started: Is called with each process that is started.
    """

    def __init__(
        self,
        command: Sequence[object],
        logs: Path,
        workers: int = 2,
        servers: int = 2,
        environment: Mapping[str, str] = os.environ,
        started: Callable[[Task, int], None] = lambda task, pid: None,
    ) -> None:
        counts = {"chief": 1, "worker": workers, "ps": servers}
        self.tasks = [(kind, index) for kind in counts for index in range(counts[kind])]
        with contextlib.ExitStack() as ports:
            self._cluster = {
                kind: [_free_address(ports) for _ in range(count)] for kind, count in counts.items()
            }
        self._command, self._logs = [sys.executable, *map(str, command)], logs
        self._environment, self._started = {**environment, "no_proxy": "127.0.0.1"}, started
        self._processes: dict[Task, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        self._logs.mkdir(parents=True, exist_ok=True)
        for task in self.tasks:
            self.start(task)
        return self

    def __exit__(self, *_: object) -> None:
        for task in self._processes:
            self.kill(task)

    def start(self, task: Task) -> None:
        config = {"cluster": self._cluster, "task": {"type": task[0], "index": task[1]}}
        environment = self._environment | {"TF_CONFIG": json.dumps(config)}
        with self._log(task).open("wb") as log:
            process = subprocess.Popen(self._command, env=environment, stdout=log, stderr=log)
        self._processes[task] = process
        self._started(task, process.pid)

    def kill(self, task: Task) -> None:
        self._processes[task].kill()
        self._processes[task].wait()

    def output(self, task: Task = CHIEF) -> str:
        return self._log(task).read_text()

    def wait_until(self, holds: Callable[[], object], seconds: float = 900) -> None:
        """Raises an error if the chief ends first."""
        deadline = time.monotonic() + seconds
        while not holds():
            if self._processes[CHIEF].poll() is not None or time.monotonic() > deadline:
                raise HashGNNError(f"The chief did not get that far:\n{self.output()[-3000:]}")
            time.sleep(0.02)

    def wait_for_checkpoint(self, folder: Path, after: int = 0) -> int:
        """Returns the epoch of the first checkpoint that is later than the epoch `after`."""
        self.wait_until(lambda: saved_epoch(folder) > after)
        return saved_epoch(folder)

    def wait_for_server(self, task: Task) -> None:
        self.wait_until(lambda: "Serving as" in self.output(task))

    def exit_codes(self, seconds: float = 3600) -> dict[Task, int]:
        """Waits for the chief, and then briefly for the tasks that it dismisses."""
        return {
            task: self._processes[task].wait(seconds if task == CHIEF else 60)
            for task in self.tasks
        }

    def _log(self, task: Task) -> Path:
        return self._logs / f"{task[0]}{task[1]}.log"


def saved_epoch(folder: Path) -> int:
    """The epoch of a fit's newest checkpoint, or 0."""
    with contextlib.suppress(FileNotFoundError):
        return int(re.findall(r"\d+", (folder / "checkpoint").read_text())[-1])
    return 0


def _free_address(ports: contextlib.ExitStack) -> str:
    held = ports.enter_context(socket.create_server(("127.0.0.1", 0)))
    return f"127.0.0.1:{held.getsockname()[1]}"
