"""A column of ids: its padding, the words in it that stand for no id, and signs of damage."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from hashgnn_tf import limits
from hashgnn_tf.data.reading.evidence import NO_ID, SAMPLE_ROWS, TELLING_ROWS, filled, hold
from hashgnn_tf.data.reading.sieve import Sieve
from hashgnn_tf.data.reading.table import WARNING, Table
from hashgnn_tf.data.reading.text_columns import Column
from hashgnn_tf.errors import InputError

_SPACES = " \t"
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d")
_WHOLE = re.compile(r"-?\d+(\.0)?")
_PLACEHOLDERS = ("0", "0.0", "-1", "guest", "anonymous", "unknown", "undefined", "(not set)")


def read_ids(sieve: Sieve, role: str) -> tuple[np.ndarray, np.ndarray]:
    """Reads the users or the items, and drops the rows that have none.

    Args:
        sieve: The rows. One that it marks as having a session is a visitor's if it has no user.
        role: "user" or "item".

    Returns:
        The distinct ids, and each row's place among them.

    Raises:
        InputError: If the whole column shows that it may be the wrong one, or an id is too long.
    """
    ids, places = _trimmed(sieve, role, _confirmed(sieve.table, role))
    if role == "user" and sieve.table.same_column("user", "session"):
        sieve.sessions = None
    reasons = dict.fromkeys(np.flatnonzero(ids == ""), f"no {role}")
    for place in _missing(sieve, role, ids, places):
        reasons.setdefault(place, f"no {role}, written {ids[place]!r}")
    for place, reason in reasons.items():
        rows = places == place
        if role == "user" and sieve.sessions is not None:
            sieve.anonymous |= rows & (sieve.sessions >= 0)
            rows &= ~sieve.anonymous
        sieve.drop(reason, rows)
    if reasons and (guess := sieve.table.guesses.get(role)) and guess.others:
        share = np.isin(places, list(reasons)).mean()
        if share > 0.5:
            sieve.table.notes.append(
                f"{WARNING} {share:.0%} of the rows have no {role}. If another column has one, "
                f"such as {_either(guess.others)}, give --{role}_column."
            )
    return ids, places


def read_sessions(table: Table) -> np.ndarray:
    """Reads the session column.

    Args:
        table: A table that has one.

    Returns:
        A number for each row's session, or -1 where the row has none.
    """
    column, stated = table.take("session"), table.options.missing_ids or ""
    missing = column.cells().str.strip().isin(["", *NO_ID, *stated.split(",")]).to_numpy()
    return np.where(missing[column.places], -1, column.places)


def _confirmed(table: Table, role: str) -> Column:
    """The role's column, now that all rows show whether it and its rival vary."""
    column, flag = table.take(role), f"--{role}_column"
    if (guess := table.guesses.get(role)) is None:
        return column
    # Rows for a model that exists may well be those of one user.
    telling = len(column.places) >= TELLING_ROWS and table.options.stored is None
    if table.has(f"{role} rival"):
        rival = table.take(f"{role} rival")
        values = _two_values(rival)
        single = len(values) == 1 and values[0].casefold() not in _PLACEHOLDERS and not guess.tie
        if (len(values) > 1 and guess.tie) or (single and telling and guess.strong):
            why = f", which is always {values[0]!r:.80}," if single else ""
            raise InputError(
                f"The {role} could be {rival.name}{why} or {column.name}. Choose with {flag}."
            )
        if len(values) > 1 or (single and not telling):
            table.prefer_rival(role)
            return rival
        if not values and guess.others and telling and table.same_column(role, "session"):
            raise InputError(
                f"{rival.name} is empty, so the {role} could be {column.name} or "
                f"{_either(guess.others)}. Choose with {flag}."
            )
        why = "has one value" if values else "is empty"
        table.notes.append(f"{rival.name} is not taken for the {role}, as it {why}.")
    values = _two_values(column)
    if column.is_empty().all() or (len(values) < 2 and telling and guess.others):
        held = f"is always {values[0]!r:.80}" if values else "is empty"
        others = f", such as {_either(guess.others)}" if guess.others else ""
        raise InputError(f"The {role} column, {column.name}, {held}. Name one with {flag}{others}.")
    return column


def _either(labels: Sequence[str]) -> str:
    return " or ".join(labels[:5])


def _two_values(column: Column) -> list[str]:
    """Enough of a column's values to tell whether it has none, one or several."""
    return list(dict.fromkeys(filled(column.texts[:SAMPLE_ROWS].to_pylist())))[:2]


def _missing(sieve: Sieve, role: str, ids: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The places of the ids that stand for none. `NA` does so among numbers, if it is common."""
    stated, index = sieve.table.options.missing_ids, pd.Index(ids, object)
    if stated is not None:
        return np.flatnonzero(index.isin(stated.split(",")))
    counts = np.bincount(places, minlength=len(ids))
    for place in np.flatnonzero(index.isin([*_PLACEHOLDERS, "Guest", "Anonymous", "Unknown"])):
        # Where ids count up from 0, that id is as good as any other.
        counted = ids[place] in ("0", "0.0") and index.isin(["1", "1.0"]).any()
        if counts[place] > 1 and (not counted or counts[place] > 2 * np.sort(counts)[-2]):
            sieve.table.notes.append(
                f"The {role} {ids[place]!r} has {counts[place]:,} rows. If it stands for none, "
                f"as for a guest, give --missing_ids={ids[place]}."
            )
    words = index.isin(NO_ID)
    others = ~words & (ids != "")
    known = sieve.table.shown.get(f"{role}_na_is_none", False)
    if not words.any() or not (others.any() or known):
        return np.zeros(0, int)
    count, example = counts[words].sum(), ids[words][0]
    common = known or (count > 1 and count >= min(2 * counts[others].mean(), len(places) / 4))
    numbers = all(map(_WHOLE.fullmatch, ids[others]))
    if common and numbers:
        sieve.table.shown[f"{role}_na_is_none"] = True
        sieve.table.notes.append(
            f"Among numbers, the {role} {example!r} is taken for none. --missing_ids='' keeps it."
        )
        return np.flatnonzero(words)
    if common or numbers:
        sieve.table.notes.append(
            f"The {role} {example!r} is read as an id. If it means none, give --missing_ids."
        )
    return np.zeros(0, int)


def _trimmed(sieve: Sieve, role: str, column: Column) -> tuple[np.ndarray, np.ndarray]:
    table = sieve.table
    _, texts, places = column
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
    spaced, given = trimmed != ids, trimmed != ""
    if spaced.any() and is_padding(ids[given], spaced[given]):
        table.notes.append(f"Removed the spaces that pad the {role} column.")
    else:
        if (spaced & given).any():
            example = ids[spaced & given][0]
            table.notes.append(f"Spaces at the ends of {role} ids are kept, as in {example!r}.")
        trimmed = np.where(given, ids, "")
    if not spaced.any():
        return ids, places
    merged, distinct = pd.factorize(trimmed)
    return np.asarray(distinct, object), merged.astype(np.int32)[places]


def is_padding(ids: Iterable[str], spaced: np.ndarray) -> bool:
    """Tells whether the spaces around ids are layout.

    Args:
        ids: The ids as they were written.
        spaced: A mask of those that have spaces at an end.

    Returns:
        True if every id has them, or if they bring all ids to one width.
    """
    return bool(spaced.all()) or len({len(one) for one in ids}) == 1


def doubts_about(role: str, ids: np.ndarray) -> list[str]:
    """Looks for signs of damage in ids, which are never changed on a guess.

    Args:
        role: "user" or "item".
        ids: The distinct ids.

    Returns:
        A note for each sign.
    """
    notes = []
    if rounded := next((one for one in ids if "E+" in one and _ROUNDED.fullmatch(one)), None):
        notes.append(f"The {role} id {rounded!r} looks like a number that a spreadsheet rounded.")
    first_ids = [one for one in ids[:SAMPLE_ROWS] if one]
    if first_ids and all(one.endswith(".0") and _WHOLE.fullmatch(one) for one in first_ids):
        notes.append(f"The {role} ids keep their '.0': ask for {first_ids[0]!r}, as text.")
    if len(ids) == 1:
        notes.append(f"Every row has the same {role}, {ids[0]!r}.")
    elif hold("lists", ids[:SAMPLE_ROWS].tolist()):
        notes.append(f"The {role} ids look like lists, such as {ids[0]!r:.80}. Each is one id.")
    plain = pd.Index([unicodedata.normalize("NFKC", one).casefold().strip() for one in ids])
    if plain.has_duplicates:
        first, second, *_ = ids[plain == plain[plain.duplicated()][0]]
        notes.append(f"Similar {role} ids are kept apart, such as {first!a} and {second!a}.")
    return notes
