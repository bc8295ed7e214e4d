"""`Cut`: one question for validation. Given a past, which items come in its future?"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from hashgnn_tf.data.ids import IdMap
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.item_values import ItemValues
from hashgnn_tf.data.ragged import Ragged, pair_keys
from hashgnn_tf.data.sequences import Sequences, has_baskets, sequences
from hashgnn_tf.runtime import scratch
from hashgnn_tf.search.model.events import Events, visits_of
from hashgnn_tf.search.model.item_table import ItemTable
from hashgnn_tf.search.model.order import OrderEncoder
from hashgnn_tf.search.model.pairs import PairLog, Pairs
from hashgnn_tf.search.model.tables import Tables
from hashgnn_tf.search.scoring import Nodes, Scoring
from hashgnn_tf.search.terms.popularity import trends
from hashgnn_tf.search.terms.registry import terms_of
from hashgnn_tf.search.terms.sequence import After
from hashgnn_tf.search.updates.draft import mean_weight_of
from hashgnn_tf.search.updates.from_attributes import code_from_values
from hashgnn_tf.tuning.cases import Cases, basket_cases, next_item_cases, sooner_gains

_MOST_USERS, _LEAST_USERS = 30_000, 5_000
_MOST_COMPARISONS = 4 * 10**10  # Of users with items, in one check: fewer users for more items.
_MOST_HISTORIES = 12_000
_EARLIER_PAIRS = 10**6
Rows = TypeVar("Rows", Events, Sequences)


def most_users(item_count: int) -> int:
    """Bounds the work of one check.

    Args:
        item_count: The size of the catalogue.

    Returns:
        How many users to ask at most.
    """
    return min(max(_MOST_COMPARISONS // item_count, _LEAST_USERS), _MOST_USERS)


class Cut:
    """A past and its future, for a fixed sample of the users who are in both.

    Items stand by falling degree, as in `Tables` without time, so ties fall alike.

    Args:
        past: What the model has seen.
        future: What it is to predict, in the same numbering.
        rng: Draws the sample.
        ordered: Whether the order of the rows means something. Only then are histories and
            baskets asked about.

    Attributes:
        users: The sample.
        order: The item in each row.
        cases: For each job that the future can test, what is asked.
        baskets: Whether the past has rows that share a session and a time.
    """

    def __init__(
        self,
        past: Interactions,
        future: Interactions,
        rng: np.random.Generator,
        ordered: bool = False,
    ) -> None:
        self.past, self._degrees = past, past.item_degrees()
        self._mean_weight, self.order = (
            mean_weight_of(past),
            np.argsort(-self._degrees, kind="stable"),
        )
        self._rows = np.argsort(self.order).astype(np.int32)
        events = self._by_row(Events.from_log(past, self._mean_weight))
        self._log, most = (
            PairLog(events, self._mean_weight is not None),
            most_users(past.item_count),
        )
        users = np.flatnonzero((future.user_degrees() > 0) & (past.user_degrees() > 0))
        self.users = np.sort(rng.permutation(users)[:most])
        wanted = Ragged.from_pairs(future.users, self._rows[future.items], future.user_count)
        own = Pairs(self._log.seen.take(self.users)), wanted.take(self.users)
        cases, self.baskets = {"user": Cases(*own)}, False
        if ordered:
            before, after = self._by_row(sequences(past)), self._by_row(sequences(future))
            cases["user"] = Cases(*own, sooner_gains(own[1], self.users, after))
            most, self.baskets = min(most, _MOST_HISTORIES), has_baskets(before)
            cases["history"], cases["basket"] = next_item_cases(
                before, after, past.user_count, most, rng
            )
            if self.baskets:
                cases["basket"] = basket_cases(after, most, rng)
        self.cases = {job: some for job, some in cases.items() if len(some)}
        self._pairs: dict[object, Pairs] = {}
        self._trends: dict[object, np.ndarray | None] = {}
        self._terms: dict[str, tuple[float | None, np.ndarray | ItemTable | None]] = {}

    @functools.cached_property
    def values(self) -> ItemValues | None:
        """The items' attributes by row, if the log has any."""
        table = self.past.attributes.get("item")
        return None if table is None else table.values(self.past.item_ids[self.order], {})

    @property
    def new_items(self) -> np.ndarray:
        """Whether each row's item is missing from the past, and has attributes."""
        described = self.values is not None and np.diff(self.values.starts) > 0
        return np.asarray((self._degrees[self.order] == 0) & described)

    def with_new_items(self, items: Nodes, scoring: Scoring) -> Nodes:
        """Codes the items that the past lacks from their attributes, as the final model will.

        Args:
            items: The items' nodes, by row. They are changed in place.
            scoring: Says how a vector becomes a code and an embedding.

        Returns:
            The same nodes.
        """
        if self.values is not None:
            for table in items:
                table[self.new_items] = 0
            trained = self._degrees[self.order] > 0
            code_from_values(items, np.flatnonzero(self.new_items), trained, self.values, scoring)
        return items

    def pairs(self, scoring: Scoring) -> Pairs:
        """Gives what the sampled users have had.

        Args:
            scoring: Says which facts are needed.

        Returns:
            Their pairs, by item row.
        """
        clock = self._clock(scoring)
        if (key := (clock, scoring.repeat_half_life, scoring.ordered)) not in self._pairs:
            self._pairs[key] = self._log.pairs(scoring, clock).take(self.users)
        return self._pairs[key]

    def tables(
        self, users: Nodes, items: Nodes, scoring: Scoring, job: str, order: OrderEncoder | None
    ) -> Tables:
        """Makes a model of the sampled users alone, without ids. The latest terms are kept.

        Args:
            users: Their nodes.
            items: The items' nodes, by row.
            scoring: The scoring to try.
            job: The job whose terms are needed.
            order: The model's encoder of order, if it has one.

        Returns:
            The model.
        """
        tables = Tables(
            user_ids=_nameless(len(self.users)),
            item_ids=_nameless(len(self.order)),
            users=users,
            items=items,
            pairs=self.pairs(scoring),
            order=order,
            item_degrees=self._degrees[self.order],
            scoring=scoring,
            mean_weight=self._mean_weight,
            item_trends=self._trends_at(scoring.trend_half_life),
        )
        if self.values is not None:
            coded = self.new_items & items.embeddings.any(axis=1)
            tables = dataclasses.replace(tables, provisional=coded)
        terms = {}
        for term in terms_of(tables, job):
            name = term.table_name or term.name
            half_life = scoring.table_half_life if isinstance(term, After) else None
            if name not in self._terms or self._terms[name][0] != half_life:
                self._terms.pop(name, None)  # A large catalogue has room for one at a time.
                scratch.set_aside()
                self._terms[name] = half_life, term.stored(self._whole(tables))
                scratch.set_aside()
            if (built := self._terms[name][1]) is not None:
                terms[name] = built
        return dataclasses.replace(tables, terms=terms)

    def most_counted(self, scoring: Scoring, k: int, job: str) -> np.ndarray:
        """Answers with popular items alone.

        Args:
            scoring: Says how popularity is counted.
            k: The length of a list.
            job: The job whose cases are answered.

        Returns:
            Each case's k most popular unseen rows.
        """
        best = scoring.item_order(
            self._degrees[self.order], self._trends_at(scoring.trend_half_life)
        )
        seen = Pairs(self.cases[job].pairs.seen).renumbered(np.argsort(best)).seen
        # The unseen item of rank r lies r places on, plus one for each seen item before it.
        owners = seen.row_of_each_value()
        unseen_before = seen.values - (np.arange(len(owners)) - seen.starts[owners])
        asked = pair_keys(np.arange(len(seen))[:, None], np.arange(k))
        skipped = np.searchsorted(pair_keys(owners, unseen_before), asked, "right")
        places = np.arange(k) + skipped - seen.starts[:-1, None]
        return np.append(best, -1)[np.minimum(places, len(best))]

    def _by_row(self, rows: Rows) -> Rows:
        return dataclasses.replace(rows, items=self._rows[rows.items])

    def _clock(self, scoring: Scoring) -> float | None:
        return self._log.clock(scoring) if scoring.uses_time else None

    def _trends_at(self, half_life: float | None) -> np.ndarray | None:
        if half_life not in self._trends:
            scratch.set_aside()
            pairs = self._log.pairs(Scoring(trend_half_life=half_life))
            self._trends[half_life] = trends(pairs, half_life, len(self.order))
        return self._trends[half_life]

    @functools.cached_property
    def _item_ids(self) -> IdMap:
        return IdMap.from_ids(self.past.item_ids[self.order])

    def _whole(self, tables: Tables) -> Tables:
        """The whole past as a model, to build terms from. Its users have no ids or vectors."""
        past = self.past
        return dataclasses.replace(
            tables,
            user_ids=_nameless(past.user_count),
            item_ids=self._item_ids,
            users=Nodes(*[np.zeros((past.user_count, 0), np.float32)] * 3),
            pairs=self._log.pairs(tables.scoring),
            item_values=self.values,
            stored_events=self._log.events,
            visits=None if (visits := visits_of(past)) is None else self._by_row(visits),
        )


def earlier_cuts(past: Interactions, seed: int) -> Iterator[Cut]:
    """Makes cuts inside the training part. Only what needs no training may be asked there.

    Args:
        past: The training part. Of a long log, only a share of the users is taken.
        seed: Fixes the samples of users.

    Yields:
        Up to four cuts, each of which asks for a ninth of the rows.
    """
    past = past.select(past.users % -(-len(past) // _EARLIER_PAIRS) == 0)
    if (times := past.with_repeats().times) is not None and len(times):
        starts = np.quantile(times, np.arange(5, 9) / 9).tolist()
        for start, end in zip(starts, [*starts[1:], None], strict=True):
            cut = Cut(past.before(start), past.between(start, end), np.random.default_rng(seed))
            if cut.cases:
                yield cut


def _nameless(count: int) -> IdMap:
    return IdMap(np.zeros(0, np.uint8), np.zeros(count + 1, np.int64), np.zeros(count, np.int32))
