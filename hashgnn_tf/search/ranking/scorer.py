"""`Scorer`: the one place where the terms of a score are added up."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.search.kernels import keys, layout
from hashgnn_tf.search.kernels.item_to_item import Lists, WeightedLists
from hashgnn_tf.search.kernels.lists import without_padding
from hashgnn_tf.search.kernels.rerank import MOST_RESULTS, rerank
from hashgnn_tf.search.kernels.terms import add_terms
from hashgnn_tf.search.model.item_table import Tallies
from hashgnn_tf.search.model.pairs import Pairs
from hashgnn_tf.search.model.quantised import QuantisedTable, read_only
from hashgnn_tf.search.model.queries import Queries
from hashgnn_tf.search.model.tables import Tables
from hashgnn_tf.search.ranking.request import Ranking
from hashgnn_tf.search.ranking.rules import Boosts
from hashgnn_tf.search.retrieval.scanner import checked_lists
from hashgnn_tf.search.terms.inner_product import InnerProduct
from hashgnn_tf.search.terms.registry import terms_of
from hashgnn_tf.search.terms.shapes import ItemTerm, ItemToItemTerm, SeenTerm, Term

Scored = tuple[np.ndarray, np.ndarray, np.ndarray]  # The starts of lists, their rows, and scores.


class Inputs(NamedTuple):
    """What the kernels read of a batch of queries.

    Attributes:
        embeddings: float32 [queries, width].
        histories: The queries' items, and a row of weights for each item-to-item term.
    """

    embeddings: np.ndarray
    histories: WeightedLists

    def part(self, rows: slice) -> Inputs:
        """Selects queries without a copy.

        Args:
            rows: A run of them.

        Returns:
            Their inputs.
        """
        starts, items, weights = self.histories
        return Inputs(self.embeddings[rows], (starts[rows.start : rows.stop + 1], items, weights))


class Scorer:
    """Scores rows for queries: a bias, plus item-to-item scores, plus an inner product.

    A row that the query has had also gets `bonuses`. Every query, validation and the SavedModel
    take their terms from here.

    Args:
        embeddings: [rows, width], floats or a `QuantisedTable`.
        terms: The terms besides the inner product.
        dial: The query's `popularity`.
        job: The one of `JOBS` whose terms they are, if any.

    Attributes:
        terms: As given.
        biases: float32 [rows], the sum of the terms that are a number for each item.
        offsets: uint8 [rows], what those terms add to a Hamming distance.
        item_to_item: The terms that read a table from the history.
        slots: Lends the kernels their `slots`.
    """

    def __init__(
        self,
        embeddings: np.ndarray | QuantisedTable,
        terms: Sequence[Term] = (),
        dial: float = 1.0,
        job: str | None = None,
    ) -> None:
        self.product, self.terms, self._dial = InnerProduct(embeddings), terms, dial
        self._job = job
        self.item_to_item = [term for term in terms if isinstance(term, ItemToItemTerm)]
        offsets, biases = np.zeros((2, len(embeddings)), np.float32)
        for term in terms:
            if isinstance(term, ItemTerm):
                offsets, biases = np.add((offsets, biases), term.offsets_and_biases(dial))
        self.offsets, self.biases = _as_bytes(offsets), read_only(biases, np.float32)
        self._everything = layout.as_plane(np.ones(len(biases), bool))
        self._tables = tuple(term.table.for_kernels for term in self.item_to_item)
        self.slots = Tallies(len(biases), np.int32)
        self._in_one_kernel = bool(self._tables) and not isinstance(embeddings, QuantisedTable)
        self._settings = _settings_of(self.item_to_item)
        self._exact_settings = _settings_of(self.item_to_item, 0)
        self._closed_settings = _settings_of(self.item_to_item, np.inf)

    @classmethod
    def of(cls, tables: Tables, dial: float = 1.0, job: str = "user") -> Scorer:
        """Makes the scorer of a model's items.

        Args:
            tables: The model.
            dial: The query's `popularity`.
            job: The kind of query, which is one of `JOBS`.

        Returns:
            The scorer with all of the model's terms.
        """
        return cls(tables.items.embeddings, terms_of(tables, job), dial, job)

    @property
    def for_rerank(self) -> tuple | None:
        """The `model` of the kernel `rerank`, or None if that cannot add up this score."""
        if not self._in_one_kernel:
            return None
        return self._tables, self._settings, self.biases, self.product.table

    def boosted(self, boosts: Boosts) -> Scorer:
        """Adds boosts to the scores, and to the offsets so that what they raise is a candidate.

        Args:
            boosts: The boosts.

        Returns:
            A scorer that shares this one's tables.
        """
        other = copy.copy(self)
        other.offsets = _as_bytes(self.offsets + boosts.offsets)
        other.biases = read_only(self.biases + boosts.biases(self._job), np.float32)
        return other

    def inputs(self, queries: Queries) -> Inputs:
        """Checks a batch and lays it out for the kernels.

        Args:
            queries: The batch.

        Returns:
            What `scores` and `with_joiners` take.
        """
        seen = queries.seen
        if self.item_to_item:
            seen = checked_lists("history", seen, len(queries.codes), len(self.biases))
        weights = np.empty((len(self.item_to_item), len(seen.values)), np.float32)
        for place, term in enumerate(self.item_to_item):
            weights[place] = 1 if (own := term.history_weights(queries)) is None else own
        return Inputs(
            np.require(queries.embeddings, np.float32, ("C", "W")),
            (seen.starts, seen.values, weights),
        )

    def scores(self, inputs: Inputs, listed: Lists, exact: bool) -> np.ndarray:
        """Adds up the terms for given rows, without `bonuses`. It trusts its arguments.

        Args:
            inputs: The queries.
            listed: The starts and the int64 rows of a list for each query.
            exact: Whether to round as exhaustive search does.

        Returns:
            A float32 for each listed row.
        """
        own = inputs.histories[:2]
        return self._summed(inputs, listed, own, self._everything, self._closed_settings, exact)[2]

    def with_joiners(
        self, inputs: Inputs, listed: Lists, excluded: Lists, lanes: np.ndarray, exact: bool
    ) -> Scored:
        """Adds the candidates that the item-to-item terms bring, and scores them all.

        Args:
            inputs: The queries.
            listed: The candidates of the scan.
            excluded: The rows that must not join each query's list.
            lanes: A bit for each row that may join at all.
            exact: Whether every row with an item-to-item score joins, however small it is.

        Returns:
            The starts of the longer lists, their rows, and the scores of those.
        """
        settings = self._exact_settings if exact else self._settings
        return self._summed(inputs, listed, excluded, lanes, settings, exact)

    def best(
        self,
        inputs: Inputs,
        nearest: np.ndarray,
        excluded: Lists,
        lanes: np.ndarray | None,
        exact: bool,
        k: int,
    ) -> Ranking:
        """Keeps the best of what `with_joiners` scores. Ties go to the lower row.

        Args:
            inputs: The queries.
            nearest: The candidates of the scan, int64 [queries, candidates], padded with -1.
            excluded: The rows that must not join each query's list.
            lanes: A bit for each row that may join at all, or None for all of them.
            exact: As for `with_joiners`.
            k: The number of results for each query.

        Returns:
            The rows and their scores.
        """
        lanes, shape = self._everything if lanes is None else lanes, (len(nearest), k)
        out = np.empty(shape, np.int64), np.empty(shape, np.float32)
        if self._in_one_kernel and k <= MOST_RESULTS and not exact:
            self.slots.lend(rerank, self.for_rerank, *inputs, nearest, excluded, lanes, *out)
        else:
            scored = self.with_joiners(inputs, without_padding(nearest), excluded, lanes, exact)
            best = keys.best_keys(*scored, k)
            best.sort()
            keys.split_keys(best, *out)
        return out

    def _summed(
        self,
        inputs: Inputs,
        listed: Lists,
        excluded: Lists,
        lanes: np.ndarray,
        settings: np.ndarray,
        exact: bool,
    ) -> Scored:
        if self._tables:
            model = self._tables, settings, self.biases
            scored = self.slots.lend(add_terms, *model, inputs.histories, listed, excluded, lanes)
        else:
            scored = *listed, self.biases.take(listed[1])
        self.product.add(scored[2], inputs.embeddings, scored[:2], exact)
        return scored

    def bonuses(self, pairs: Pairs) -> np.ndarray:
        """Adds up the terms for items that have been had.

        Args:
            pairs: The pairs of some users or histories.

        Returns:
            A float32 for each pair.
        """
        total = np.zeros(len(pairs.seen.values), np.float32)
        for term in self.terms:
            if isinstance(term, SeenTerm):
                total += term.bonuses(pairs)
        return total

    def split(
        self, tables: Tables, query: Queries, item: int, summed: bool
    ) -> tuple[dict[str, float], np.ndarray]:
        """Splits one score into its terms.

        Args:
            tables: The model.
            query: A batch of one known query.
            item: The row of the item that is scored.
            summed: Whether the query's vector was made from its history.

        Returns:
            The value of each term by its name, and what each of the query's items adds.
        """
        assert query.pairs is not None
        parts = self.product.contributions(tables, query, item, summed)
        values = {self.product.name: float(query.embeddings[0] @ self.product.table[item])}
        for term in self.terms:
            if isinstance(term, ItemTerm):
                value = term.offsets_and_biases(self._dial)[1][item]
            elif isinstance(term, SeenTerm):
                value = term.bonuses(query.pairs)[query.seen.values == item].sum()
            elif isinstance(term, ItemToItemTerm):
                shares = term.contributions(query, item)
                value, parts = shares.sum(), parts + shares
            values[term.name] = float(value)
        return values, parts

    def features(self, queries: Queries, items: Ragged) -> dict[str, np.ndarray]:
        """Gives the value of each term before its weight, from which a ranker learns the weights.

        Args:
            queries: Who is asking. They must have pairs.
            items: The item rows for each query.

        Returns:
            For each term by name, a float32 beside `items.values`.
        """
        assert queries.pairs is not None
        inputs, listed = self.inputs(queries), (items.starts, items.values.astype(np.int64))
        found = {self.product.name: np.zeros(len(items.values), np.float32)}
        self.product.add(found[self.product.name], inputs.embeddings, listed, False)
        zeros, own = read_only(np.zeros_like(self.biases)), inputs.histories[:2]
        for place, one in enumerate(self.item_to_item):
            alone = self._closed_settings.copy()
            alone[:, 0] = np.arange(len(alone)) == place
            weights = inputs.histories[2] * alone[:, :1]  # So that the other tables are not read.
            arguments = self._tables, alone, zeros, (*own, weights), listed, own, self._everything
            found[one.name] = self.slots.lend(add_terms, *arguments)[2]
        places = queries.seen.find(items.row_of_each_value(), items.values)
        for term in (dataclasses.replace(term, weight=1.0) for term in self.terms):
            if isinstance(term, ItemTerm):
                found[term.name] = term.offsets_and_biases(self._dial)[1][items.values]
            elif isinstance(term, SeenTerm):
                found[term.name] = np.pad(term.bonuses(queries.pairs), (0, 1))[places]
        return found

    def sources(self, item: int) -> np.ndarray:
        """Lists the items that give an item-to-item score to one item.

        Args:
            item: Its row.

        Returns:
            Their rows.
        """
        lists: list[Ragged] = [term.sources.take(np.array([item])) for term in self.item_to_item]
        return np.unique(np.concatenate([one.values for one in lists]))


def _settings_of(terms: Sequence[ItemToItemTerm], joining: float | None = None) -> np.ndarray:
    rows = [(t.weight, t.saturation, t.joining if joining is None else joining) for t in terms]
    return np.array(rows, np.float32)


def _as_bytes(offsets: np.ndarray) -> np.ndarray:
    return np.asarray(np.rint(offsets - offsets.min()).clip(max=255), np.uint8)
