"""Rows that are no positives: those rated too low, disliked, or shown and not clicked."""

import numpy as np

from hashgnn_tf.data.reading import names
from hashgnn_tf.data.reading.sieve import Sieve, Signal
from hashgnn_tf.data.reading.table import Table
from hashgnn_tf.data.reading.text_columns import Column
from hashgnn_tf.data.reading.values import parse_answers, parse_numbers
from hashgnn_tf.errors import InputError

_MOSTLY = 0.8


def keep_positives(sieve: Sieve) -> None:
    """Applies the label column, and then `min_rating` or a rating that is in truth a label.

    Args:
        sieve: The rows.

    Raises:
        InputError: If `min_rating` is given without ratings, or a named label column holds no
            labels.
    """
    table, options = sieve.table, sieve.table.options
    ratings = table.take("rating") if table.has("rating") else None
    if options.use_labels is not False:
        if table.has("label"):
            _by_label(sieve, table.take("label"))
        if ratings is not None and (table.is_matrix or options.min_rating is None):
            values = parse_answers(ratings.cells())
            if table.is_matrix or _are_answers(values, table):
                rated = not table.is_matrix and names.matches("rating", [ratings.name])
                _by_sign(sieve, ratings, values, Signal.LOW_RATING if rated else Signal.NONE)
    if (least := options.min_rating) is not None:
        if ratings is None:
            raise InputError(f"--min_rating needs ratings. {table.doubts['rating']}")
        _by_rating(sieve, ratings, least)


def _are_answers(values: np.ndarray, table: Table) -> bool:
    """Only 1, 0 and -1. Zeros alone are a placeholder, which some logs have for a rating."""
    found = set(values[~np.isnan(values)])
    if not found or not found <= {1, 0, -1}:
        return False
    if found not in ({0}, {1}):
        table.shown["zero_is_no"] = True
    return table.shown.get("zero_is_no", False) and found != {1}


def _by_label(sieve: Sieve, labels: Column) -> None:
    values, name = parse_answers(labels.cells()), names.plain(labels.name)
    given = sieve.table.options.label_column is not None
    vague = name in names.VAGUE_LABELS or "recommend" in name
    if labels.share_read(values) < _MOSTLY:
        if given:
            raise InputError(
                f"--label_column needs numbers, or true and false. {labels.name} holds "
                f"{labels.first_unread(values)!r:.80}."
            )
    elif given or not vague or _are_answers(values, sieve.table):
        zero = Signal.IMPRESSION if names.is_opinion(name) else Signal.NONE
        below = Signal.NONE if name in names.ACTS else Signal.LOW_RATING
        _by_sign(sieve, labels, values, zero, below)
        sieve.drop(f"no label in {labels.name}", np.isnan(values)[labels.places], zero)


def _by_sign(
    sieve: Sieve,
    labels: Column,
    values: np.ndarray,
    zero: Signal,
    below: Signal = Signal.LOW_RATING,
) -> None:
    """Whoever disliked an item knows it. Whoever did not click on it may never have noticed it."""
    if not (values <= 0).any():
        return
    sieve.table.notes.append(
        f"Only rows with {labels.name} above zero are positives. --nouse_labels takes every row."
    )
    sieve.drop(f"{labels.name} is 0 or false", (values == 0)[labels.places], zero)
    sieve.drop(f"{labels.name} is negative", (values < 0)[labels.places], below)


def _by_rating(sieve: Sieve, ratings: Column, least: float) -> None:
    cells = ratings.cells()
    values = parse_numbers(cells)
    sieve.drop("no rating", ratings.is_empty()[ratings.places], Signal.IMPRESSION)
    for row in np.flatnonzero(sieve.kept & np.isnan(values)[ratings.places]):
        problem = f"the rating {cells[ratings.places[row]]!r:.80} is not a number"
        sieve.table.bad_row(sieve.numbers[row], problem)
        sieve.kept[row] = False
    sieve.drop(f"rated below {least:g}", (values < least)[ratings.places], Signal.LOW_RATING)
