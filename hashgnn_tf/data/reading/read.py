"""`read_interactions`: picks the reader for a source and applies the filters."""

import dataclasses
import itertools
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from hashgnn_tf.data.filters import k_core
from hashgnn_tf.data.interactions import Interactions, concatenate
from hashgnn_tf.data.live.log import read_store
from hashgnn_tf.data.reading.clean import to_interactions
from hashgnn_tf.data.reading.databases import is_database, open_database
from hashgnn_tf.data.reading.folders import folder_files, parts_of
from hashgnn_tf.data.reading.formats import typed
from hashgnn_tf.data.reading.formats.files import read_file
from hashgnn_tf.data.reading.formats.matrices import read_matrix
from hashgnn_tf.data.reading.formats.tuples import read_tuples
from hashgnn_tf.data.reading.lines import GUESSED
from hashgnn_tf.data.reading.options import ReadOptions
from hashgnn_tf.data.reading.places import check_selection, on_disk, place_of
from hashgnn_tf.data.reading.stored import stored_options
from hashgnn_tf.data.reading.table import WARNING, Table
from hashgnn_tf.data.signals import settle
from hashgnn_tf.data.urls import without_password
from hashgnn_tf.errors import InputError
from hashgnn_tf.runtime import scratch
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.settings import from_keywords

# Western words have an accented letter here and there. Other scripts, read so, give runs of them.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[ÂÃ][^\x00-\x7fA-ZÀ-Þ]")


def read_interactions(
    source: Any,
    *,
    like: Any = None,
    allow_empty: bool = False,
    signed: bool = False,
    **options: Any,
) -> Interactions:
    """Reads a log of who touched what.

    Args:
        source: The path of a file, or of a folder of parts or with `train.txt` and `test.txt`; a
            pandas or Polars DataFrame; an Arrow table; or a SciPy sparse matrix of users by items.
            Also an SQLite file, or a URL that starts with `sqlite://`, `postgresql://`, `s3://`
            or the like. Without `table` or `query`, a database's store of live events is read.
        like: A `Recommender` that the rows are meant for, as in an update. The options with which
            its log was read apply to a source that has their columns, unless `options` overrule
            them. Its `k_core` does not apply. A store of events is read from where it stopped.
        allow_empty: Whether a log will do that has no positive row, such as a day of returns.
        signed: Whether to return every row as `data.signals` describes, before returns are netted
            and before `k_core`. A backtest cuts such rows by time.
        **options: Fields of `ReadOptions`, such as `user_column`, `min_rating` and `k_core`.

    Returns:
        The distinct pairs. Its `notes` say what was chosen and what was dropped.

    Raises:
        InputError: If the source is malformed or ambiguous. The message names the place, and
            the option that settles it.
    """
    if isinstance(source, str | os.PathLike):
        place = place_of(source)
        source = folder_files(place) if isinstance(place, Path) and place.is_dir() else [place]
    elif not (
        isinstance(source, pd.DataFrame | Interactions)
        or typed.is_arrow(source)
        or hasattr(source, "tocoo")
    ):
        raise InputError(
            "Interactions come from a path, a DataFrame, an Arrow table or a SciPy sparse matrix. "
            f"Received: {type(source).__name__}"
        )
    return read_source(source, from_keywords(ReadOptions, options), allow_empty, like, signed)


def read_source(
    source: Any,
    options: ReadOptions,
    allow_empty: bool = False,
    like: Any = None,
    signed: bool = False,
) -> Interactions:
    """Reads a log, with options that are checked already.

    Args:
        source: A list of files or URLs that make one log, or an object in memory.
        options: The reading options.
        allow_empty: As for `read_interactions`.
        like: As for `read_interactions`.
        signed: As for `read_interactions`.

    Returns:
        The distinct pairs.

    Raises:
        InputError: If the source is malformed or ambiguous, or no row is left.
    """
    if isinstance(source, Interactions):
        if dataclasses.replace(options, k_core=None) != ReadOptions():
            raise InputError("These interactions are read already: only k_core still applies.")
        return apply_filters(source, options) if options.k_core else source
    if like is not None:
        options = options.like(stored_options(like))
    marks, parts = {} if like is None else like.info.get("event_stores", {}), []
    for place in source if isinstance(source, list) else [source]:
        with on_disk(place) as found:
            parts += [
                read_store(one, options, marks)
                if _is_store(one, options)
                else _read_one(one, options)
                for one in found
            ]
    with scratch.mapped(sum(map(len, parts))):
        rows = parts[0] if len(parts) == 1 else concatenate(parts)
        del parts
        if options.events:
            rows = read_store(options.events, options, marks, rows)
        if signed:
            _log(rows.notes)
            return rows
        rows = _settled(rows)
        return apply_filters(rows, options, allow_empty)


def _settled(rows: Interactions) -> Interactions:
    weighted = rows.reading.get("weight_column") or rows.reading.get("event_weights")
    data = settle(rows, bool(weighted))
    if rows.weights is not None and (lost := (rows.weights > 0).sum() - len(data)):
        note = f"Cancelled {lost:,} row(s): the item was returned in full, or later rejected."
        return dataclasses.replace(data, notes=(*data.notes, note))
    return data


def read_rows(path: Path, options: ReadOptions) -> Interactions:
    """Reads a file of pairs to ask a model about.

    Args:
        path: The file.
        options: The reading options.

    Returns:
        The rows in their own order, with a pair as often as it is given.
    """
    rows = _settled(_read_one(path, options.like({})))
    for note in rows.notes:
        logger.info(note)
    return rows


def apply_filters(
    rows: Interactions, options: ReadOptions, allow_empty: bool = False
) -> Interactions:
    """Gathers the repeats, takes the k-core if asked, and logs the notes.

    Args:
        rows: A log in which a pair may occur often.
        options: The reading options.
        allow_empty: Whether it is enough that some pairs are only seen.

    Returns:
        The distinct pairs.

    Raises:
        InputError: If no pair is left.
    """
    notes = list(rows.notes)
    data = rows.without_repeats()
    if len(data) < len(rows):
        notes.append(f"Kept {len(rows) - len(data):,} row(s) as repeats: the same pair again.")
    if options.k_core:
        core = k_core(data, options.k_core)
        notes.append(
            f"Dropped {len(data) - len(core):,} pair(s): outside the {options.k_core}-core."
        )
        data = dataclasses.replace(core, reading={**data.reading, "k_core": int(options.k_core)})
    only_seen = None if data.only_seen is None else data.only_seen.without_repeats()
    if not len(data) and not (allow_empty and (only_seen or data.event_stores)):
        raise InputError(" ".join(["No interactions are left.", *notes]))
    _log(notes)
    return dataclasses.replace(data, notes=tuple(notes), only_seen=only_seen)


def _log(notes: Iterable[str]) -> None:
    for note in notes:
        (logger.warning if note.startswith(WARNING) else logger.info)(note)


def _is_store(source: Any, options: ReadOptions) -> bool:
    if not is_database(source) or options.table is not None or options.query is not None:
        return False
    try:
        with open_database(source) as database:
            return "hashgnn_store" in database.tables()
    except InputError as error:
        raise InputError(f"{without_password(source)}: {error}") from error


def _read_one(source: Any, options: ReadOptions) -> Interactions:
    table = Table(options)
    name, reader = _reader_for(source)
    try:
        check_selection(source, options)
        reader(source, table)
        if table.guessed:
            table.notes.append(GUESSED.format(flag="--encoding"))
        with scratch.mapped(len(table.rows)):
            data = to_interactions(table)
        if table.guessed:
            _check_western(data)
        return data
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except UnicodeEncodeError as error:
        raise InputError(f"{name}: {error.object!a:.80} is not valid Unicode text.") from error


def _reader_for(source: Any) -> tuple[str, Callable[[Any, Table], None]]:
    """What to call a source in messages, and what reads it."""
    if is_database(source):
        return without_password(source), _read_database
    if isinstance(source, Path):
        return str(source), _read_parts if source.is_dir() else read_file
    if isinstance(source, pd.DataFrame):
        return "The DataFrame", typed.read_frame
    return (
        ("The table", typed.read_arrow) if typed.is_arrow(source) else ("The matrix", read_matrix)
    )


def _read_database(source: str | Path, table: Table) -> None:
    with open_database(source) as database:
        read_tuples(*database.rows(table.options), table)


def _read_parts(folder: Path, table: Table) -> None:
    """As one table, so that what a column means is decided once, from all its rows."""
    for path, partition in parts_of(folder).items():
        with table.part(path.relative_to(folder).as_posix(), partition):
            read_file(path, table)


def _check_western(data: Interactions) -> None:
    for one in itertools.chain(data.user_ids, data.item_ids):
        if _NOT_WESTERN.search(one):
            raise InputError(
                f"It is not UTF-8, and as Windows-1252 it has the id {one!r}. Name the "
                "encoding with --encoding, such as cp1251, gbk or shift_jis."
            )
