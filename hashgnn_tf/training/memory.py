"""Whether a run fits in memory, told before it starts. Needs no TensorFlow."""

import contextlib
import itertools
import math
import operator
from collections.abc import Iterator
from pathlib import Path

import psutil

from hashgnn_tf.errors import TrainingError
from hashgnn_tf.training.methods import can_sample
from hashgnn_tf.training.recipe import (
    FILTER_RANK,
    HIDDEN_WIDTH,
    INPUT_WIDTH,
    Recipe,
    Size,
    sized_for,
)

_GIB, _FLOAT = 2**30, 4
# Fitted to the peaks of benchmark_scale.py, and of a whole-graph run on Gowalla.
_TENSORFLOW, _PER_PAIR, _PER_SAMPLED_PAIR = 0.85 * _GIB, 64, 240
_OVERLAP = 16  # A subgraph is so much smaller than a full tree of samples for each pair.
_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of Linux's control groups: the folder, the limit, and what cannot be evicted.
_VERSIONS = {
    "": (".", "memory.max", "anon"),
    "memory": ("memory", "memory.limit_in_bytes", "total_rss"),
}


def check_memory(recipe: Recipe, size: Size, allowed_gib: float | None = None) -> None:
    """Refuses a run that needs more than is free, or than `allowed_gib` if that is given."""
    needed = math.ceil(10 * bytes_needed(recipe, size) / _GIB) / 10
    free = free_bytes() / _GIB if allowed_gib is None else allowed_gib
    if needed > free:
        ways = ["fewer --bits or --negatives", "a --k_core"]
        if recipe.fanout:
            ways.insert(0, "a smaller --batch_size or --fanout")
        elif can_sample(recipe):
            ways.insert(0, "--sampled")
        raise TrainingError(
            f"This run needs about {needed} GiB more memory, and {free:.2f} GiB is "
            f"{'free' if allowed_gib is None else 'allowed'}. Try {', or '.join(ways)}. To run it "
            f"all the same, give --memory_gib={needed}."
        )


def bytes_needed(recipe: Recipe, size: Size) -> float:
    """The peak, beyond the data that is already read. An estimate, not a bound."""
    nodes, recipe = size.users + size.items, sized_for(recipe, size.pairs)
    dense = recipe.encoder not in ("light_gcn", "none")
    table = _FLOAT * nodes * (INPUT_WIDTH if dense else recipe.bits)
    row = _FLOAT * (max(HIDDEN_WIDTH, recipe.bits) if dense else recipe.bits)
    outputs = _FLOAT * nodes * (recipe.bits + FILTER_RANK * recipe.graph_filter)
    if recipe.learner in ("als", "popular"):
        training = 0
    elif recipe.fanout:
        tree = sum(itertools.accumulate(recipe.fanouts, operator.mul))
        reached = min(nodes, recipe.batch_size * tree // _OVERLAP)
        step = 6 * row * reached + _loss_bytes(recipe, min(size.users, recipe.batch_size))
        training = 2 * table + max(3 * outputs, 2 * row * nodes, step)
    else:
        training = 4 * table + 8 * row * nodes + _loss_bytes(recipe, size.users)
        if recipe.encoder in ("graph_sage", "gat_v2"):  # They send a row along every edge.
            training += 4 * row * size.pairs
    per_pair = _PER_SAMPLED_PAIR if recipe.fanout else _PER_PAIR
    return _TENSORFLOW + max(training, 5 * outputs) + per_pair * size.pairs


def _loss_bytes(recipe: Recipe, users: int) -> int:
    gathered = 3 * _FLOAT * recipe.bits * recipe.batch_size
    if recipe.objective == "softmax":
        return gathered + _FLOAT * users * recipe.negatives
    return gathered * (1 + recipe.negatives)


def free_bytes() -> int:
    """What the machine has free, or what a container's or a scheduler's limit leaves."""
    return max(0, min([psutil.virtual_memory().available, *_left_in_control_groups()]))


def _left_in_control_groups() -> Iterator[int]:
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controller, path = line.split(":", 2)
        if controller not in _VERSIONS:
            continue
        root, limit, used = _VERSIONS[controller]
        group = Path(path.lstrip("/"))
        for folder in (_GROUPS / root / one for one in (group, *group.parents)):
            with contextlib.suppress(OSError, ValueError, KeyError):  # No such file, or no limit.
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield int((folder / limit).read_text()) - int(counts[used])
