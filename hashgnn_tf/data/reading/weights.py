"""How much each row counts, from a column of amounts, a column of events, or both."""

import numpy as np

from hashgnn_tf.data.reading.options import event_key
from hashgnn_tf.data.reading.sieve import Sieve, Signal
from hashgnn_tf.data.reading.table import WARNING
from hashgnn_tf.data.reading.text_columns import Column
from hashgnn_tf.data.reading.values import parse_amounts
from hashgnn_tf.data.signals import IMPRESSION, REJECTION
from hashgnn_tf.errors import InputError
from hashgnn_tf.runtime.progress import name_some

_EVENTS_NAMED = 10
_FLOAT = np.finfo(np.float32)


def weigh(sieve: Sieve) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Applies the events and the amounts, and drops the rows that have none.

    Args:
        sieve: The rows.

    Returns:
        The size of each row's weight, and its amount, both float32. The first is None if all rows
        count alike, and the second if there is no weight column.

    Raises:
        InputError: If the options need a column that is missing, or that holds something else.
    """
    table, factors, amounts = sieve.table, [], None
    if table.options.event_weights is not None and not table.has("event"):
        if not table.options.events:
            raise InputError(f"--event_weights needs events. {table.doubts['event']}")
        table.notes.append("The log has no event column, so each of its rows has the weight 1.")
    elif table.options.event_weights is not None or table.options.column("event"):
        factors.append(_by_event(sieve, table.take("event")))
    elif table.has("event"):
        _point_out_events(sieve, table.take("event"))
    if table.has("weight"):
        amounts = _amounts(sieve, table.take("weight"))
        # It depends on no other row, so a later batch is on the same scale.
        factors.append((np.log1p(np.abs(amounts)) / np.log(2)).astype(np.float32))
        amounts = np.sign(amounts) * np.clip(np.abs(amounts), _FLOAT.tiny, _FLOAT.max)
        amounts = amounts.astype(np.float32)
    elif table.has("quantity"):
        _point_out_returns(sieve, table.take("quantity"))
    return np.maximum(np.prod(factors, axis=0), _FLOAT.tiny) if factors else None, amounts


def signed(
    sieve: Sieve, weights: np.ndarray | None, amounts: np.ndarray | None, timed: bool
) -> dict[str, np.ndarray | None]:
    """Marks the impressions, rejections and returns as `data.signals` describes.

    Args:
        sieve: The rows, after every filter.
        weights: The weights from `weigh`.
        amounts: The amounts from `weigh`.
        timed: Whether the rows have times, which show the latest of a pair's ratings.

    Returns:
        The `weights` and the `amounts` of the signed rows.
    """
    if sieve.signals.any():
        low = REJECTION if timed else IMPRESSION
        signs = np.array([1, IMPRESSION, low, REJECTION, -1], np.float32)[sieve.signals]
        sized = sieve.kept | (sieve.signals == Signal.RETURN)
        weights = signs if weights is None else np.where(sized, signs * weights, signs)
        amounts = None if amounts is None else np.where(sized, amounts, 0)
    return {"weights": weights, "amounts": amounts}


def _amounts(sieve: Sieve, column: Column) -> np.ndarray:
    amounts = parse_amounts(column.cells())
    if column.share_read(amounts) < 0.5:
        raise InputError(
            f"--weight_column needs numbers, and {column.name} holds "
            f"{column.first_unread(amounts)!r:.80}. For kinds of event, give --event_column and "
            "--event_weights."
        )
    for reason, found in (
        ("no weight", column.is_empty()),
        ("an unreadable weight", np.isnan(amounts)),
        ("a weight of zero", amounts == 0),
    ):
        sieve.drop(reason, found[column.places])
    sieve.drop("a negative weight, as in a return", (amounts < 0)[column.places], Signal.RETURN)
    return np.nan_to_num(amounts)[column.places]


def _by_event(sieve: Sieve, column: Column) -> np.ndarray:
    given, events = sieve.table.options.weight_by_event(), column.cells().tolist()
    keys = list(map(event_key, events))
    if not given:
        raise InputError(
            "--event_column needs --event_weights, such as view:1,cart:3,buy:5. The events in "
            f"{column.name} are {name_some(events, _EVENTS_NAMED)}."
        )
    inherited = given == (sieve.table.options.stored or {}).get("event_weights")
    if (absent := sorted(given.keys() - set(keys))) and not inherited:
        sieve.table.notes.append(
            f"{WARNING} --event_weights names {name_some(absent)}, which no row has. The events "
            f"are {name_some(events, _EVENTS_NAMED)}."
        )
    weights = np.array([given.get(key, np.nan) for key in keys], np.float32)
    sieve.drop("no event", column.is_empty()[column.places])
    for place in np.flatnonzero(weights == 0):
        sieve.drop(f"the event {events[place]!r} has the weight 0", column.places == place)
    for place in np.flatnonzero(weights < 0):
        reason = f"the event {events[place]!r} has a negative weight"
        sieve.drop(reason, column.places == place, Signal.REJECTION)
    counts = np.bincount(column.places[sieve.kept], minlength=len(events)) * np.isnan(weights)
    for place in np.argsort(-counts, kind="stable")[: min(_EVENTS_NAMED, (counts > 0).sum())]:
        reason = f"the event {events[place]!r:.80} is not in --event_weights"
        sieve.drop(reason, column.places == place)
    sieve.drop("other events that are not in --event_weights", np.isnan(weights)[column.places])
    return weights[column.places]


def _point_out_events(sieve: Sieve, column: Column) -> None:
    counts = np.bincount(column.places[sieve.kept], minlength=len(column.texts))
    counts[column.is_empty()] = 0
    if found := np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
        events = name_some(column.texts.take(found).to_pylist(), _EVENTS_NAMED)
        sieve.table.notes.append(
            f"Every event in {column.name} counts alike, as a positive: {events}. Weigh them "
            "with --event_weights, where 0 drops an event and -1 marks the item as only seen."
        )


def _point_out_returns(sieve: Sieve, column: Column) -> None:
    if count := (sieve.kept & (parse_amounts(column.cells()) <= 0)[column.places]).sum():
        sieve.table.notes.append(
            f"{count:,} row(s) with {column.name} at or below zero, as in a return, count like any "
            f"other. --weight_column={column.name} nets the returns, and weighs the rest."
        )
