"""How a log's pairs are cut into steps and among replicas. Needs no TensorFlow."""

from typing import NamedTuple


class Shard(NamedTuple):
    """Which of the replicas the batches are for. Each gets its own share of a step's pairs."""

    place: int
    replicas: int


WHOLE = Shard(0, 1)


class Batching(NamedTuple):
    """A batch depends only on these and on its step, so a run can resume at any epoch."""

    batch_size: int
    negatives: int
    seed: int = 0
    first_epoch: int = 0
    shard: Shard = WHOLE


def steps_per_epoch(pair_count: int, batch_size: int) -> int:
    return -(-pair_count // batch_size)
