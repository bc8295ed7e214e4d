"""`Ranker`: every kind of search over one table of codes and embeddings, by row number."""

import numpy as np

from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.runtime import threads
from hashgnn_tf.runtime.recent import Recent
from hashgnn_tf.search.model.codes import MEAN_LEVEL
from hashgnn_tf.search.model.queries import Queries
from hashgnn_tf.search.ranking.request import Ranking, Request, best_of, no_results
from hashgnn_tf.search.ranking.rules import Boosts
from hashgnn_tf.search.ranking.scorer import Inputs, Scorer
from hashgnn_tf.search.retrieval import exhaustive
from hashgnn_tf.search.retrieval.code_search import CODE_SEARCHES, CodeSearch
from hashgnn_tf.search.retrieval.scanner import Scanner, allowed_lanes, checked_lists
from hashgnn_tf.search.scoring import Scoring

_CANDIDATES_AT_A_TIME, _QUERIES_AT_A_TIME = 2**16, 256
_BOOSTS_KEPT = 4  # Each holds a copy of the codes.
_BIT_SIZES = {"hamming": 1, "asymmetric": MEAN_LEVEL}  # In distance. A bit is 2 / bits of cosine.


def parts_of(count: int, candidates: int) -> list[slice]:
    """Cuts a batch into parts that occupy the threads, and whose candidates fit the cache.

    Args:
        count: The number of queries.
        candidates: How many codes each of them re-ranks.

    Returns:
        Consecutive slices that cover the queries.
    """
    return threads.row_slices(count, min(_QUERIES_AT_A_TIME, _CANDIDATES_AT_A_TIME // candidates))


class Ranker:
    """Ranks rows by their codes, by a `Scorer`, or by both in turn.

    | search | score |
    | --- | --- |
    | hamming | -(Hamming distance + offset) |
    | asymmetric | -(the rounded query's sizes where the signs differ + a scaled offset) |
    | continuous | the scorer's |
    | hierarchical | the same, among the nearest codes and the rows that the terms bring |

    Args:
        codes: uint8 [rows, bits / 8].
        scorer: Scores the same rows.
        scoring: Says which search picks the candidates, and how an offset counts there.
    """

    def __init__(self, codes: np.ndarray, scorer: Scorer, scoring: Scoring) -> None:
        self.scorer, self._picker, self._bits = scorer, scoring.picker, 8 * codes.shape[1]
        self._by_code = CodeSearch(codes, scorer.offsets, scoring.asymmetric_weight)
        self._codes, self._scoring = codes, scoring
        self._boosted: Recent[Boosts, Ranker] = Recent(_BOOSTS_KEPT)

    def boosted(self, boosts: Boosts | None) -> "Ranker":
        """Gives the ranker whose scores and scan include some boosts.

        Args:
            boosts: The boosts, or None for this ranker itself.

        Returns:
            The ranker. The last few are kept.
        """
        if boosts is None:
            return self
        return self._boosted.get(
            boosts, lambda key: Ranker(self._codes, self.scorer.boosted(key), self._scoring)
        )

    def prepare(self) -> Scanner:
        """Lays the codes out for hierarchical search, so that threads do not each do so.

        Returns:
            What picks its candidates.
        """
        return self._by_code.scanner(self._picker)

    def rank(self, queries: Queries, excluded: Ragged, request: Request) -> Ranking:
        """Finds the best rows that are not excluded. Ties go to the lower row.

        Args:
            queries: Who is asking. Whether they are known makes no difference here.
            excluded: The rows to leave out for each query, in rising order.
            request: A settled request. Its `k`, `search`, `candidates` and `allowed` are read.

        Returns:
            The rows and their scores.
        """
        assert request.candidates is not None
        (k, search, *_), codes, size = request, queries.codes, len(self.scorer.biases)
        excluded = checked_lists("excluded", excluded, len(codes), size)
        lanes = allowed_lanes(request.allowed, size)
        if search in CODE_SEARCHES:
            found = self._by_code.nearest(search, codes, queries.embeddings, k, excluded, lanes)
            return found[0], np.where(found[0] < 0, -np.inf, (-found[1]).astype(np.float32))
        inputs, exact = self.scorer.inputs(queries), search == "continuous"
        rows, scores = np.empty((len(codes), k), np.int64), np.empty((len(codes), k), np.float32)
        wanted, biases = max(k, min(request.candidates, size)), self.scorer.biases
        if exact and request.allowed is not None:
            biases = np.where(request.allowed, biases, -np.inf)

        def answer(part: slice) -> None:
            own = inputs.part(part)
            mine = Ragged(excluded.starts[part.start : part.stop + 1], excluded.values)
            if exact:  # Item-to-item scores only raise, so the best have one or are best without.
                table = self.scorer.product.table
                nearest = exhaustive.best_rows(table, biases, own.embeddings, mine, k)
            else:
                nearest, _ = self._by_code.nearest(
                    self._picker, codes[part], own.embeddings, wanted, mine, lanes
                )
            left_out = mine.starts, mine.values
            rows[part], scores[part] = self.scorer.best(own, nearest, left_out, lanes, exact, k)

        if exact:  # The matrix product has threads of its own.
            for start in range(0, len(codes), exhaustive.QUERY_TILE):
                answer(slice(start, start + exhaustive.QUERY_TILE))
        else:
            self.prepare()
            threads.run_all(answer, parts_of(len(codes), wanted))
        return rows, scores

    def rank_unseen(
        self,
        codes: np.ndarray,
        inputs: Inputs,
        seen: Ragged,
        lanes: np.ndarray | None,
        k: int,
        candidates: int,
    ) -> Ranking:
        """Does the hierarchical `rank` of a few queries in one part. It checks nothing.

        Args:
            codes: The queries' codes.
            inputs: Their embeddings and histories.
            seen: The rows to leave out for each.
            lanes: A bit for each row that may be offered, or None for all of them.
            k: The number of results for each.
            candidates: How many codes are re-ranked, from k to the number of rows.

        Returns:
            The rows and their scores.
        """
        nearest, _ = self._by_code.nearest(self._picker, codes, inputs[0], candidates, seen, lanes)
        return self.scorer.best(inputs, nearest, (seen.starts, seen.values), lanes, False, k)

    def scores(self, queries: Queries, items: Ragged, search: str) -> np.ndarray:
        """Scores given rows as `rank` does. A row that the query has had gets its bonus too.

        Args:
            queries: Who is asking.
            items: The rows for each query. They may come in any order, and may repeat.
            search: The kind of search.

        Returns:
            A float32 for each of `items.values`.
        """
        items = checked_lists("items", items, len(queries.codes), len(self.scorer.biases))
        if search in CODE_SEARCHES:
            scores = self._by_code.scores(search, queries.codes, queries.embeddings, items)
        else:
            listed = items.starts, items.values.astype(np.int64)
            scores = self.scorer.scores(self.scorer.inputs(queries), listed, search == "continuous")
        if queries.pairs is not None:
            places = queries.seen.find(items.row_of_each_value(), items.values)
            scale = self._bits / 2 * _BIT_SIZES[search] if search in _BIT_SIZES else 1
            scores[places >= 0] += scale * self.scorer.bonuses(queries.pairs)[places[places >= 0]]
        return scores

    def nearest(self, queries: Queries, excluded: Ragged, request: Request) -> Ranking:
        """Ranks by vectors alone, with all the filters of a request.

        Args:
            queries: Bare vectors. One that is not known gets nothing.
            excluded: The rows to leave out for each query, besides those that are blocked.
            request: A settled request.

        Returns:
            The rows and their scores.
        """
        excluded, shortlists = excluded.union(request.blocked), request.shortlists
        found, scores = no_results(len(excluded), request.k)
        if shortlists is None or not shortlists.limited.all():
            found, scores = self.rank(queries, excluded, request)
        if shortlists is not None:
            rows, limited = shortlists.rows.without(excluded), shortlists.limited
            best = best_of(rows, self.scores(queries, rows, request.search), request)
            found[limited], scores[limited] = best[0][limited], best[1][limited]
        found[~queries.known] = -1
        return found, scores
