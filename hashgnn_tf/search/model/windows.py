"""Counts which items come within a few steps of each other, in users' events and in visits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.runtime import scratch, threads
from hashgnn_tf.search.kernels.item_to_item import count_windows
from hashgnn_tf.search.model.events import SECOND, Events
from hashgnn_tf.search.model.item_table import ItemTable, Tallies, row_type
from hashgnn_tf.search.model.tables import Tables

_SIZE_POWER = -0.35  # Two items of a large basket say little about each other.
_SOURCE_POWER, _TARGET_POWER, _DOUBT = -0.8, -0.2, 5
_ITEMS_AT_A_TIME = 1024


class Window(NamedTuple):
    """The steps around a row whose items count as its company.

    Attributes:
        first: The first of them, counted from the row's own step. It may be negative.
        last: The last of them.
        power: An item that is g steps away counts g to this power. At 0 steps it counts 1.
    """

    first: int
    last: int
    power: float


def windowed_table(tables: Tables, window: Window, width: int) -> ItemTable:
    """Builds an item-to-item table from the order of a model's events.

    A row fades by the scoring's `table_half_life`. The count for items i and j is scaled by
    (n + 5) ** -0.8 of i and by (n + 5) ** -0.2 of j, where n is an item's own faded count.

    Args:
        tables: The model.
        window: Which steps count.
        width: How many entries each item keeps.

    Returns:
        The table.
    """
    count, scoring = len(tables.item_ids), tables.scoring
    rows = tables.counted_events.followed_by(tables.visits)
    steps = rows.steps(scoring.baskets)
    sizes = (np.bincount(steps)[steps] ** _SIZE_POWER).astype(np.float32)
    weights = sizes * _freshness(rows, tables)
    weights /= (weights * sizes).mean() if weights.any() else 1
    totals = np.bincount(rows.items, weights * sizes, count) + _DOUBT
    bounds = (
        np.maximum(np.searchsorted(steps, steps + window.first), rows.starts[rows.users]),
        np.minimum(
            np.searchsorted(steps, steps + window.last, "right"), rows.starts[rows.users + 1]
        ),
    )
    gaps = (np.arange(max(-window.first, window.last) + 1.0).clip(1) ** window.power).astype("f4")
    places = Ragged.from_pairs(rows.items, np.arange(len(steps)), count)
    log = np.array(rows.items), steps, *bounds, weights, sizes
    found = np.zeros((count, width), row_type(count)), np.zeros((count, width), np.uint8)
    greatest, tallies = np.zeros(count, np.float32), Tallies(count)
    counted = (places.starts, places.values), log, gaps, (totals**_TARGET_POWER).astype("f4")

    def find(part: slice) -> None:
        outputs = found[0][part], found[1][part], greatest[part]
        tallies.lend(count_windows, *counted, part.start, *outputs)

    scratch.set_aside()
    threads.run_all(find, threads.row_slices(count, _ITEMS_AT_A_TIME))
    return ItemTable(*found, (greatest * totals**_SOURCE_POWER / 255).astype(np.float32))


def _freshness(rows: Events, tables: Tables) -> np.ndarray | np.float32:
    half_life = tables.scoring.table_half_life
    if half_life is None or rows.times is None or tables.clock is None:
        return np.float32(1)
    ages = tables.clock - rows.times / SECOND
    # As in the trend, a row that is dated ahead of the clock adds nothing yet.
    return np.asarray(np.exp2(-abs(ages) / half_life) * (ages > -1), np.float32)
