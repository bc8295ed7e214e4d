"""From a `Table` of text to `Interactions`: numbers the ids, reads the values, drops rows."""

import dataclasses
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from hashgnn_tf import limits
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.reading.columns import SAMPLE_ROWS, are_lists
from hashgnn_tf.data.reading.table import Table
from hashgnn_tf.data.reading.values import BadValueError, parse_numbers, parse_times
from hashgnn_tf.errors import InputError

_SPACES = " \t"
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d")


def to_interactions(table: Table) -> Interactions:
    """The table's usable rows, repeats included."""
    numbers = table.numbers()
    if not len(numbers):
        raise InputError(" ".join(["It holds no interactions.", *table.report()]))
    (user_ids, users), (item_ids, items) = (_ids(table, role) for role in ("user", "item"))
    keep = np.ones(len(numbers), bool)

    def drop(reason: str, rows: np.ndarray) -> None:
        table.drop(reason, numbers[keep & rows])
        keep[rows] = False

    drop("no user", (user_ids == "")[users])
    drop("no item", (item_ids == "")[items])
    if (least := table.options.min_rating) is not None:
        if not table.has("rating"):
            raise InputError(f"--min_rating needs ratings. {table.doubts['rating']}")
        texts, places = table.distinct("rating")
        cells = texts.to_pandas()
        ratings = parse_numbers(cells)[places]
        drop("no rating", (cells.str.strip() == "").to_numpy()[places])
        for row in np.flatnonzero(keep & np.isnan(ratings)):
            table.bad_row(numbers[row], f"the rating {cells[places[row]]!r:.80} is not a number")
            keep[row] = False
        drop(f"rated below {least:g}", ratings < least)

    times, why_no_times = None, table.doubts["time"]
    if table.has("time"):
        try:
            times = _times(table, keep)
            drop("an unreadable time", np.isnan(times))
        except BadValueError as error:
            why_no_times = f"{table.unit.capitalize()} {numbers[error.row]}: {error}."
            if table.options.time_column is not None or table.options.time_format is not None:
                raise InputError(why_no_times) from error
            table.notes.append(
                f"Times are left out; only a split by time needs them. {why_no_times}"
            )
    for role, ids in (("user", user_ids), ("item", item_ids)):
        table.notes += _doubts_about(role, ids)
    data = Interactions(user_ids, item_ids, users, items, times, why_no_times).select(keep)
    return dataclasses.replace(data.without_idle_ids(), notes=tuple(table.report()))


def _ids(table: Table, role: str) -> tuple[np.ndarray, np.ndarray]:
    texts, places = table.distinct(role)
    too_long = pc.greater(pc.utf8_length(texts), limits.MAX_ID_CHARACTERS)
    if (place := pc.index(too_long, True).as_py()) >= 0:
        raise InputError(
            f"{table.unit.capitalize()} {table.numbers()[np.argmax(places == place)]}: the {role} "
            f"id is over the limit of {limits.MAX_ID_CHARACTERS:,} characters."
        )
    ids = texts.to_numpy(zero_copy_only=False)
    if not table.padded:
        return ids, places
    trimmed = pc.utf8_trim(texts, _SPACES).to_numpy(zero_copy_only=False)
    spaced, filled = trimmed != ids, trimmed != ""
    if spaced.any() and is_padding(ids[filled], spaced[filled]):
        table.notes.append(f"Removed the spaces that pad the {role} column.")
    else:
        if (spaced & filled).any():
            example = ids[spaced & filled][0]
            table.notes.append(f"Spaces at the ends of {role} ids are kept, as in {example!r}.")
        trimmed = np.where(filled, ids, "")
    merged, distinct = pd.factorize(trimmed)
    return np.asarray(distinct, object), merged.astype(np.int32)[places]


def is_padding(ids: Iterable[str], spaced: np.ndarray) -> bool:
    """Spaces are layout when every id has them, or when they bring all ids to one width."""
    return bool(spaced.all()) or len({len(one) for one in ids}) == 1


def _doubts_about(role: str, ids: np.ndarray) -> list[str]:
    """Ids are never changed on a guess, but signs of damage are worth a note."""
    notes = []
    if rounded := next((one for one in ids if "E+" in one and _ROUNDED.fullmatch(one)), None):
        notes.append(f"The {role} id {rounded!r} looks like a number that a spreadsheet rounded.")
    if len(ids) == 1:
        notes.append(f"Every row has the same {role}, {ids[0]!r}.")
    elif are_lists(ids[:SAMPLE_ROWS].tolist()):
        notes.append(f"The {role} ids look like lists, such as {ids[0]!r:.80}. Each is one id.")
    plain = pd.Index([unicodedata.normalize("NFKC", one).casefold().strip() for one in ids])
    if plain.has_duplicates:
        first, second, *_ = ids[plain == plain[plain.duplicated()][0]]
        notes.append(f"Similar {role} ids are kept apart, such as {first!a} and {second!a}.")
    return notes


def _times(table: Table, keep: np.ndarray) -> np.ndarray:
    texts, places = table.distinct("time")
    try:
        times = parse_times(texts.to_pandas(), table.options.time_format)[places]
    except BadValueError as error:
        raise BadValueError(int(np.argmax(places == error.row)), str(error)) from error
    unread = keep & np.isnan(times)
    # Rows are given up for their time only when the caller has shown that times matter.
    wanted = table.options.time_column is not None or table.options.time_format is not None
    if unread.any() and not (table.options.skip_bad_rows and wanted):
        row = int(np.argmax(unread))
        raise BadValueError(
            row,
            f"{texts[places[row]].as_py()!r:.80} is not a time. Give --time_format, or drop such "
            "rows with --time_column and --skip_bad_rows",
        )
    return times
