"""Caps on the memory of other processes, and how much they hold."""

import contextlib
import os
import re
import threading
import time
from collections.abc import Hashable, Iterator
from pathlib import Path

from hashgnn_tf import InputError

_KIB_PER_GIB = 2**20
_LIMITS = ("memory.limit_in_bytes", "memory.max")  # In versions 1 and 2 of control groups.


class HeldMemory:
    """Samples the memory of processes that no file backs, which the system cannot take back."""

    def __init__(self) -> None:
        self.peak_gib: dict[Hashable, float] = {}

    def watch(self, name: Hashable, pid: int) -> None:
        self.peak_gib.setdefault(name, 0.0)
        threading.Thread(target=self._follow, args=(name, pid), daemon=True).start()

    def _follow(self, name: Hashable, pid: int) -> None:
        status = Path(f"/proc/{pid}/status")
        with contextlib.suppress(OSError):
            while found := re.search(r"RssAnon:\s+(\d+)", status.read_text()):
                self.peak_gib[name] = max(self.peak_gib[name], int(found[1]) / _KIB_PER_GIB)
                time.sleep(0.05)


class Caps:
    """Puts processes in control groups of their own, each with a limit that counts cached files.

    Args:
        parent: The control group in which those are made. By default it is this process's own.
        gib: The limit.
    """

    def __init__(self, parent: str | None, gib: float) -> None:
        self._parent, self._bytes = Path(parent) if parent else _own_group(), int(gib * 2**30)
        self._groups: list[Path] = []

    def cap(self, pid: int) -> None:
        group = self._parent / f"hashgnn-{os.getpid()}-{pid}"
        try:
            group.mkdir()
            self._groups.append(group)
            [limit] = (group / name for name in _LIMITS if (group / name).exists())
            limit.write_text(str(self._bytes))
            (group / "cgroup.procs").write_text(str(pid))
        except (OSError, ValueError) as error:
            raise InputError(
                f"Memory cannot be capped in {self._parent} ({error}). Give --control_group: one "
                "that you may write to, and whose children have the memory controller."
            ) from error

    @contextlib.contextmanager
    def removed_after(self) -> Iterator[None]:
        try:
            yield
        finally:
            while self._groups:
                self._groups.pop().rmdir()


def _own_group() -> Path:
    lines = (line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines())
    paths = {controller: path for _, controller, path in lines}
    controller = "memory" if "memory" in paths else ""
    return Path("/sys/fs/cgroup", controller, paths[controller].lstrip("/"))
