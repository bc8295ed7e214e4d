"""`People`: the searches whose answers are users, by row number."""

import functools

import numpy as np

from hashgnn_tf.data.ragged import Ragged, starts_of
from hashgnn_tf.search.engine import Engine
from hashgnn_tf.search.ranker import Ranker, Ranking
from hashgnn_tf.search.request import Request, best_of, each_itself, nearest, union

_USERS_AT_A_TIME = 2**14


class People:
    """Each method returns a ranking of users, and which queries are known."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._tables = engine, engine.tables

    def similar(self, users: np.ndarray, request: Request) -> tuple[Ranking, np.ndarray]:
        tables, known = self._tables, self._tables.known_users(users)
        codes, embeddings = tables.users.codes[users], tables.users.embeddings[users]
        embeddings[:, tables.bits :] = 0  # As for items, the graph filter is left out.
        return self._nearest(codes, embeddings, known, each_itself(users), request), known

    def audience(
        self, items: np.ndarray, request: Request, *, exact: bool
    ) -> tuple[Ranking, np.ndarray]:
        """If `exact`, hierarchical search takes every user as a candidate."""
        tables, known = self._tables, self._tables.known_items(items)
        every = exact and request.search == "hierarchical"
        found, _ = self._nearest(
            tables.items.codes[items],
            tables.items.embeddings[items],
            known,
            self._acquainted.take(items),
            request._replace(search="continuous") if every else request,
        )
        # An item's popularity is the same for every user, so it enters only now.
        users = Ragged(starts_of((found >= 0).sum(axis=1)), found[found >= 0])
        scores = self._engine.pair_scores(
            users.values, items[users.row_of_each_value()], request.search, request.popularity
        )
        return best_of(users, scores, found.shape[1]), known

    def _nearest(
        self,
        codes: np.ndarray,
        embeddings: np.ndarray,
        known: np.ndarray,
        excluded: Ragged,
        request: Request,
    ) -> Ranking:
        request = request.settled(self._tables.scoring, len(self._known))._replace(
            allowed=self._known if request.allowed is None else self._known & request.allowed,
        )
        return nearest(self._ranker, codes, embeddings, known, excluded, request)

    @functools.cached_property
    def _ranker(self) -> Ranker:
        zeros = np.zeros(len(self._tables.user_ids), np.uint8)
        return Ranker(self._tables.users.codes, zeros, self._tables.users.embeddings, zeros)

    @functools.cached_property
    def _known(self) -> np.ndarray:
        rows = np.arange(len(self._tables.user_ids))
        parts = np.split(rows, rows[_USERS_AT_A_TIME::_USERS_AT_A_TIME])
        return np.concatenate([self._tables.known_users(part) for part in parts])

    @functools.cached_property
    def _acquainted(self) -> Ragged:
        """For each item, the users who have had it or only seen it."""
        tables = self._tables
        met = union(tables.seen, tables.withheld(np.arange(len(tables.seen))))
        return Ragged.from_pairs(met.values, met.row_of_each_value(), len(tables.item_ids))
