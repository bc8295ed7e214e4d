"""Recall, hit rate, NDCG and MRR of ranked lists against held-out items; coverage and novelty."""

from collections.abc import Callable, Sequence

import numpy as np

from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.errors import InputError
from hashgnn_tf.search.kernels.lists import in_lists

_USERS_AT_A_TIME = 4096


def find_hits(ranked: np.ndarray, relevant: Ragged) -> np.ndarray:
    """Marks the entries of ranked lists that are relevant.

    Args:
        ranked: int [users, k], item numbers padded with -1.
        relevant: Each user's held-out items.

    Returns:
        bool [users, k], true where an entry is one of its user's relevant items.
    """
    arrays = relevant.starts, relevant.values, ranked
    return in_lists(*(np.array(array, np.int64, order="C") for array in arrays))


def user_metrics(
    hits: np.ndarray, relevant_counts: np.ndarray, ks: Sequence[int]
) -> dict[str, np.ndarray]:
    """Computes each user's recall, hit rate and NDCG.

    Recall divides by all of a user's relevant items, and NDCG's ideal list holds as many of them
    as fit in k, retrieved or not.

    Args:
        hits: What `find_hits` returns.
        relevant_counts: How many relevant items each user has; at least one.
        ks: The list lengths to score.

    Returns:
        An array over the users for each metric and k, under names such as "recall@20".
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
    """Computes NDCG as the paper's code does, with only the retrieved hits in the ideal list.

    That forgives every miss, so it is never below the standard NDCG.

    Args:
        hits: What `find_hits` returns.
        ks: The list lengths to score.

    Returns:
        An array over the users for each k, under names such as "ndcg_retrieved@20".
    """
    found = user_metrics(hits, np.maximum(hits.sum(axis=1), 1), ks)
    return {f"ndcg_retrieved@{k}": found[f"ndcg@{k}"] for k in ks}


def _reciprocal_ranks(hits: np.ndarray, ks: Sequence[int]) -> dict[str, np.ndarray]:
    values = hits / np.arange(1, hits.shape[1] + 1)
    return {f"mrr@{k}": values[:, :k].max(axis=1, initial=0) for k in ks}


class Exposure:
    """Counts how often each item is offered, in the first k places of some lists.

    Args:
        degrees: How many users have had each item.
        user_count: How many users there are.
        ks: The list lengths to count for.
    """

    def __init__(self, degrees: np.ndarray, user_count: int, ks: Sequence[int]) -> None:
        # Smoothed, as an item may have no user yet.
        self._surprises = np.log2((user_count + 1) / (degrees + 1.0))
        self._counts = {k: np.zeros(len(degrees), np.int64) for k in ks}

    def add(self, ranked: np.ndarray) -> None:
        """Counts some more lists.

        Args:
            ranked: int [lists, k], item numbers padded with -1.
        """
        for k, counts in self._counts.items():
            top = ranked[:, :k]
            counts += np.bincount(top[top >= 0], minlength=len(counts))

    def metrics(self) -> dict[str, float]:
        """Sums up the lists so far.

        Returns:
            For each k, the share of the catalogue that was offered, as in "coverage@20", and the
            mean surprise of an offer in bits, as in "novelty@20".
        """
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
    mrr: bool = False,
) -> dict[str, float]:
    """Averages the metrics over the users that have a relevant item.

    Args:
        rank: Gives the ranked items, at least `max(ks)` where there are so many, for an array of
            row numbers of `relevant`.
        relevant: Each user's held-out items.
        ks: The list lengths to score.
        ndcg_retrieved: Whether to add `retrieved_ndcg`.
        mrr: Whether to add the reciprocal rank of the first hit, which is 0 for a list with none.

    Returns:
        The mean of each metric at each k, under names such as "recall@20".

    Raises:
        InputError: If no user has a relevant item.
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
        if mrr:
            metrics |= _reciprocal_ranks(hits, ks)
        for name, values in metrics.items():
            sums[name] = sums.get(name, 0.0) + float(values.sum())
    return {name: total / len(users) for name, total in sums.items()}
