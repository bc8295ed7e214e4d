"""Whether a run fits in memory, told before it starts. Needs no TensorFlow."""

import contextlib
from pathlib import Path

import psutil

from hashgnn_tf.errors import TrainingError
from hashgnn_tf.training.methods import can_sample
from hashgnn_tf.training.recipe import Recipe, Size, sized_for

_GIB, _FLOAT = 2**30, 4
_TENSORFLOW = 0.6 * _GIB
_CONTROL_GROUP = Path("/sys/fs/cgroup")
_SAGE_WIDTH, _INPUT_WIDTH = 128, 64


def check_memory(recipe: Recipe, size: Size, allowed_gib: float | None = None) -> None:
    """Refuses a run that needs more than is free, or than `allowed_gib` if that is given."""
    needed = bytes_needed(recipe, size)
    free = free_bytes() if allowed_gib is None else allowed_gib * _GIB
    if needed > free:
        ways = ["fewer --bits", "a --k_core"]
        if recipe.fanout:
            ways.insert(0, "a smaller --batch_size or --fanout")
        elif can_sample(recipe):
            ways.insert(0, "--sampled")
        raise TrainingError(
            f"This run needs about {needed / _GIB:.1f} GiB more memory, and {free / _GIB:.1f} GiB "
            f"is {'free' if allowed_gib is None else 'allowed'}. Try {', or '.join(ways)}. To run "
            "it all the same, allow it that much with --memory_gib."
        )


def bytes_needed(recipe: Recipe, size: Size) -> float:
    """The peak, beyond the data that is already read. It counts the large arrays only."""
    nodes, recipe = size.users + size.items, sized_for(recipe, size.pairs)
    sage = recipe.encoder not in ("light_gcn", "none")
    table = _FLOAT * nodes * (_INPUT_WIDTH if sage else recipe.bits)
    outputs = _FLOAT * nodes * recipe.bits
    row = _FLOAT * (max(_SAGE_WIDTH, recipe.bits) if sage else recipe.bits)
    if recipe.learner in ("als", "popular"):
        peak = 4 * outputs
    elif recipe.fanout:
        reached = min(nodes, recipe.batch_size * recipe.fanout)
        peak = 2 * table + max(4 * outputs, 2 * row * nodes, 6 * row * reached)
    else:
        per_pair = 3 * (1 + recipe.negatives) if recipe.objective != "softmax" else 3
        peak = 4 * table + 8 * row * nodes + _FLOAT * recipe.bits * recipe.batch_size * per_pair
        if recipe.encoder in ("graph_sage", "gat_v2"):  # They send a row along every edge.
            peak += 4 * row * size.pairs
    return _TENSORFLOW + peak + 64 * size.pairs


def free_bytes() -> float:
    """What the machine has free, or a container's limit leaves, if that is less."""
    free = psutil.virtual_memory().available
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
            limit = int((_CONTROL_GROUP / name).read_text())
            free = min(free, limit - psutil.Process().memory_info().rss)
    return max(free, 0)
