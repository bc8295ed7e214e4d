"""Text tables and adjacency lists."""

import itertools
from collections.abc import Iterable, Iterator

from hashgnn_tf.data.reading.columns import SAMPLE_ROWS
from hashgnn_tf.data.reading.dialect import BadQuotes, Row, is_blank, is_comment, usual_width
from hashgnn_tf.data.reading.sniff import detect
from hashgnn_tf.data.reading.table import Table
from hashgnn_tf.errors import InputError

_SAMPLE_CHARACTERS = 2**20


def read_delimited(lines: Iterator[str], table: Table) -> None:
    head = _head(lines, table.options.skip_lines or 0)
    dialect = detect(head, table.options)
    table.padded = True
    if dialect.skip_lines:
        table.notes.append(f"Skipped {dialect.skip_lines} line(s) above the data.")
    if not dialect.quotes:
        table.notes.append("Quotation marks are read as plain text.")
    rows = dialect.rows(itertools.chain(head, lines))
    names = next(rows)[1] if dialect.header else None
    if names and dialect.delimiter == " " and is_comment(names):
        names = names[1:]
    rows = _sound_rows(rows, table)
    if dialect.adjacency:
        table.notes.append("Read as adjacency lists: a user, then their items.")
        table.add_rows(_pairs(rows, table), {"user": 0, "item": 1})
        return

    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    if not sample:
        raise InputError("It holds no rows below its header.")
    width, _ = usual_width(len(cells) for _, cells in sample)
    if names is not None:
        names = names[:width] if is_blank(names[width:]) else names
        width = len(names)
    whole = [row for _, row in sample if len(row) == width]
    places = table.choose(names, whole, layout=f"Delimiter {dialect.delimiter!r}.")
    rows = _whole_rows(itertools.chain(sample, rows), width, names, table)
    table.add_rows(rows, places)


def _head(lines: Iterator[str], skipped: int) -> list[str]:
    head, size = list(itertools.islice(lines, skipped)), 0
    for line in itertools.islice(lines, SAMPLE_ROWS):
        head.append(line)
        size += len(line)
        if size > _SAMPLE_CHARACTERS and len(head) > skipped + 3:
            break
    return head


def _sound_rows(rows: Iterable[Row], table: Table) -> Iterator[Row]:
    for row in rows:
        number, cells = row
        if type(cells) is BadQuotes:
            table.bad_row(
                number, "its quotation marks do not pair up (--noquotes reads them as text)"
            )
        elif cells and cells[0] >= "&":  # Most rows: no blank or comment sorts this high.
            yield row
        elif is_blank(cells):
            table.drop("empty", [number])
        elif is_comment(cells):
            table.drop("a comment", [number])
        else:
            yield row


def _whole_rows(
    rows: Iterable[Row], width: int, names: list[str] | None, table: Table
) -> Iterator[Row]:
    for row in rows:
        number, cells = row
        if cells == names:
            table.drop("a repeat of the header", [number])
        elif len(cells) == width or (len(cells) > width and is_blank(cells[width:])):
            yield row
        else:
            table.bad_row(number, f"it has {len(cells)} field(s), not {width}: {cells!r:.120}")


def _pairs(rows: Iterable[Row], table: Table) -> Iterator[Row]:
    for number, (user, *items) in rows:
        items = [item for item in items if item]
        if not items:
            table.drop("a user without items", [number])
        for item in items:
            yield number, [user, item]
