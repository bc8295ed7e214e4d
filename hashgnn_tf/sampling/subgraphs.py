"""Batches that bring their own subgraph, so that a step's cost does not grow with the graph.

They are those of `whole`, with a `graph` added, and with users and items numbered as its nodes.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hashgnn_tf.backend import tf
from hashgnn_tf.data import ragged
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.layers.graph import ITEM, USER
from hashgnn_tf.runtime import scratch
from hashgnn_tf.sampling import keys
from hashgnn_tf.sampling.batching import Batching, steps_per_epoch
from hashgnn_tf.sampling.negatives import MOST_GROUPS
from hashgnn_tf.sampling.neighbours import SubgraphSampler
from hashgnn_tf.sampling.whole import MakeBatch, may_hide, user_weights

_MIN_RUNS, _RUN_LENGTH = 6, 16
_PAIRS_PER_POOLED_ITEM = 2
_MIN_TYPICAL_PAIRS = 2**15
_MAX_MASKED = 512  # Of one user's items, so that a robot's history cannot slow every step.


def _batches(
    data: Interactions, batching: Batching, make: MakeBatch, at_once: int
) -> tf.data.Dataset:
    column = tf.TensorSpec([None], tf.int32)
    pairs = tf.data.Dataset.from_generator(
        _pairs_in_runs(data, batching),
        output_signature=(column, column, tf.TensorSpec([2], tf.int64)),
    )
    return pairs.map(make, at_once if at_once > 1 else None).prefetch(1)


def batch_nodes(data: Interactions, batching: Batching, with_pool: bool) -> dict[str, np.ndarray]:
    """Draws the nodes of a typical batch, in which nodes of high degree are more frequent.

    Args:
        data: The training interactions.
        batching: The size, seed, first epoch and shard of the batches.
        with_pool: Whether a batch also holds a pool of uniformly drawn negatives.

    Returns:
        The sorted numbers of the nodes, for "user" and for "item".
    """
    rng = np.random.default_rng(batching.seed)
    size = min(max(batching.batch_size, _MIN_TYPICAL_PAIRS), len(data))
    runs, pooled = _run_counts(data), _pool_size(batching, size)
    pool = rng.integers(data.item_count, size=pooled * with_pool)
    users = rng.choice(data.user_count, size * runs.sum() // len(data), p=runs / runs.sum())
    items = np.append(data.items[rng.choice(len(data), size, replace=False)], pool)
    return {USER: np.unique(users), ITEM: np.unique(items)}


def _pool_size(batching: Batching, pairs: int | tf.Tensor) -> int | tf.Tensor:
    return pairs // _PAIRS_PER_POOLED_ITEM + batching.negatives


def _run_counts(data: Interactions) -> np.ndarray:
    degrees = data.user_degrees()
    return np.maximum(degrees // _RUN_LENGTH, _MIN_RUNS) * (degrees > 0)


def _pairs_in_runs(
    data: Interactions, batching: Batching
) -> Callable[[], Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]]:
    """Each step's users and items, sorted, and its seed.

    A user's pairs are dealt into a few runs, and it is the runs that are shuffled. The pairs of a
    run share their user's neighbourhood, and leave most of the history to be seen.
    """
    batch_size, _, seed, first_epoch, shard = batching
    pair_keys = ragged.pair_keys(data.users, data.items)
    steps = steps_per_epoch(len(data), batch_size)
    runs = _run_counts(data)
    first_runs = ragged.starts_of(runs)

    def shuffled(epoch: int) -> np.ndarray:
        rng = np.random.default_rng([seed, epoch])
        with scratch.mapped(len(data)):  # This runs on a thread of tf.data.
            order = first_runs[data.users] + rng.integers(runs[data.users])
            order = rng.permutation(first_runs[-1])[order] << 32 | np.arange(len(data))
            order.sort()
            return order.astype(np.uint32)

    def generate() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for epoch in itertools.count(first_epoch):
            parts = np.array_split(shuffled(epoch), steps * shard.replicas)
            for step, pairs in enumerate(parts[shard.place :: shard.replicas], epoch * steps):
                mine = np.sort(pair_keys[pairs])
                # The model's masks take the seeds that count up from 0.
                draw = np.array([seed, -1 - step * shard.replicas - shard.place])
                yield (mine >> 32).astype(np.int32), mine.astype(np.int32), draw

    return generate


def triplets(
    data: Interactions,
    batching: Batching,
    fanouts: Sequence[int],
    hide: bool = False,
    at_once: int = 1,
) -> tf.data.Dataset:
    """Draws batches of pairs with negatives, each with its own subgraph.

    The pairs take their negatives from one pool, because every item needs a sampled neighbourhood.

    Args:
        data: The training interactions.
        batching: The size, seed, first epoch and shard of the batches.
        fanouts: The greatest number of neighbours that a node samples, at each hop.
        hide: Whether a step's own pairs are taken out of the graph.
        at_once: How many batches are sampled side by side. It does not change them.

    Returns:
        An endless dataset for `CrossEntropyAndRanking`.
    """
    subgraph = SubgraphSampler(data, fanouts)
    known = tf.constant(np.sort(ragged.pair_keys(data.users, data.items)))
    hide = hide and may_hide(data, batching.batch_size)

    def make(users: tf.Tensor, items: tf.Tensor, draw: tf.Tensor) -> dict[str, tf.Tensor]:
        for_pool, for_picks, for_graph = tf.unstack(tf.random.split(draw, 3))
        size = _pool_size(batching, tf.size(users))
        pool = _uniform([size], data.item_count, for_pool)
        user_ids, user_rows = tf.unique(users)
        item_ids, item_rows = tf.unique(tf.concat([pool, items], 0))
        negatives = tf.gather(
            item_rows, _uniform([tf.size(users), batching.negatives], size, for_picks)
        )
        own = keys.contains(known, keys.of_pairs(users[:, None], tf.gather(item_ids, negatives)))
        hidden = keys.of_pairs(users, items) if hide else None
        return {
            "graph": subgraph({USER: user_ids, ITEM: item_ids}, for_graph, hidden),
            "user": user_rows,
            "item": item_rows[size:],
            "negatives": tf.where(own, -1, negatives),
        }

    return _batches(data, batching, make, at_once)


def shared_negatives(
    data: Interactions,
    batching: Batching,
    fanouts: Sequence[int],
    weigh_users: bool,
    mask_own: bool,
    hide: bool,
    at_once: int = 1,
) -> tf.data.Dataset:
    """Draws batches with in-batch negatives, each with its own subgraph.

    The batch's own items follow the degree distribution, and are in the subgraph already.

    Args:
        data: The training interactions.
        batching: The size, seed, first epoch and shard of the batches.
        fanouts: The greatest number of neighbours that a node samples, at each hop.
        weigh_users: Whether a pair is weighted by 1 / sqrt(its user's degree).
        mask_own: Whether a user's seen items are excluded from their negatives.
        hide: Whether a step's own pairs are taken out of the graph.
        at_once: How many batches are sampled side by side. It does not change them.

    Returns:
        An endless dataset for `SampledSoftmax`.
    """
    subgraph = SubgraphSampler(data, fanouts)
    weights, count = user_weights(data, weigh_users), batching.negatives
    groups = max(1, min(min(batching.batch_size, data.item_count) // count, MOST_GROUPS))
    hide = hide and may_hide(data, batching.batch_size)

    def make(users: tf.Tensor, items: tf.Tensor, draw: tf.Tensor) -> dict[str, tf.Tensor]:
        for_picks, for_masks, for_graph = tf.unstack(tf.random.split(draw, 3))
        (user_ids, user_rows), (item_ids, item_rows) = tf.unique(users), tf.unique(items)
        picks = tf.gather(item_rows, _uniform([groups, count], tf.size(items), for_picks))
        # Sorted by group and id, so that a binary search finds a user's own among them.
        cells = tf.reshape(
            keys.of_pairs(tf.range(groups)[:, None], tf.gather(item_ids, picks)), [-1]
        )
        order = tf.argsort(cells, stable=True)
        cells, picks = tf.gather(cells, order), tf.gather(tf.reshape(picks, [-1]), order)
        owners, seen = subgraph.neighbours[USER](user_ids, _MAX_MASKED * mask_own, for_masks)
        wanted = keys.of_pairs(owners % groups, seen)
        found = tf.where(keys.contains(cells, wanted))[:, 0]
        owners, wanted = tf.gather(owners, found), tf.gather(wanted, found)
        places = tf.ragged.range(*(tf.searchsorted(cells, wanted, s) for s in ("left", "right")))
        hidden = keys.of_pairs(users, items) if hide else None
        return {
            "graph": subgraph({USER: user_ids, ITEM: item_ids}, for_graph, hidden),
            "user": user_rows,
            "item": item_rows,
            "weight": tf.gather(weights, users),
            "negatives": tf.reshape(picks, [groups, count]),
            "own": tf.stack([tf.gather(owners, places.value_rowids()), places.values % count], 1),
        }

    return _batches(data, batching, make, at_once)


def _uniform(shape: list[tf.Tensor | int], bound: tf.Tensor | int, seed: tf.Tensor) -> tf.Tensor:
    draws = tf.random.stateless_uniform(shape, seed, 0, tf.cast(bound, tf.int64), tf.int64)
    return tf.cast(draws, tf.int32)
