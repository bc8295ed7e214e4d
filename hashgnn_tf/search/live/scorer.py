"""`LiveScorer`: a `Scorer` that also adds the live terms."""

from __future__ import annotations

from typing import Any

import numpy as np

from hashgnn_tf.search.kernels.item_to_item import Lists, WeightedLists
from hashgnn_tf.search.live import kernels
from hashgnn_tf.search.live.counts import LiveCounts
from hashgnn_tf.search.live.weights import LiveWeights
from hashgnn_tf.search.model.queries import Queries
from hashgnn_tf.search.model.tables import Tables
from hashgnn_tf.search.ranking.scorer import Inputs, Scored, Scorer
from hashgnn_tf.search.terms.popularity import Popularity
from hashgnn_tf.search.terms.registry import terms_of


class _LiveInputs(Inputs):
    positions: WeightedLists

    def part(self, rows: slice) -> Inputs:
        part, (starts, *others) = _LiveInputs(*super().part(rows)), self.positions
        part.positions = starts[rows.start : rows.stop + 1], others[0], others[1]
        return part


class LiveScorer(Scorer):
    """The live terms are sparse and never negative, so an exact search stays exact.

    Args:
        tables: The model, with the spare rows.
        dial: The query's `popularity`, which also scales the live trend.
        job: One of `JOBS`.
        counts: The live counts.
        weights: Their weights.
    """

    def __init__(
        self, tables: Tables, dial: float, job: str, counts: LiveCounts, weights: LiveWeights
    ) -> None:
        super().__init__(tables.items.embeddings, terms_of(tables, job), dial, job)
        self._counts, self._weights, self._in_one_kernel = counts, weights, False
        of_items = np.arange(kernels.FEATURES) < kernels.ITEM_FEATURES
        self._dials = np.where(of_items, dial, 1).astype(np.float32)

    def inputs(self, queries: Queries) -> Inputs:
        """Adds the histories' positions. See `Scorer.inputs`."""
        inputs = _LiveInputs(*super().inputs(queries))
        inputs.positions = _positions(queries)
        return inputs

    def with_joiners(
        self, inputs: Inputs, listed: Lists, excluded: Lists, lanes: np.ndarray, exact: bool
    ) -> Scored:
        """Adds the candidates of the live terms too. See `Scorer.with_joiners`."""
        assert isinstance(inputs, _LiveInputs)
        listed = self._counts.join(inputs.positions, listed, excluded, lanes, exact)
        return super().with_joiners(inputs, listed, excluded, lanes, exact)

    def _summed(self, inputs: Inputs, *arguments: Any) -> Scored:
        assert isinstance(inputs, _LiveInputs)
        starts, rows, scores = super()._summed(inputs, *arguments)
        features = self._counts.features(inputs.positions, (starts, rows))
        kernels.add_weighted(scores, features, self._weights.values * self._dials)
        return starts, rows, scores

    def split(
        self, tables: Tables, query: Queries, item: int, summed: bool
    ) -> tuple[dict[str, float], np.ndarray]:
        """Counts the live trend as popularity. See `Scorer.split`."""
        (values, parts), history = super().split(tables, query, item, summed), _positions(query)
        terms = self._counts.features(history, (np.arange(2), np.array([item])))[:, 0]
        of_item, of_tables = np.split(
            terms * self._weights.values * self._dials, [kernels.ITEM_FEATURES]
        )
        values[Popularity.name] += float(of_item.sum())
        for table in np.flatnonzero(of_tables).tolist():
            values[kernels.TABLES[table]] = float(of_tables[table])
            parts = parts + of_tables[table] * self._counts.shares(table, history, item)
        return values, parts

    def learn(self, query: Queries, others: np.ndarray, lanes: np.ndarray, item: int) -> None:
        """Moves the weights toward the item that came next, if it is among the candidates.

        Args:
            query: A batch of one user, from before the event.
            others: The candidates in place of a scan, whose cost would grow with the model.
            lanes: A bit for each row that holds an item.
            item: The row of the event's item.
        """
        inputs, history = self.inputs(query), _positions(query)
        listed = np.array([0, len(others)]), others
        starts, rows, scores = self.with_joiners(inputs, listed, history[:2], lanes, False)
        if len(chosen := np.flatnonzero(rows == item)):
            features = self._counts.features(history, (starts, rows))
            kernels.add_weighted(scores, features, -self._weights.values)
            self._weights.learn(scores, features, int(chosen[0]))


def _positions(queries: Queries) -> WeightedLists:
    """Where order is not known, all items are at position 1: alike, and none of them the last."""
    seen, pairs = queries.seen, queries.pairs
    unordered = pairs is None or pairs.position is None
    positions = np.ones(len(seen.values)) if unordered else queries.positions
    return np.array(seen.starts), np.array(seen.values, np.int32), np.array(positions, np.int32)
