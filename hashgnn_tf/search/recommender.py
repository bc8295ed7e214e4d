"""`Recommender`: a trained model that answers in the caller's own ids."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from hashgnn_tf.atomic import StrPath, as_path
from hashgnn_tf.data.ids import as_ids
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.errors import InputError, UnknownIdWarning
from hashgnn_tf.progress import logger, name_some
from hashgnn_tf.search import fold_in, store
from hashgnn_tf.search.engine import Engine, Request
from hashgnn_tf.search.ranker import CANDIDATES, Ranking
from hashgnn_tf.search.results import Recommendations
from hashgnn_tf.search.tables import Tables

Ids = Iterable[str | int]
_RESULTS_PER_BATCH = 2**17


class Recommender:
    """Finds items for users, histories and items. Needs no TensorFlow, and is safe across threads.

    Every query takes these arguments:
        k: Results per query. Fewer come back only when fewer items are eligible.
        search: "hierarchical" re-ranks the nearest codes by their embeddings; "hamming" and
            "continuous" use the codes alone and the embeddings alone.
        candidates: How many codes hierarchical search re-ranks; at least k.
        allow: If given, only these items may come back.
        block: These items never come back.
        include_seen: Whether a user's own items may come back, raised by how often and how
            lately they had them. Not for `similar_items`.

    Attributes:
        tables: The codes, embeddings, ids and seen lists.
        engine: The same queries by row number.
        info: How the model was trained.
    """

    def __init__(self, tables: Tables, info: dict[str, Any] | None = None) -> None:
        self.tables, self.engine, self.info = tables, Engine(tables), info or {}

    @classmethod
    def load(cls, folder: StrPath) -> Recommender:
        """Verifies and memory-maps a saved model. Runs no code from its files."""
        return cls(*store.load(as_path(folder)))

    def save(self, folder: StrPath, *, overwrite: bool = False) -> None:
        """Saves atomically. Replaces a model that is there only if `overwrite` is set."""
        store.save(self.tables, self.info, as_path(folder), overwrite)

    def __repr__(self) -> str:
        users, items = len(self.tables.user_ids), len(self.tables.item_ids)
        return f"<Recommender: {users:,} users, {items:,} items, {self.bits} bits>"

    @property
    def bits(self) -> int:
        return self.tables.bits

    @property
    def user_ids(self) -> list[str]:
        return self.tables.user_ids.ids().tolist()

    @property
    def item_ids(self) -> list[str]:
        """All items, the most popular first."""
        return self.tables.item_ids.ids().tolist()

    def recommend(
        self,
        users: Ids,
        k: int = 20,
        *,
        search: str = "hierarchical",
        candidates: int = CANDIDATES,
        allow: Ids | None = None,
        block: Ids | None = None,
        include_seen: bool = False,
    ) -> Recommendations:
        """Each user's best unseen items. An unknown user gets popular ones, with a warning."""
        ids = as_ids("users", users)
        request = Request(k, search, candidates, self._allowed(allow, block), include_seen)
        result = self._for_users(ids, self.tables.user_ids.rows(ids), request)
        _warn("Unknown users get popular items", _unknown(ids, result.known))
        return result

    def recommend_all(
        self,
        k: int = 20,
        *,
        search: str = "hierarchical",
        candidates: int = CANDIDATES,
        allow: Ids | None = None,
        block: Ids | None = None,
        include_seen: bool = False,
    ) -> Iterator[Recommendations]:
        """`recommend` for every user, a batch at a time, in bounded memory."""
        request = Request(k, search, candidates, self._allowed(allow, block), include_seen)
        users, step = self.tables.user_ids, max(1, _RESULTS_PER_BATCH // self.engine.reachable(k))
        for start in range(0, len(users), step):
            rows = np.arange(start, min(start + step, len(users)))
            yield self._for_users(users.ids(rows).tolist(), rows, request)

    def recommend_from_history(
        self,
        histories: Iterable[Ids],
        k: int = 20,
        *,
        search: str = "hierarchical",
        candidates: int = CANDIDATES,
        allow: Ids | None = None,
        block: Ids | None = None,
        include_seen: bool = False,
    ) -> Recommendations:
        """Items for users that the model has not met, each given as their items, oldest first."""
        if not isinstance(histories, Iterable):
            raise InputError(f"histories must be a list of lists of ids. Received: {histories!r}")
        lists = [as_ids("Each history", history) for history in histories]
        ids = [item for history in lists for item in history]
        rows = self.tables.item_ids.rows(ids)
        queries = self.engine.histories(rows, [len(history) for history in lists])
        request = Request(k, search, candidates, self._allowed(allow, block), include_seen)
        ranking, known = self.engine.rank(queries, request), queries.known
        names = [f"history{number}" for number in range(1, len(lists) + 1)]
        _warn("Unknown items in a history are ignored", _unknown(ids, rows >= 0))
        _warn("Histories without a known item get popular items", _unknown(names, known))
        return self._in_ids(names, ranking, known)

    def similar_items(
        self,
        items: Ids,
        k: int = 20,
        *,
        search: str = "hierarchical",
        candidates: int = CANDIDATES,
        allow: Ids | None = None,
        block: Ids | None = None,
    ) -> Recommendations:
        """The items most like each given one, popularity aside. An unknown item gets none."""
        ids = as_ids("items", items)
        request = Request(k, search, candidates, self._allowed(allow, block))
        ranking, known = self.engine.similar_items(self.tables.item_ids.rows(ids), request)
        _warn("Unknown items have no similar items", _unknown(ids, known))
        return self._in_ids(ids, ranking, known, subject="query")

    def update(self, interactions: Interactions) -> Recommender:
        """A recommender that has also seen these interactions, new users and items included.

        Nothing is retrained, and this recommender stays as it is. A model that uses time moves
        its clock to the latest row, so that what is old fades.
        """
        if not isinstance(interactions, Interactions):
            raise InputError(
                f"update takes what read_interactions returns. Received: {type(interactions)}"
            )
        if (least := self.info.get("min_rating")) is not None and interactions.min_rating != least:
            logger.warning("The model was trained with --min_rating=%g, unlike this update.", least)
        tables = fold_in.update(self.tables, interactions)
        added = len(tables.seen.values) - len(self.tables.seen.values)
        return Recommender(
            tables, {**self.info, "folded_in": self.info.get("folded_in", 0) + added}
        )

    def rank_rows(
        self,
        rows: np.ndarray,
        k: int,
        search: str = "hierarchical",
        candidates: int = CANDIDATES,
        allowed: np.ndarray | None = None,
        *,
        include_seen: bool = False,
    ) -> tuple[Ranking, np.ndarray]:
        """`recommend` in row numbers: (item rows, scores), and which users are known."""
        queries = self.engine.users(rows)
        request = Request(k, search, candidates, allowed, include_seen)
        return self.engine.rank(queries, request), queries.known

    def _for_users(self, ids: list[str], rows: np.ndarray, request: Request) -> Recommendations:
        queries = self.engine.users(rows)
        return self._in_ids(ids, self.engine.rank(queries, request), queries.known)

    def _allowed(self, allow: Ids | None, block: Ids | None) -> np.ndarray | None:
        if allow is None and block is None:
            return None
        allowed = np.full(len(self.tables.item_ids), allow is None)
        for name, items, value in (("allow", allow, True), ("block", block, False)):
            if items is not None:
                ids = as_ids(name, items)
                rows = self.tables.item_ids.rows(ids)
                allowed[rows[rows >= 0]] = value
                _warn(f"Unknown items in the {name} list are ignored", _unknown(ids, rows >= 0), 4)
        return allowed

    def _in_ids(
        self, queries: list[str], ranking: Ranking, known: np.ndarray, subject: str = "user"
    ) -> Recommendations:
        rows, scores = ranking
        filled = rows >= 0
        items, lengths = self.tables.item_ids.ids(rows[filled]).tolist(), filled.sum(axis=1)
        bounds = zip(np.cumsum(lengths).tolist(), lengths.tolist(), strict=True)
        return Recommendations(
            [items[end - length : end] for end, length in bounds],
            queries=queries,
            scores=[row[:length] for row, length in zip(scores, lengths, strict=True)],
            known=known.tolist(),
            subject=subject,
        )


def _unknown(ids: list[str], known: Sequence[bool] | np.ndarray) -> list[str]:
    return list(dict.fromkeys(ids[place] for place in np.flatnonzero(np.logical_not(known))))


def _warn(consequence: str, ids: list[str], stacklevel: int = 3) -> None:
    if ids:
        warnings.warn(f"{consequence}: {name_some(ids)}.", UnknownIdWarning, stacklevel)
