"""Endless batches for a model that is built by hand. The options are the fields of `Batching`."""

from typing import Any

from hashgnn_tf.backend import tf
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.sampling import whole
from hashgnn_tf.sampling.batching import WHOLE, Batching, Shard

__all__ = ["WHOLE", "Shard", "shared_negative_batches", "triplet_batches"]


def triplet_batches(data: Interactions, **options: Any) -> tf.data.Dataset:
    """For `CrossEntropyAndRanking`."""
    return whole.triplets(data, Batching(**options))


def shared_negative_batches(data: Interactions, **options: Any) -> tf.data.Dataset:
    """For `SampledSoftmax`. It also takes the options of `whole.shared_negatives`."""
    batching = {name: options.pop(name) for name in Batching._fields if name in options}
    return whole.shared_negatives(data, Batching(**batching), **options)
