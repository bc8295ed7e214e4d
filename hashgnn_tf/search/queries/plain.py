"""`PlainQueries`: a short way to a list without filters or rules, which most queries ask for."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from hashgnn_tf.data.ragged import Ragged, starts_of
from hashgnn_tf.runtime import threads
from hashgnn_tf.search.kernels.item_to_item import Lists
from hashgnn_tf.search.kernels.layout import as_plane
from hashgnn_tf.search.kernels.rerank import MOST_RESULTS
from hashgnn_tf.search.kernels.users import rank_stored, stored_users
from hashgnn_tf.search.model.quantised import read_only
from hashgnn_tf.search.model.queries import Queries
from hashgnn_tf.search.ranking.engine import Engine
from hashgnn_tf.search.ranking.ranker import parts_of
from hashgnn_tf.search.ranking.request import Ranking, Request
from hashgnn_tf.search.ranking.scorer import Inputs
from hashgnn_tf.search.retrieval.scanner import checked_lists
from hashgnn_tf.search.terms.shapes import ItemToItemTerm

Answer = tuple[Ranking, np.ndarray]  # A ranking, and which of its queries are known.
_BY_INTEREST = ItemToItemTerm.history_weights


class PlainQueries:
    """Does `Engine.rank` by the same kernels, and so with the same results.

    It spares a single query most of the fixed cost. The parts of a batch are encoded on the threads
    that rank them.

    Args:
        engine: The model's engine.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine, self._item_count = engine, len(engine.tables.item_ids)

    def users(self, rows: np.ndarray, k: int, candidates: int | None = None) -> Answer:
        """Ranks for stored users.

        Args:
            rows: Their rows. Row -1 is an unknown user.
            k: The number of results for each.
            candidates: How many codes are re-ranked, or None for the model's own number.

        Returns:
            The ranking, and which users are known.
        """
        k, candidates = self._settled(k, candidates)
        if len(rows) <= 1:
            return self._users(rows, k, candidates)
        self._prepare("user")
        return _in_parts(lambda part: self._users(rows[part], k, candidates), len(rows), candidates)

    def histories(
        self, items: np.ndarray, lengths: Sequence[int], job: str, k: int, candidates: int | None
    ) -> Answer:
        """Ranks for histories or baskets.

        Args:
            items: Their item rows end to end, as for `Engine.histories`.
            lengths: The length of each.
            job: "history" or "basket".
            k: The number of results for each.
            candidates: How many codes are re-ranked, or None for the model's own number.

        Returns:
            The ranking, and which queries are known.
        """
        k, candidates = self._settled(k, candidates)
        if len(lengths) <= 1:
            return self._ranked(self._engine.histories(items, lengths, job), k, candidates)
        starts = starts_of(np.asarray(lengths))

        def answer(part: slice) -> Answer:
            own = items[starts[part.start] : starts[part.stop]]
            return self._ranked(self._engine.histories(own, lengths[part], job), k, candidates)

        self._prepare(job)
        return _in_parts(answer, len(lengths), candidates)

    @property
    def _lanes(self) -> np.ndarray | None:
        return None

    @functools.cached_property
    def _stored(self) -> Lists | None:
        """What `stored_users` reads, unless a query needs more than the set of a user's items."""
        tables, scorer = self._engine.tables, self._engine.ranker.scorer
        facts = tables.pairs.weight, tables.pairs.age, tables.pairs.position
        if (
            (scorer.item_to_item and any(fact is not None for fact in facts))
            or any(type(term).history_weights is not _BY_INTEREST for term in scorer.item_to_item)
            or tables.only_seen is not None
            or not tables.scoring.hashed
        ):
            return None
        return read_only(tables.seen.starts), read_only(tables.seen.values)

    @functools.cached_property
    def _in_one_call(self) -> Callable[..., bool] | None:
        """`rank_stored` with the model's arguments, if it suits the model."""
        tables, ranker = self._engine.tables, self._engine.ranker
        if self._stored is None or ranker.scorer.for_rerank is None:
            return None
        if tables.scoring.picker != "hamming" or not (scanner := ranker.prepare()).is_small:
            return None
        users = read_only(tables.users.codes), read_only(tables.users.embeddings, np.float32)
        model = (*self._stored, *users), tuple(scanner.sliced), ranker.scorer.for_rerank
        lanes = as_plane(np.ones(self._item_count, bool))
        return functools.partial(ranker.scorer.slots.lend, rank_stored, *model, lanes)

    def _prepare(self, job: str) -> None:
        if self._engine.tables.scoring.hashed:
            self._engine.ranker_at(1.0, job).prepare()

    def _settled(self, k: int, candidates: int | None) -> tuple[int, int]:
        scoring, size = self._engine.tables.scoring, self._item_count
        if type(k) is not int or not 0 < k <= size:
            k = Request(k).settled(scoring, size).k
        return k, max(k, min(scoring.candidates_for(candidates, k), size))

    def _users(self, rows: np.ndarray, k: int, candidates: int) -> Answer:
        engine, users = self._engine, self._engine.tables.users
        if self._in_one_call is not None and k <= MOST_RESULTS:
            out = np.empty((len(rows), k), np.int64), np.empty((len(rows), k), np.float32)
            if self._in_one_call(rows, candidates, *out):
                return out, rows >= 0
        if self._stored is not None and len(rows):
            embeddings = np.ascontiguousarray(users.embeddings[rows], np.float32)
            terms = len(engine.ranker.scorer.item_to_item)
            own = stored_users(*self._stored, self._item_count, rows, embeddings, terms)
            if len(own[1]):
                inputs, codes = Inputs(embeddings, own), users.codes.take(rows, 0)
                seen, known = Ragged(own[0], own[1]), rows >= 0
                return engine.ranker.rank_unseen(codes, inputs, seen, None, k, candidates), known
        return self._ranked(engine.users(rows), k, candidates)

    def _ranked(self, queries: Queries, k: int, candidates: int) -> Answer:
        engine, known = self._engine, queries.known
        if not (engine.tables.scoring.hashed and len(known) and known.all()):
            return engine.rank(queries, Request(k, candidates=candidates)), known
        ranker, excluded = engine.ranker_at(1.0, queries.job), queries.seen.union(queries.excluded)
        excluded = checked_lists("excluded", excluded, len(known), self._item_count)
        inputs, codes = ranker.scorer.inputs(queries), queries.codes
        return ranker.rank_unseen(codes, inputs, excluded, self._lanes, k, candidates), known


def _in_parts(answer: Callable[[slice], Answer], count: int, candidates: int) -> Answer:
    parts, answers = parts_of(count, candidates), {}
    if len(parts) == 1:
        return answer(parts[0])
    threads.run_all(lambda part: answers.update({part.start: answer(part)}), parts)
    columns = zip(
        *((*ranking, known) for _, (ranking, known) in sorted(answers.items())), strict=True
    )
    rows, scores, known = map(np.concatenate, columns)
    return (rows, scores), known
