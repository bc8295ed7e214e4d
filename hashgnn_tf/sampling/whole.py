"""Batches for a step on the whole graph, as `tf.data` pipelines."""

from collections.abc import Callable

import numpy as np

from hashgnn_tf.backend import tf
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.sampling.batching import Batching, steps_per_epoch
from hashgnn_tf.sampling.negatives import SharedItemSampler, UnseenItemSampler

# The second half of a stateless seed is a count plus one of these. The model's masks start at 0.
_SHUFFLE_STREAM, _NEGATIVE_STREAM = 2**40, 2**41
_LEAST_STEPS_TO_HIDE = 3  # With fewer in an epoch, too little of the graph would be left.

MakeBatch = Callable[[tf.Tensor, tf.Tensor, tf.Tensor], dict[str, tf.Tensor]]


def triplets(data: Interactions, batching: Batching) -> tf.data.Dataset:
    """Endless batches for `CrossEntropyAndRanking`: each pair with its own unseen items."""
    sample = UnseenItemSampler(data)

    def make(users: tf.Tensor, items: tf.Tensor, draw: tf.Tensor) -> dict[str, tf.Tensor]:
        return {"user": users, "item": items, "negatives": sample(users, batching.negatives, draw)}

    return pair_batches(data, make, batching)


def shared_negatives(
    data: Interactions,
    batching: Batching,
    weigh_users: bool = True,
    mask_own: bool = True,
    hide: bool = False,
) -> tf.data.Dataset:
    """Endless batches for `SampledSoftmax`.

    With `weigh_users` a pair weighs 1 / sqrt(its user's degree): recall counts each user once,
    and unweighted pairs would let the few most active users decide the codes.

    With `mask_own` a user's own items do not count among their negatives.

    With `hide` a batch asks for its own pairs to be out of the graph, so that the model learns to
    predict a pair that it cannot see, as it must in use.
    """
    sample = SharedItemSampler(data, batching.negatives)
    weights = user_weights(data, weigh_users)

    def make(users: tf.Tensor, items: tf.Tensor, draw: tf.Tensor) -> dict[str, tf.Tensor]:
        shared, own = sample(draw)
        own = own if mask_own else own[:0]
        weight = tf.gather(weights, users)
        return {"user": users, "item": items, "weight": weight, "negatives": shared, "own": own}

    return pair_batches(data, make, batching, hide and may_hide(data, batching.batch_size))


def user_weights(data: Interactions, by_degree: bool) -> tf.Tensor:
    """The weight of each user's pairs, which is 1 on average."""
    weights = np.maximum(data.user_degrees(), 1) ** (-0.5 if by_degree else 0.0)
    return tf.constant(weights / weights[data.users].mean(), tf.float32)


def may_hide(data: Interactions, batch_size: int) -> bool:
    return steps_per_epoch(len(data), batch_size) >= _LEAST_STEPS_TO_HIDE


def pair_batches(
    data: Interactions, make: MakeBatch, batching: Batching, hide: bool = False
) -> tf.data.Dataset:
    """Each epoch's pairs in random batches. `make` takes their users, items and a seed."""
    seen, (batch_size, _, seed, first_epoch, shard) = data.by_user(), batching
    users, items = tf.constant(seen.row_of_each_value()), tf.constant(seen.values)
    steps = steps_per_epoch(len(data), batch_size)

    def seed_of(count: tf.Tensor) -> tf.Tensor:
        return tf.stack([tf.constant(seed, tf.int64), count])

    def epoch_batches(epoch: tf.Tensor) -> tf.data.Dataset:
        turns = tf.random.experimental.stateless_shuffle(
            tf.range(len(data), dtype=tf.int64) % steps, seed_of(_SHUFFLE_STREAM + epoch)
        )

        def batch(step: tf.Tensor) -> dict[str, tf.Tensor]:
            pairs = tf.where(turns == step)[:, 0]  # In the users' order, which suits the cache.
            mine = pairs[shard.place :: shard.replicas]
            draw = seed_of(_NEGATIVE_STREAM + (epoch * steps + step) * shard.replicas + shard.place)
            made = make(tf.gather(users, mine), tf.gather(items, mine), draw)
            return made | {"hidden": pairs} if hide else made

        return tf.data.Dataset.range(steps).map(batch)

    return tf.data.Dataset.counter(first_epoch).flat_map(epoch_batches).prefetch(1)
