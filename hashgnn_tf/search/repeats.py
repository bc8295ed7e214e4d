"""Lets seen items back into a ranking, with a bonus for how often and how lately they were had."""

import numpy as np

from hashgnn_tf.data.ragged import Ragged, starts_of
from hashgnn_tf.search.ranker import Ranker, Ranking

_PAIRS_AT_A_TIME = 2**14  # Scoring a pair copies its query's embedding.


def seen_scores(
    ranker: Ranker, codes: np.ndarray, embeddings: np.ndarray, seen: Ragged, search: str
) -> np.ndarray:
    """`Ranker.pair_scores` in bounded memory."""
    scores = np.empty(len(seen.values), np.float32)
    for start in range(0, len(scores), _PAIRS_AT_A_TIME):
        part = slice(start, start + _PAIRS_AT_A_TIME)
        items = seen.values[part]
        lists = Ragged(np.clip(seen.starts - start, 0, len(items)), items)
        scores[part] = ranker.pair_scores(codes, embeddings, lists, search=search)
    return scores


def merged(
    ranking: Ranking, more: Ragged, more_scores: np.ndarray, allowed: np.ndarray | None
) -> Ranking:
    """The best of a ranking and of further items for each query. Ties go to the lower row."""
    found, scores = ranking
    (count, k), owners = found.shape, more.row_of_each_value()
    contends = more_scores >= scores[owners, -1]  # A short answer ends in minus infinity.
    if allowed is not None:
        contends &= allowed[more.values]
    owners = np.append(np.repeat(np.arange(count), k), owners[contends])
    found, scores = (
        np.append(found, more.values[contends]),
        np.append(scores, more_scores[contends]),
    )
    firsts = starts_of(np.bincount(owners, minlength=count))[:-1]
    best = np.lexsort((found, -scores, owners))[firsts[:, None] + np.arange(k)]
    return found[best], scores[best]
