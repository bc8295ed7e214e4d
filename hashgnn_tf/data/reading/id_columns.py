"""A column of ids: its padding, the words in it that stand for no id, and signs of damage."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from hashgnn_tf import limits
from hashgnn_tf.data.reading.columns import SAMPLE_ROWS, are_lists
from hashgnn_tf.data.reading.sieve import Sieve
from hashgnn_tf.errors import InputError

_SPACES = " \t"
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d")
_WHOLE = re.compile(r"-?\d+(\.0)?")
_NO_ID = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "\\N", "?", "-")


def read_ids(sieve: Sieve, role: str) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ids and each row's place among them. Drops the rows that have none."""
    ids, places = _trimmed(sieve, role)
    sieve.drop(f"no {role}", (ids == "")[places])
    for place in _missing(sieve, role, ids, places):
        sieve.drop(f"no {role}, written {ids[place]!r}", places == place)
    return ids, places


def _missing(sieve: Sieve, role: str, ids: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The places of the ids that stand for none. `NA` does so among numbers, if it is common."""
    stated, index = sieve.table.options.missing_ids, pd.Index(ids, object)
    if stated is not None:
        return np.flatnonzero(index.isin(stated.split(",")))
    words = index.isin(_NO_ID)
    others = ~words & (ids != "")
    if not words.any() or not others.any():
        return np.zeros(0, int)
    counts = np.bincount(places, minlength=len(ids))
    count, example = counts[words].sum(), ids[words][0]
    common = count > 1 and (count >= 2 * counts[others].mean() or 4 * count >= len(places))
    numbers = all(map(_WHOLE.fullmatch, ids[others]))
    if common and numbers:
        sieve.table.notes.append(
            f"Among numbers, the {role} {example!r} is taken for none. --missing_ids='' keeps it."
        )
        return np.flatnonzero(words)
    if common or numbers:
        sieve.table.notes.append(
            f"The {role} {example!r} is read as an id. If it means none, give --missing_ids."
        )
    return np.zeros(0, int)


def _trimmed(sieve: Sieve, role: str) -> tuple[np.ndarray, np.ndarray]:
    table = sieve.table
    _, texts, places = table.take(role)
    too_long = pc.greater(pc.utf8_length(texts), limits.MAX_ID_CHARACTERS)
    if (place := pc.index(too_long, True).as_py()) >= 0:
        raise InputError(
            f"{table.where(sieve.numbers[np.argmax(places == place)])}: the {role} id "
            f"is over the limit of {limits.MAX_ID_CHARACTERS:,} characters."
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
    if not spaced.any():
        return ids, places
    merged, distinct = pd.factorize(trimmed)
    return np.asarray(distinct, object), merged.astype(np.int32)[places]


def is_padding(ids: Iterable[str], spaced: np.ndarray) -> bool:
    """Spaces are layout when every id has them, or when they bring all ids to one width."""
    return bool(spaced.all()) or len({len(one) for one in ids}) == 1


def doubts_about(role: str, ids: np.ndarray) -> list[str]:
    """Ids are never changed on a guess, but signs of damage are worth a note."""
    notes = []
    if rounded := next((one for one in ids if "E+" in one and _ROUNDED.fullmatch(one)), None):
        notes.append(f"The {role} id {rounded!r} looks like a number that a spreadsheet rounded.")
    first_ids = [one for one in ids[:SAMPLE_ROWS] if one]
    if first_ids and all(one.endswith(".0") and _WHOLE.fullmatch(one) for one in first_ids):
        notes.append(f"The {role} ids keep their '.0': ask for {first_ids[0]!r}, as text.")
    if len(ids) == 1:
        notes.append(f"Every row has the same {role}, {ids[0]!r}.")
    elif are_lists(ids[:SAMPLE_ROWS].tolist()):
        notes.append(f"The {role} ids look like lists, such as {ids[0]!r:.80}. Each is one id.")
    plain = pd.Index([unicodedata.normalize("NFKC", one).casefold().strip() for one in ids])
    if plain.has_duplicates:
        first, second, *_ = ids[plain == plain[plain.duplicated()][0]]
        notes.append(f"Similar {role} ids are kept apart, such as {first!a} and {second!a}.")
    return notes
