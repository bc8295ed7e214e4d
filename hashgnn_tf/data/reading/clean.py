"""From a `Table` of text to `Interactions`: numbers the ids, reads the values, drops rows."""

import dataclasses

import numpy as np
import pandas as pd

from hashgnn_tf.data.interactions import Interactions, Visitors
from hashgnn_tf.data.ragged import pair_keys
from hashgnn_tf.data.reading.evidence import NO_ID
from hashgnn_tf.data.reading.id_columns import doubts_about, read_ids, read_sessions
from hashgnn_tf.data.reading.labels import keep_positives
from hashgnn_tf.data.reading.options import SIGNALS
from hashgnn_tf.data.reading.sieve import Sieve, Signal
from hashgnn_tf.data.reading.stored import inherit, to_store
from hashgnn_tf.data.reading.table import FROM_1904, PART_SHIFT, WARNING, Table
from hashgnn_tf.data.reading.text_columns import Column
from hashgnn_tf.data.reading.titles import read_titles
from hashgnn_tf.data.reading.values import BadValueError, parse_times, shows_day_first, why_no_time
from hashgnn_tf.data.reading.weights import signed, weigh
from hashgnn_tf.data.times import mend_strays
from hashgnn_tf.errors import InputError

_MOST_UNREADABLE, _MOST_UNKNOWN = 0.2, 0.5  # Beyond these shares, the column is not read at all.


def to_interactions(table: Table) -> Interactions:
    """Numbers the ids, reads the values and applies the filters.

    Args:
        table: A log's rows as text. They are taken out of it.

    Returns:
        The usable rows, signed as `data.signals` describes. A pair may occur often.

    Raises:
        InputError: If there are no rows, or the columns do not hold what the options say.
    """
    sieve = Sieve(table)
    if not len(sieve.numbers):
        raise InputError(" ".join(["It holds no interactions.", *table.report()]))
    for role in SIGNALS:
        if table.options.column(role) and not table.has(role):
            raise InputError(f"--{role}_column needs columns, and this layout has only ids.")
    inherit(table)
    sieve.sessions = read_sessions(table) if table.has("session") else None
    (user_ids, users), (item_ids, items) = (read_ids(sieve, role) for role in ("user", "item"))
    keep_positives(sieve)
    weights, amounts = weigh(sieve)
    times, why_no_times = _times(sieve) if table.has("time") else (None, table.doubts["time"])
    for role, ids in (("user", user_ids), ("item", item_ids)):
        table.notes += doubts_about(role, ids)

    titles = read_titles(table, item_ids, items, sieve.kept)
    visiting = sieve.kept & sieve.anonymous
    table.drop("a session and no user", sieve.numbers[visiting], "Set {} aside as anonymous visits")
    sieve.kept &= ~visiting
    if sieve.numbers[0] >> PART_SHIFT != sieve.numbers[-1] >> PART_SHIFT:
        user_ids, users = _in_order_of_parts(sieve, user_ids, users)
        item_ids, items = _in_order_of_parts(sieve, item_ids, items)
    values = signed(sieve, weights, amounts, timed=times is not None)
    reading = to_store(table)
    rows = Interactions(
        user_ids,
        item_ids,
        users,
        items,
        times,
        why_no_times,
        tuple(table.report()),
        min_rating=reading.get("min_rating"),
        attributes=titles,
        weights=values["weights"],
        amounts=values["amounts"],
        reading=reading,
    )
    usable = sieve.kept | (sieve.signals != Signal.NONE)
    if sieve.sessions is not None:
        rows = _with_sessions(rows, sieve.sessions, usable, visiting)
    return rows if usable.all() else rows.select(usable).without_idle_ids()


def _with_sessions(
    rows: Interactions, sessions: np.ndarray, usable: np.ndarray, visiting: np.ndarray
) -> Interactions:
    # A row without a session is alone in one. Such rows must not make one great basket.
    keys = np.where(sessions < 0, -1 - np.arange(len(rows)), pair_keys(rows.users, sessions))
    numbers, visitors = np.zeros(len(rows), np.int32), None
    numbers[usable] = pd.factorize(keys[usable])[0]
    if visiting.any():
        own = pd.factorize(sessions[visiting])[0].astype(np.int32)
        times = None if rows.times is None else rows.times[visiting]
        visitors = Visitors(own, rows.items[visiting], times)
    return dataclasses.replace(rows, sessions=numbers, visitors=visitors)


def _times(sieve: Sieve) -> tuple[np.ndarray | None, str]:
    """Each row's time; or None, and why."""
    table, options = sieve.table, sieve.table.options
    column, wanted = table.take("time"), bool(options.column("time") or options.time_format)
    try:
        times = _parsed(column, table)[column.places]
        used = sieve.kept | (sieve.signals != Signal.NONE)
        unknown = used & np.isnan(times)
        if not unknown.any() and not np.isnan(times).all():
            return times, table.doubts["time"]
        blank = column.cells().str.strip().isin(["", "NaT", *NO_ID]).to_numpy()[column.places]
        unreadable = unknown & ~blank
        place = column.places[np.argmax(unreadable if unreadable.any() else unknown)]
        why = why_no_time(column.texts[place].as_py())
        # Rows are given up for their time only when the caller has shown that times matter.
        skipping = wanted and options.skip_bad_rows
        many = max(unreadable.sum() / _MOST_UNREADABLE, unknown.sum() / _MOST_UNKNOWN) > used.sum()
        if np.isnan(times).all() or (many and not skipping):
            why = why if unreadable.any() else f"{column.name} is empty there and in most rows"
            raise BadValueError(place, f"{why}. --time_column and --skip_bad_rows drop such rows")
    except BadValueError as error:
        why = f"{table.where(sieve.numbers[np.argmax(column.places == error.row)])}: {error}."
        if wanted:
            raise InputError(why) from error
        table.notes.append(f"Times are left out. {why}")
        return None, why
    if skipping:
        sieve.drop("an unreadable time", unknown)
    else:
        fate = f"{WARNING} Gave {{}} the log's oldest time, as strays"
        table.drop("no time", sieve.numbers[unknown & blank], fate)
        table.drop(why, sieve.numbers[unreadable], fate)
    times[np.isnan(times)] = mend_strays(times[~np.isnan(times)])[0].min()
    return times, table.doubts["time"]


def _parsed(column: Column, table: Table) -> np.ndarray:
    """A model's time format is used if it fits, since one day's dates may not show their order."""
    options, cells = table.options, column.cells()
    if options.time_format is None and (stored := (options.stored or {}).get("time_format")):
        times = parse_times(cells, stored)
        if column.share_read(times) > 1 - _MOST_UNREADABLE:
            table.options = dataclasses.replace(options, time_format=stored)
            return times
    if options.time_format is None and (day_first := shows_day_first(cells)) is not None:
        table.shown["day_first"] = day_first
    from_1904 = FROM_1904 in table.notes
    return parse_times(cells, options.time_format, from_1904, table.shown.get("day_first"))


def _in_order_of_parts(
    sieve: Sieve, ids: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Numbers the ids as if each part were read by itself: by the first part that keeps them."""
    if sieve.kept.all():
        return ids, places
    keys = pair_keys(sieve.numbers >> PART_SHIFT, places)
    order = pd.unique(np.append(places[np.isin(keys, keys[sieve.kept])], np.arange(len(ids))))
    return ids[order], np.argsort(order).astype(np.int32)[places]
