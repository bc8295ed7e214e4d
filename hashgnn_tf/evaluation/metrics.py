"""Recall, hit rate and NDCG of ranked lists against held-out items; coverage and novelty."""

from collections.abc import Callable, Sequence

import numpy as np

from hashgnn_tf.data.ragged import Ragged, pair_keys
from hashgnn_tf.errors import InputError

_USERS_AT_A_TIME = 4096


def find_hits(ranked: np.ndarray, relevant: Ragged) -> np.ndarray:
    """Which entries of `ranked`, int [users, k] padded with -1, are in their user's row."""
    wanted = pair_keys(relevant.row_of_each_value(), relevant.values)
    given = pair_keys(np.arange(len(ranked))[:, None], ranked)
    return np.append(wanted, -2)[np.searchsorted(wanted, given)] == given


def user_metrics(
    hits: np.ndarray, relevant_counts: np.ndarray, ks: Sequence[int]
) -> dict[str, np.ndarray]:
    """Each user's metrics. Every user must have at least one relevant item.

    Recall divides by all of a user's relevant items, and NDCG's ideal list holds as many of them
    as fit in k, retrieved or not.
    """
    discounts = 1 / np.log2(np.arange(2, min(max(ks), hits.shape[1] + relevant_counts.max()) + 2))
    metrics = {}
    for k in ks:
        top = hits[:, :k]
        ideal = np.cumsum(discounts)[np.minimum(relevant_counts, k) - 1]
        metrics[f"recall@{k}"] = top.sum(axis=1) / relevant_counts
        metrics[f"hit_rate@{k}"] = top.any(axis=1).astype(float)
        metrics[f"ndcg@{k}"] = top @ discounts[: top.shape[1]] / ideal
    return metrics


def retrieved_ndcg(hits: np.ndarray, ks: Sequence[int]) -> dict[str, np.ndarray]:
    """NDCG as the paper's code has it: the ideal list holds only the hits among those retrieved.

    That forgives every miss, so it is never below the standard NDCG.
    """
    found = user_metrics(hits, np.maximum(hits.sum(axis=1), 1), ks)
    return {f"ndcg_retrieved@{k}": found[f"ndcg@{k}"] for k in ks}


class Exposure:
    """Counts how often each item is offered, in the first k places of some lists."""

    def __init__(self, degrees: np.ndarray, user_count: int, ks: Sequence[int]) -> None:
        # Smoothed, as an item may have no user yet.
        self._surprises = np.log2((user_count + 1) / (degrees + 1.0))
        self._counts = {k: np.zeros(len(degrees), np.int64) for k in ks}

    def add(self, ranked: np.ndarray) -> None:
        for k, counts in self._counts.items():
            top = ranked[:, :k]
            counts += np.bincount(top[top >= 0], minlength=len(counts))

    def metrics(self) -> dict[str, float]:
        """The share of the catalogue that was offered, and the mean surprise of an offer."""
        metrics = {}
        for k, counts in self._counts.items():
            metrics[f"coverage@{k}"] = float(np.mean(counts > 0))
            metrics[f"novelty@{k}"] = float(counts @ self._surprises / max(counts.sum(), 1))
        return metrics


def mean_metrics(
    rank: Callable[[np.ndarray], np.ndarray],
    relevant: Ragged,
    ks: Sequence[int],
    ndcg_retrieved: bool = False,
) -> dict[str, float]:
    """The mean over the users that have a relevant item.

    Args:
        rank: Gives the ranked items, at least `max(ks)` where there are so many, for an array of
            row numbers of `relevant`.
        relevant: Each user's held-out items.
        ks: The list lengths to score.
        ndcg_retrieved: Whether to add `retrieved_ndcg`.
    """
    users = np.flatnonzero(relevant.lengths())
    if not len(users):
        raise InputError("There is nothing to score: no user has a held-out item.")
    sums: dict[str, float] = {}
    for start in range(0, len(users), _USERS_AT_A_TIME):
        batch = users[start : start + _USERS_AT_A_TIME]
        theirs = relevant.take(batch)
        hits = find_hits(rank(batch), theirs)
        metrics = user_metrics(hits, theirs.lengths(), ks)
        if ndcg_retrieved:
            metrics |= retrieved_ndcg(hits, ks)
        for name, values in metrics.items():
            sums[name] = sums.get(name, 0.0) + float(values.sum())
    return {name: total / len(users) for name, total in sums.items()}
