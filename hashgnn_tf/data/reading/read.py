"""`read_interactions`: picks the reader for a source and applies the filters."""

import dataclasses
import itertools
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from hashgnn_tf.atomic import as_path
from hashgnn_tf.data.filters import k_core
from hashgnn_tf.data.interactions import Interactions, concatenate
from hashgnn_tf.data.reading import records
from hashgnn_tf.data.reading.clean import to_interactions
from hashgnn_tf.data.reading.delimited import read_delimited
from hashgnn_tf.data.reading.options import ReadOptions
from hashgnn_tf.data.reading.streams import GUESSED, Lines, open_bytes
from hashgnn_tf.data.reading.table import WARNING, Table
from hashgnn_tf.errors import InputError
from hashgnn_tf.progress import logger
from hashgnn_tf.settings import from_keywords

# Western words have an accented letter here and there. Other scripts, read so, give runs of them.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[ÂÃ][^\x00-\x7fA-ZÀ-Þ]")
_JSON_ARRAY = re.compile(r"\[\s*[{[]|\[[^]\n]*,.*\]\s*$", re.MULTILINE)
_JSON_OBJECT = re.compile(r'^\s*\{\s*"[^"]*"\s*:', re.MULTILINE)


def read_interactions(source: Any, **options: Any) -> Interactions:
    """Reads a log of who touched what.

    Args:
        source: The path of a file or of a folder with `train.txt` and `test.txt`, a pandas
            DataFrame, or a SciPy sparse matrix of users by items.
        **options: Fields of `ReadOptions`, such as `user_column`, `min_rating` and `k_core`.

    Returns:
        The distinct pairs. Its `notes` say what was chosen and what was dropped.

    Raises:
        InputError: If the source is malformed or ambiguous. The message names the place, and
            the option that settles it.
    """
    if isinstance(source, str | os.PathLike):
        path = as_path(source)
        source = folder_files(path) if path.is_dir() else [path]
    elif not isinstance(source, pd.DataFrame | Interactions) and not hasattr(source, "tocoo"):
        raise InputError(
            "Interactions come from a path, a DataFrame or a SciPy sparse matrix. "
            f"Received: {type(source).__name__}"
        )
    return read_source(source, from_keywords(ReadOptions, options))


def read_source(source: Any, options: ReadOptions, allow_empty: bool = False) -> Interactions:
    """Reads a list of files as one log, or an object in memory."""
    if isinstance(source, Interactions):
        if dataclasses.replace(options, k_core=None) != ReadOptions():
            raise InputError("These interactions are read already: only k_core still applies.")
        return apply_filters(source, options) if options.k_core else source
    if isinstance(source, list):
        parts = [_read_one(path, str(path), options) for path in source]
    else:
        name = "The DataFrame" if isinstance(source, pd.DataFrame) else "The matrix"
        parts = [_read_one(source, name, options)]
    return apply_filters(parts[0] if len(parts) == 1 else concatenate(parts), options, allow_empty)


def read_rows(path: Path, options: ReadOptions) -> Interactions:
    """A file's rows in their own order, with a pair as often as it is given."""
    rows = _read_one(path, str(path), options)
    for note in rows.notes:
        logger.info(note)
    return rows


def apply_filters(
    rows: Interactions, options: ReadOptions, allow_empty: bool = False
) -> Interactions:
    """Gathers the repeats, takes the k-core if asked, and logs the notes.

    With `allow_empty`, it is enough that some pairs are only seen.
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
        data = core
    only_seen = None if data.only_seen is None else data.only_seen.without_repeats()
    if not len(data) and not (allow_empty and only_seen):
        raise InputError(" ".join(["No interactions are left.", *notes]))
    for note in notes:
        (logger.warning if note.startswith(WARNING) else logger.info)(note)
    least = data.min_rating if options.min_rating is None else options.min_rating
    return dataclasses.replace(data, notes=tuple(notes), min_rating=least, only_seen=only_seen)


def folder_files(folder: Path) -> list[Path]:
    """A folder's `train.txt` and `test.txt`, its Parquet parts, or its one log."""
    for names in (["train.txt", "test.txt"], ["all.txt"], ["ratings.csv"], ["ratings.dat"]):
        if all((folder / name).is_file() for name in names):
            return [folder / name for name in names]
    files = [path for path in folder.iterdir() if path.is_file() and path.name[0] not in "._"]
    if files and all(path.name.startswith("part") and path.suffix == ".parquet" for path in files):
        return sorted(files)
    if len(files) != 1:
        raise InputError(f"{folder} does not hold train.txt and test.txt. Name the file to read.")
    return files


def _read_one(source: Any, name: str, options: ReadOptions) -> Interactions:
    table = Table(options)
    try:
        if isinstance(source, Path):
            return _read_file(source, table)
        reader = records.read_frame if isinstance(source, pd.DataFrame) else records.read_matrix
        reader(source, table)
        return to_interactions(table)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except UnicodeEncodeError as error:
        raise InputError(f"{name}: {error.object!a:.80} is not valid Unicode text.") from error


def _read_file(path: Path, table: Table) -> Interactions:
    options = table.options
    with open_bytes(path, options.member, table.notes) as stream:
        if options.format == "parquet" or (not options.format and records.is_parquet(stream)):
            records.read_parquet(stream, table)
            return to_interactions(table)
        text = Lines(stream, options.encoding)
        lines = iter(text)
        head = list(itertools.islice(lines, 3))
        start, lines = "".join(head).lstrip(), itertools.chain(head, lines)
        if not options.format and _JSON_ARRAY.match(start):
            raise InputError("It is a JSON array. Save it as JSON Lines: an object on each line.")
        if options.format == "jsonl" or (not options.format and _JSON_OBJECT.search(start)):
            records.read_json_lines(lines, table)
        else:
            read_delimited(lines, table)
    if text.guessed:
        table.notes.append(GUESSED.format(flag="--encoding"))
    data = to_interactions(table)
    if text.guessed:
        for one in itertools.chain(data.user_ids, data.item_ids):
            if _NOT_WESTERN.search(one):
                raise InputError(
                    f"It is not UTF-8, and as Windows-1252 it has the id {one!r}. Name the "
                    "encoding with --encoding, such as cp1251, gbk or shift_jis."
                )
    return data
