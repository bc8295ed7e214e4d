"""`Engine`: a model's queries by row number. `Recommender` puts ids in front of it."""

import functools
from collections.abc import Sequence

import numpy as np

from hashgnn_tf.data.ragged import Ragged, starts_of
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.runtime.recent import Recent
from hashgnn_tf.search.model.encoding import encode_users
from hashgnn_tf.search.model.pairs import Pairs, fade, history_pairs
from hashgnn_tf.search.model.queries import Queries
from hashgnn_tf.search.model.tables import Tables
from hashgnn_tf.search.ranking.ranker import Ranker
from hashgnn_tf.search.ranking.request import (
    Ranking,
    Request,
    best_of,
    check_popularity,
    no_results,
)
from hashgnn_tf.search.ranking.rules import Boosts
from hashgnn_tf.search.ranking.scorer import Scorer
from hashgnn_tf.search.ranking.selection import select

_PAIRS_AT_A_TIME = 2**14
_DIALS_KEPT = 6  # Each holds a copy of the items' codes, and shares their embeddings.


class Engine:
    """Makes `Queries` and ranks items for them. It is safe across threads.

    Args:
        tables: The model.
    """

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self._dialled: Recent[tuple[float, str], Ranker] = Recent(_DIALS_KEPT)

    @functools.cached_property
    def ranker(self) -> Ranker:
        """The ranker for known users, as it was trained."""
        return self._new_ranker((1.0, "user"))

    def ranker_at(self, popularity: float, job: str = "user") -> Ranker:
        """Gives the ranker for another weight of popularity, or for another job.

        Args:
            popularity: The factor on the popularity term.
            job: The kind of query, which is one of `JOBS`.

        Returns:
            The ranker. The last few are kept.
        """
        key = check_popularity(popularity), job if self.tables.scoring.job_weights else "user"
        return self.ranker if key == (1, "user") else self._dialled.get(key, self._new_ranker)

    def users(self, rows: np.ndarray) -> Queries:
        """Makes the queries of stored users.

        Args:
            rows: Their rows. Row -1 is an unknown user.

        Returns:
            A query for each.
        """
        tables, pairs = self.tables, self.tables.pairs.take(rows)
        vectors = tables.users.codes[rows], tables.users.embeddings[rows], tables.known_users(rows)
        return Queries(*vectors, pairs, pairs.interests(tables.scoring), tables.excluded(rows))

    def histories(self, items: np.ndarray, lengths: Sequence[int], job: str = "history") -> Queries:
        """Makes the queries of users that the model has not met.

        Args:
            items: The histories' item rows end to end, each oldest first. Row -1 is skipped.
            lengths: The length of each history.
            job: "basket" if their order means nothing.

        Returns:
            A query for each.
        """
        return self.queries_of(history_pairs(items, lengths, job == "basket"), job)

    def continued(self, users: np.ndarray, items: np.ndarray, lengths: Sequence[int]) -> Queries:
        """Makes the queries of stored users with what they have just done.

        Each is the history of the user's events in order, followed by the given items. What the
        user has only seen stays excluded.

        Args:
            users: The users' rows. Row -1 is an unknown user, who has no events.
            items: The new item rows end to end, each user's oldest first. Row -1 is skipped.
            lengths: How many of them each user has.

        Returns:
            A query for each, of the job "history".
        """
        events = self.tables.counted_events
        earlier = Ragged(events.starts, events.items).take(users)
        owners = np.append(earlier.row_of_each_value(), np.repeat(np.arange(len(users)), lengths))
        items = np.append(earlier.values, items)[np.argsort(owners, kind="stable")]
        queries = self.queries_of(history_pairs(items, earlier.lengths() + lengths), "history")
        return queries._replace(excluded=self.tables.excluded(users))

    def queries_of(self, pairs: Pairs, job: str) -> Queries:
        """Encodes histories or baskets.

        Args:
            pairs: Their pairs, as `history_pairs` makes them.
            job: "history" or "basket".

        Returns:
            A query for each.
        """
        tables, scoring, interests = self.tables, self.tables.scoring, None
        if scoring.history_half_life is not None and pairs.position is not None:
            interests = fade(pairs.position.astype(np.float32), scoring.history_half_life)
        users = encode_users(pairs, interests, tables.items.messages, scoring, tables.order)
        known = np.asarray(users.messages.any(axis=1))
        return Queries(users.codes, users.embeddings, known, pairs, interests, None, job)

    def rank(self, queries: Queries, request: Request) -> Ranking:
        """Finds the best items, with all the filters and rules of a request.

        Args:
            queries: Who is asking. One who is not known gets popular items.
            request: What they ask.

        Returns:
            The items' rows and their scores.
        """
        size = len(self.tables.item_ids)
        request = request.settled(self.tables.scoring, size)
        return select(
            lambda part, asked: self._best(queries.take(part), asked), queries.known, request, size
        )

    def scores(
        self,
        queries: Queries,
        items: Ragged,
        search: str,
        popularity: float,
        boosts: Boosts | None = None,
    ) -> np.ndarray:
        """Scores given items as `rank` does when it may offer them.

        Args:
            queries: Who is asking.
            items: The item rows for each query.
            search: The kind of search.
            popularity: The factor on the popularity term.
            boosts: The factors on the items' odds.

        Returns:
            A float32 for each of `items.values`.
        """
        search = self.tables.scoring.search_for(search)
        ranker = self.ranker_at(popularity, queries.job).boosted(boosts)
        scores = ranker.scores(queries, items, search)
        strangers = ~queries.known[items.row_of_each_value()]
        rows = items.values[strangers]
        scores[strangers] = self.tables.popular_scores[rows]
        if boosts is not None:
            scores[strangers] *= boosts.factors[rows]
        return scores

    def pair_scores(
        self,
        users: np.ndarray,
        items: np.ndarray,
        search: str,
        popularity: float,
        boosts: Boosts | None = None,
    ) -> np.ndarray:
        """Does `scores` for pairs in any order, in bounded memory.

        Args:
            users: The user row of each pair. User -1 is unknown.
            items: The item row of each pair.
            search: The kind of search.
            popularity: The factor on the popularity term.
            boosts: The factors on the items' odds.

        Returns:
            A float32 for each pair.
        """
        scores, order = np.empty(len(users), np.float32), np.argsort(users, kind="stable")
        for start in range(0, max(len(order), 1), _PAIRS_AT_A_TIME):
            part = order[start : start + _PAIRS_AT_A_TIME]
            distinct, counts = np.unique(users[part], return_counts=True)
            lists = Ragged(starts_of(counts), items[part].astype(np.int32))
            scores[part] = self.scores(self.users(distinct), lists, search, popularity, boosts)
        return scores

    def _best(self, queries: Queries, request: Request) -> Ranking:
        """The first k items of each query, with the request's filters and boosts."""
        count, shortlists = len(queries.known), request.shortlists
        never = Ragged.empty(count).union(queries.excluded).union(request.blocked)
        excluded, ranking = queries.seen.union(never), no_results(count, request.k)

        def best(items: Ragged, others: Ranking | None = None) -> Ranking:
            scores = self.scores(queries, items, request.search, request.popularity, request.boosts)
            return best_of(items, scores, request, others)

        if request.only_seen:
            own = queries.seen.without(never)
            return best(own if shortlists is None else own.keeping(shortlists.permit(own)))
        if shortlists is None or not shortlists.limited.all():
            ranker = self.ranker_at(request.popularity, queries.job).boosted(request.boosts)
            ranking = ranker.rank(queries, excluded, request)
        if request.include_seen:
            ranking, excluded = best(queries.seen.without(never), ranking), never
        if not queries.known.all():
            self._fill_popular(ranking, np.flatnonzero(~queries.known), excluded, request)
        if shortlists is not None:
            for old, new in zip(ranking, best(shortlists.rows.without(excluded)), strict=True):
                old[shortlists.limited] = new[shortlists.limited]
        return ranking

    def _new_ranker(self, key: tuple[float, str]) -> Ranker:
        (dial, job), tables, scoring = key, self.tables, self.tables.scoring
        if dial != 1 and not (scoring.offset_weight or scoring.bias_weight):
            logger.warning("This model has no popularity term, so --popularity changes nothing.")
        return Ranker(tables.items.codes, self._scorer(dial, job), scoring)

    def _scorer(self, dial: float, job: str) -> Scorer:
        return Scorer.of(self.tables, dial, job)

    def _fill_popular(
        self, ranking: Ranking, queries: np.ndarray, excluded: Ragged, request: Request
    ) -> None:
        (found, scores), k, allowed = ranking, request.k, request.allowed
        order, popularity = self.tables.popular_rows, self.tables.popular_scores
        if request.boosts is not None:
            popularity = popularity.astype(np.float32) * request.boosts.factors
            order = order[np.argsort(-popularity[order], kind="stable")]
        eligible = order if allowed is None else order[allowed[order]]
        for query in queries:
            own = excluded.values[excluded.starts[query] : excluded.starts[query + 1]]
            best = np.setdiff1d(eligible[: k + len(own)], own, assume_unique=True)[:k]
            found[query], scores[query] = -1, -np.inf
            found[query, : len(best)], scores[query, : len(best)] = best, popularity[best]
