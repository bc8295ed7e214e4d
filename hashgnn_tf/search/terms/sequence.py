"""The terms that mind order: what comes after an item, and what is had with it.

Each of the two tables is read twice: from the newest item alone, and from the latest items with a
weight of 1 / (1 + position). All items of a basket are at position 0.
"""

import numpy as np

from hashgnn_tf.search.model.item_table import ItemTable
from hashgnn_tf.search.model.queries import Queries
from hashgnn_tf.search.model.tables import Tables
from hashgnn_tf.search.model.windows import Window, windowed_table
from hashgnn_tf.search.terms.shapes import ItemToItemTerm

_POSITIONS = 24  # Earlier items would add next to nothing, and would slow a long history.
_BY_POSITION = np.append(1 / np.arange(1, _POSITIONS + 1), 0).astype(np.float32)


def by_position(queries: Queries) -> np.ndarray:
    """Weighs the latest items of each query by 1 / (1 + position).

    Args:
        queries: A batch of a model that keeps order.

    Returns:
        A weight for each seen item.
    """
    return _BY_POSITION.take(queries.positions, mode="clip")


class After(ItemToItemTerm):
    """The items that follow the history's within five steps."""

    name = table_name = "after"
    width, joining, saturation = 32, 0.01, 100.0

    @classmethod
    def build(cls, tables: Tables) -> ItemTable:
        """Counts a gap of g steps as g ** -1.5. See `Term.build`."""
        return windowed_table(tables, Window(1, 5, -1.5), cls.width)

    def history_weights(self, queries: Queries) -> np.ndarray:
        """Favours the newest items. See `ItemToItemTerm.history_weights`."""
        return by_position(queries)


class AfterLast(After):
    """The same, from the newest item alone."""

    name = "after_last"

    def history_weights(self, queries: Queries) -> np.ndarray:
        """Picks position 0. See `ItemToItemTerm.history_weights`."""
        return np.asarray(queries.positions == 0)


class Together(After):
    """The items that share a basket with the history's, or else lie within ten steps of them."""

    name = table_name = "with"

    @classmethod
    def build(cls, tables: Tables) -> ItemTable:
        """Counts a gap of g steps as g ** -0.5. See `Term.build`."""
        if tables.scoring.baskets:
            return windowed_table(tables, Window(0, 0, 0), 2 * cls.width)
        return windowed_table(tables, Window(-10, 10, -0.5), cls.width)


class TogetherLast(Together, AfterLast):
    """The same, from the newest item alone."""

    name = "with_last"
