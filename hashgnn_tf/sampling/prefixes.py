"""`Prefixes`: batches in which each row of a sequence is predicted from the rows before it."""

import dataclasses
import weakref

import numpy as np

from hashgnn_tf.backend import tf
from hashgnn_tf.data.histories import Histories
from hashgnn_tf.data.sequences import Sequences
from hashgnn_tf.runtime import scratch
from hashgnn_tf.sampling.batching import Batching, steps_per_epoch

_MOST_ROWS = 128  # Of a history. It bounds the cost of a step where baskets are large.
_NEGATIVES_POWER = 0.5  # Negatives are drawn in proportion to this power of their counts.
_TYPES = {
    **dict.fromkeys(("targets", "negatives", "histories", "items", "positions"), tf.int32),
    **dict.fromkeys(("target_priors", "negative_priors", "shares"), tf.float32),
    "not_negative": tf.bool,
}


class Prefixes:
    """The examples of some sequences: each row is a target, and the earlier steps its history.

    A sequence's first basket has no earlier step. Its rows are shuffled, and each is predicted
    from those before it, so that a visitor with one basket teaches too.

    Args:
        rows: The sequences.
        length: The most steps in a history.
        prior: An item's logit gains this times log(1 + its number of rows).
        seed: Fixes the order within baskets.
    """

    def __init__(self, rows: Sequences, length: int, prior: float, seed: int) -> None:
        opens = (np.diff(rows.owners(), prepend=-1) != 0) | (np.diff(rows.steps, prepend=-1) != 0)
        step_starts, step_of = np.flatnonzero(opens), np.cumsum(opens) - 1
        shuffled = np.argsort(step_of + np.random.default_rng(seed).random(len(opens)) / 2)
        rows = dataclasses.replace(rows, items=rows.items[shuffled])
        ends = np.where(rows.steps > 0, step_starts[step_of], np.arange(len(opens)))
        firsts = step_starts[step_of - np.minimum(rows.steps, length)]
        usable = ends > firsts
        self._targets, self._ends = rows.items[usable], ends[usable]
        self._firsts = np.maximum(firsts, ends - _MOST_ROWS)[usable]
        self._histories, self._length = Histories(rows), length
        counts = np.bincount(rows.items)
        self._priors, self._weights = prior * np.log1p(counts), counts**_NEGATIVES_POWER
        self._limits = np.cumsum(self._weights)
        self._shuffled = (-1, -1), np.arange(0)  # A seed and an epoch, and their order.

    def __len__(self) -> int:
        return len(self._targets)

    def batches(self, batching: Batching) -> tf.data.Dataset:
        """Makes endless batches for `models.NextItemModel`. An epoch has each example once.

        The batches can be read only while the caller keeps this object.

        Args:
            batching: The sizes, the seed, and where to start.

        Returns:
            Dictionaries with the `targets`, the fields of `LatestItems` for their histories, and
            distinct `negatives`. `target_priors` and `negative_priors` are added to the logits.
            `not_negative` marks the pairs whose item is no negative for their own history.
        """
        steps = steps_per_epoch(len(self), batching.batch_size)
        own = weakref.proxy(self)  # TensorFlow keeps a Python function for good.

        def draw(step: int) -> list[np.ndarray]:
            batch = own._batch(batching, *divmod(int(step), steps))
            return [batch[name].astype(kind.as_numpy_dtype) for name, kind in _TYPES.items()]

        def tensors(step: tf.Tensor) -> dict[str, tf.Tensor]:
            values = tf.numpy_function(draw, [step], list(_TYPES.values()))
            return {n: tf.ensure_shape(one, [None]) for n, one in zip(_TYPES, values, strict=True)}

        # Not from_generator: on Python 3.11 it has malloc map every large tensor afresh, for the
        # rest of the process, and the page faults make a step more than twice as slow.
        return tf.data.Dataset.counter(batching.first_epoch * steps).map(tensors)

    def _batch(self, batching: Batching, epoch: int, step: int) -> dict[str, np.ndarray]:
        steps, (place, replicas) = steps_per_epoch(len(self), batching.batch_size), batching.shard
        key, order = self._shuffled
        if key != (batching.seed, epoch):
            with scratch.mapped(len(self)):  # This runs on a thread of tf.data.
                order = np.random.default_rng([batching.seed, epoch]).permutation(len(self))
            self._shuffled = (batching.seed, epoch), order
        chosen = order[step::steps][place::replicas]
        targets = self._targets[chosen]
        pairs = self._histories.between(self._firsts[chosen], self._ends[chosen], self._length)
        repeats = np.zeros(len(chosen), bool)
        repeats[pairs.histories[pairs.items == targets[pairs.histories]]] = True
        rng, total = (
            np.random.default_rng([batching.seed, epoch, step, 1 + place]),
            self._limits[-1],
        )
        draws = rng.uniform(0, total, batching.negatives)
        negatives = np.unique(np.searchsorted(self._limits, draws, side="right"))
        # Over their chances of being drawn, the negatives' terms estimate the sum over all items.
        chances = 1 - (1 - self._weights[negatives] / total) ** batching.negatives
        return pairs._asdict() | {
            "targets": targets,
            "target_priors": self._priors[targets],
            "negatives": negatives,
            "negative_priors": self._priors[negatives] - np.log(chances),
            "not_negative": ~repeats[pairs.histories],
        }
