"""`Engine`: a model's queries by row number. `Recommender` puts ids in front of it."""

import functools
from typing import NamedTuple

import numpy as np

from hashgnn_tf import limits
from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.search import fold_in, repeats
from hashgnn_tf.search.pairs import Pairs, history_pairs
from hashgnn_tf.search.ranker import CANDIDATES, Ranker, Ranking
from hashgnn_tf.search.tables import Tables


class Request(NamedTuple):
    """What is asked for each query of a batch. `allowed` is bool [items], or None for all."""

    k: int
    search: str = "hierarchical"
    candidates: int = CANDIDATES
    allowed: np.ndarray | None = None
    include_seen: bool = False


class Queries(NamedTuple):
    """A batch of users or histories, ready to rank.

    Attributes:
        pairs: What each has had.
        known: Whether each has a vector. The others get popular items.
        withheld: Further items that each must never get, none of them in `pairs`.
    """

    codes: np.ndarray
    embeddings: np.ndarray
    pairs: Pairs
    known: np.ndarray
    withheld: Ragged | None = None


class Engine:
    """Makes `Queries` and ranks items for them. Safe across threads."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables

    @functools.cached_property
    def ranker(self) -> Ranker:
        offsets, biases = self.tables.popularity_terms()
        return Ranker(self.tables.items.codes, offsets, self.tables.items.embeddings, biases)

    @functools.cached_property
    def _plain_ranker(self) -> Ranker:
        zeros = np.zeros(len(self.tables.item_ids), np.uint8)
        # The graph filter's columns grow with popularity, so they are left out too.
        embeddings = self.tables.items.embeddings[:, : self.tables.bits]
        return Ranker(self.tables.items.codes, zeros, embeddings, zeros)

    def reachable(self, k: int) -> int:
        return min(limits.check_k(k), len(self.tables.item_ids))

    def users(self, rows: np.ndarray) -> Queries:
        """Row -1 is an unknown user."""
        tables = self.tables
        pairs, embeddings = tables.pairs.take(rows), tables.users.embeddings[rows]
        # A user with no path to a trained node has an all-zero embedding, or no history at all.
        met = rows >= 0 if tables.scoring.cold_users else pairs.seen.lengths() > 0
        known = met & embeddings.any(axis=1)
        return Queries(tables.users.codes[rows], embeddings, pairs, known, tables.withheld(rows))

    def histories(self, items: np.ndarray, lengths: list[int]) -> Queries:
        """From the histories' item rows end to end, each oldest first. Row -1 is skipped."""
        scoring, owners = self.tables.scoring, np.repeat(np.arange(len(lengths)), lengths)
        pairs, interests = history_pairs(
            owners[items >= 0], items[items >= 0], len(lengths), scoring
        )
        users = fold_in.encode(
            pairs.seen, self.tables.items.messages, scoring, users=True, weights=interests
        )
        return Queries(users.codes, users.embeddings, pairs, np.asarray(users.messages.any(axis=1)))

    def rank(self, queries: Queries, request: Request) -> Ranking:
        """Item rows, int64 [queries, k], and scores, best first. Row -1 pads a short answer."""
        request = self._settled(request)
        excluded = _union(queries.pairs.seen, queries.withheld)
        ranking = _search(self.ranker, queries.codes, queries.embeddings, excluded, request)
        if request.include_seen:
            ranking = self._with_repeats(ranking, queries, request)
            excluded = _union(Ragged.empty(len(excluded)), queries.withheld)
        if not queries.known.all():
            self._fill_popular(ranking, np.flatnonzero(~queries.known), excluded, request.allowed)
        return ranking

    def similar_items(self, rows: np.ndarray, request: Request) -> tuple[Ranking, np.ndarray]:
        """The ranking, and which items are known. The others get no results."""
        items = self.tables.items
        known = (rows >= 0) & items.embeddings[rows].any(axis=1)
        found, scores = _search(
            self._plain_ranker,
            items.codes[rows],
            items.embeddings[rows, : self.tables.bits],
            Ragged.from_pairs(np.flatnonzero(known), rows[known], len(rows)),
            self._settled(request),
        )
        found[~known] = -1
        return (found, scores), known

    def _settled(self, request: Request) -> Request:
        search = self.tables.scoring.search_for(request.search)
        return request._replace(k=self.reachable(request.k), search=search)

    def _with_repeats(self, ranking: Ranking, queries: Queries, request: Request) -> Ranking:
        seen, search = queries.pairs.seen, request.search
        scores = repeats.seen_scores(self.ranker, queries.codes, queries.embeddings, seen, search)
        # One bit of distance is 2 / bits of cosine.
        scale = self.tables.bits / 2 if search == "hamming" else 1
        scores += scale * queries.pairs.repeat_bonuses(self.tables.scoring)
        return repeats.merged(ranking, seen, scores, request.allowed)

    def _fill_popular(
        self, ranking: Ranking, queries: np.ndarray, excluded: Ragged, allowed: np.ndarray | None
    ) -> None:
        (found, scores), popularity = ranking, self.tables.popular_scores
        k, eligible = found.shape[1], None if allowed is None else np.flatnonzero(allowed)
        for query in queries:
            own = excluded.values[excluded.starts[query] : excluded.starts[query + 1]]
            enough = min(k + len(own), len(popularity))
            first = np.arange(enough) if eligible is None else eligible[:enough]
            best = np.setdiff1d(first, own, assume_unique=True)[:k]
            found[query], scores[query] = -1, -np.inf
            found[query, : len(best)], scores[query, : len(best)] = best, popularity[best]


def _search(
    ranker: Ranker, codes: np.ndarray, embeddings: np.ndarray, excluded: Ragged, request: Request
) -> Ranking:
    k, search, candidates, allowed, _ = request
    return ranker.rank(
        codes, embeddings, excluded, k, search=search, candidates=candidates, allowed=allowed
    )


def _union(lists: Ragged, more: Ragged | None) -> Ragged:
    if more is None or not len(more.values):
        return lists
    rows = np.append(lists.row_of_each_value(), more.row_of_each_value())
    return Ragged.from_pairs(rows, np.append(lists.values, more.values), len(lists))
