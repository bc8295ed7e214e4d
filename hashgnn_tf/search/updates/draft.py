"""`Draft`: a model while it is made or changed. Training, `update` and `forget` all end in one."""

from __future__ import annotations

import dataclasses

import numpy as np

from hashgnn_tf.data.ids import IdMap
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.item_values import ItemValues
from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.data.signals import signed_rows
from hashgnn_tf.errors import InputError
from hashgnn_tf.runtime import scratch
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.search.model.encoding import with_interests
from hashgnn_tf.search.model.events import Events, visits_of
from hashgnn_tf.search.model.order import OrderEncoder
from hashgnn_tf.search.model.pairs import PairLog, Pairs
from hashgnn_tf.search.model.tables import Tables
from hashgnn_tf.search.scoring import Nodes, Scoring
from hashgnn_tf.search.terms.popularity import trends
from hashgnn_tf.search.terms.registry import with_terms
from hashgnn_tf.search.updates.from_attributes import code_from_values
from hashgnn_tf.search.updates.report import warn_of_dates


@dataclasses.dataclass(eq=False)
class Draft:
    """The parts of a model, writable, and with the items in any order.

    Attributes:
        user_ids: The id of each user.
        item_ids: The id of each item, in the catalogue or outside it.
        users: The users' nodes.
        items: The nodes of at least the listed items.
        listed: Whether each item is in the catalogue.
        arrivals: The order in which the items came.
        values: The attributes of each item, or None.
        scoring: The weights and half-lives of the score.
        mean_weight: The weight that counts as 1, or None for a model without weights.
        visits: The events of anonymous sessions, or None.
        order: The encoder of order, or None.
        provisional: Whether each item was coded from its attributes, and never trained.
    """

    user_ids: np.ndarray
    item_ids: np.ndarray
    users: Nodes
    items: Nodes
    listed: np.ndarray
    arrivals: np.ndarray
    values: ItemValues | None
    scoring: Scoring
    mean_weight: float | None
    visits: Events | None
    order: OrderEncoder | None
    provisional: np.ndarray

    @classmethod
    def of(
        cls, tables: Tables, users: np.ndarray | None = None, items: np.ndarray | None = None
    ) -> Draft:
        """Copies a model. Its users and items keep their rows.

        Args:
            tables: The model.
            users: User ids to add, unless the model has them.
            items: Item ids to add outside the catalogue, unless the model has them.

        Returns:
            The draft. Added users and items have nodes of zeros.
        """
        user_ids = _extended(tables.user_ids.ids(), users)
        item_ids = _extended(tables.all_item_ids(), items)
        arrivals, values = np.arange(len(item_ids)), tables.item_values
        listed = arrivals < len(tables.item_ids)
        values = None if values is None else values.take(np.where(listed, arrivals, -1))
        if tables.item_arrivals is not None:
            arrivals[listed] = tables.item_arrivals
        user_nodes, item_nodes = (
            tables.users.padded(len(user_ids)),
            tables.items.padded(len(item_ids)),
        )
        provisional = np.zeros(len(item_ids), bool)
        if tables.provisional is not None:
            provisional[listed] = tables.provisional
        kept = tables.scoring, tables.mean_weight, tables.visits, tables.order, provisional
        return cls(user_ids, item_ids, user_nodes, item_nodes, listed, arrivals, values, *kept)

    def trained(self, degrees: np.ndarray) -> np.ndarray:
        """Tells which items have a vector that their interactions alone gave them.

        Args:
            degrees: The number of each item's users.

        Returns:
            A flag for each item.
        """
        return np.asarray((degrees > 0) & self.items.embeddings.any(axis=1) & ~self.provisional)

    def code_from_values(self, rows: np.ndarray, degrees: np.ndarray) -> np.ndarray:
        """Codes items from their attributes. Those that say nothing leave an item without a code.

        Args:
            rows: The items to code.
            degrees: The number of each item's users.

        Returns:
            Those of `rows` that were coded.
        """
        if self.values is None or not len(rows):
            return rows[:0]
        for table, blank in zip(self.items, self.items.take(rows[:0]).padded(1), strict=True):
            table[rows] = blank
        done = code_from_values(self.items, rows, self.trained(degrees), self.values, self.scoring)
        self.provisional[rows], self.provisional[done] = False, True
        return done

    def log_of(self, events: Events) -> PairLog:
        """Groups events by pair, within the bound on a pair's events.

        Args:
            events: Events in the draft's numbering. The last users may be missing.

        Returns:
            The log that `tables` takes.
        """
        starts = np.pad(events.starts, (0, len(self.user_ids) - len(events)), "edge")
        log = PairLog(dataclasses.replace(events, starts=starts), self.mean_weight is not None)
        return log.summarised(self.scoring.repeat_half_life)

    def tables(self, log: PairLog, pairs: Pairs, users: np.ndarray | None = None) -> Tables:
        """Counts and orders the items, and builds the terms of the score.

        Args:
            log: All events. An item that is not listed and has none is dropped.
            pairs: Their pairs. Each of their items must be listed.
            users: The rows of the users to keep. By default all are kept.

        Returns:
            The model.
        """
        count, events, only_seen = len(self.item_ids), log.events, log.only_seen
        degrees = np.bincount(pairs.seen.values, minlength=count)
        faded = trends(pairs, self.scoring.trend_half_life, count)
        arrived = np.flatnonzero(self.listed)[np.argsort(self.arrivals[self.listed])]
        arrivals = self.scoring.item_order(
            degrees[arrived], None if faded is None else faded[arrived]
        )
        order, outside = arrived[arrivals], np.zeros(0, np.int64)
        if only_seen is not None:
            outside = np.setdiff1d(only_seen.values, order)
        rows = np.full(count, -1, np.int32)
        rows[np.append(order, outside)] = np.arange(len(order) + len(outside))
        events = dataclasses.replace(events, items=rows[events.items])
        if (visits := self.visits) is not None:
            visits = visits.keeping(self.listed[visits.items])
            visits = dataclasses.replace(visits, items=rows[visits.items])
        if only_seen is not None:
            owners, items = only_seen.row_of_each_value(), rows[only_seen.values]
            only_seen = Ragged.from_pairs(owners, items, len(only_seen))
        if users is not None:
            pairs, only_seen = pairs.take(users), only_seen and only_seen.take(users)
            starts = np.append(events.starts[users], len(events.items))
            events = dataclasses.replace(events, starts=starts)
        return with_terms(
            Tables(
                user_ids=IdMap.from_ids(self.user_ids if users is None else self.user_ids[users]),
                item_ids=IdMap.from_ids(self.item_ids[order]),
                users=self.users if users is None else self.users.take(users),
                items=self.items.reordered(order),
                pairs=pairs.renumbered(rows),
                item_degrees=degrees[order].astype(np.int32),
                scoring=self.scoring,
                mean_weight=self.mean_weight,
                item_trends=None if faded is None else faded[order],
                item_arrivals=arrivals.astype(np.int32),
                only_seen=only_seen,
                outside_ids=IdMap.from_ids(self.item_ids[outside]) if len(outside) else None,
                item_values=None if self.values is None else self.values.take(order),
                stored_events=events,
                visits=visits,
                order=self.order,
                provisional=self.provisional[order] if self.provisional[order].any() else None,
            )
        )


def assemble(
    data: Interactions,
    users: Nodes,
    items: Nodes,
    scoring: Scoring,
    order: OrderEncoder | None = None,
) -> Tables:
    """Makes a model from a log and from trained nodes.

    Args:
        data: All that the model will have seen.
        users: A node for each of its users.
        items: A node for each of its items.
        scoring: The weights and half-lives of the score.
        order: The encoder of order, if the nodes were trained with one.

    Returns:
        The model.

    Raises:
        InputError: If the scoring has a half-life and the log has no times.
    """
    if scoring.uses_time and data.times is None:
        raise InputError(f"A half-life needs times. {data.why_no_times}")
    rows, table = signed_rows(data), data.attributes.get("item")
    values = None if table is None else table.values(data.item_ids, {})
    users = users if rows.user_count == data.user_count else users.padded(rows.user_count)
    arrivals, mean_weight = np.arange(rows.item_count), mean_weight_of(data)
    rest = arrivals < data.item_count, arrivals, values, scoring, mean_weight
    visits = visits_of(data) if scoring.ordered else None
    draft = Draft(
        rows.user_ids,
        rows.item_ids,
        users,
        items,
        *rest,
        visits,
        order,
        arrivals[: data.item_count] < 0,
    )
    if values is not None and len(cold := np.flatnonzero(~items.embeddings.any(axis=1))):
        draft.items = items = items.padded(data.item_count)
        if len(done := draft.code_from_values(cold, data.item_degrees())):
            logger.info("Coded %s items from their attributes alone.", f"{len(done):,}")
    log = draft.log_of(Events.from_log(rows, mean_weight))
    pairs = log.pairs(scoring)
    warn_of_dates(log.latest if scoring.uses_time else None, pairs.clock)
    scratch.set_aside()
    draft.users = with_interests(users, pairs, items.messages, scoring, order)
    scratch.set_aside()
    return draft.tables(log, pairs)


def mean_weight_of(data: Interactions) -> float | None:
    """Finds the weight that is to count as 1.

    Args:
        data: A training log.

    Returns:
        The mean over its pairs of each one's heaviest row, or None if it has no weights.
    """
    if data.weights is None or not len(data):
        return None
    heaviest = data.weights.copy()
    if data.repeats is not None and data.repeats.weights is not None:
        np.maximum.at(heaviest, data.repeats.pairs, data.repeats.weights)
    return float(heaviest.mean(dtype=np.float64))


def _extended(ids: np.ndarray, more: np.ndarray | None) -> np.ndarray:
    return ids if more is None else np.array([*dict.fromkeys([*ids, *more])], object)
