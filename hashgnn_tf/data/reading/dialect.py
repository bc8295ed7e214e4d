"""Works out, from its first lines, how a text file lays out its rows."""

import collections
import csv
import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from hashgnn_tf import limits
from hashgnn_tf.data.reading.columns import is_value, roles_named
from hashgnn_tf.data.reading.options import ReadOptions
from hashgnn_tf.errors import InputError

SAMPLE_LINES = 1000
_MOST_TITLE_LINES = 20
_DELIMITERS = ("\t", "::", ";", ",", "|", " ")  # An earlier one is less likely to be in a value.
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}

Row = tuple[int, list[str]]


class BadQuotes(list[str]):
    """Stands for a row whose quotation marks do not pair up."""


@dataclasses.dataclass(frozen=True)
class Dialect:
    """How to read a text file.

    Attributes:
        delimiter: A space stands for any run of spaces and tabs.
        spaced: Whether a space follows every delimiter, as in `a, b, c`.
        skip_lines: The lines above the header or first row.
        header: Whether the first row after those names the columns.
        adjacency: Whether a row is a user and then all their items.
    """

    delimiter: str
    spaced: bool = False
    skip_lines: int = 0
    header: bool = False
    adjacency: bool = False

    def rows(self, lines: Iterable[str]) -> Iterator[Row]:
        """Each row's first line number and its cells."""
        lines = itertools.islice(lines, self.skip_lines, None)
        number = self.skip_lines + 1
        if self.delimiter == " ":
            yield from enumerate(map(_split_on_spaces, lines), number)
        elif len(self.delimiter) > 1:
            yield from enumerate((x.rstrip("\r\n").split(self.delimiter) for x in lines), number)
        else:
            csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_LINE_CHARACTERS))
            reader = csv.reader(
                lines, delimiter=self.delimiter, skipinitialspace=self.spaced, strict=True
            )
            while True:
                try:
                    for cells in reader:
                        yield number, cells
                        number = self.skip_lines + reader.line_num + 1
                    return
                except csv.Error:
                    last = self.skip_lines + reader.line_num
                    yield from ((lost, BadQuotes('"')) for lost in range(number, last + 1))
                    number = last + 1


def _split_on_spaces(line: str) -> list[str]:
    if '"' not in line and line.isascii():
        return line.split()
    cells = re.findall(r'"((?:[^"]|"")*)"(?![^ \t\r\n])|([^ \t\r\n]+)', line)
    return [quoted.replace('""', '"') or bare for quoted, bare in cells]


def is_blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip(" \t\x1a")  # Old DOS programs end a file with Ctrl-Z.


def detect(lines: Sequence[str], options: ReadOptions) -> Dialect:
    """The dialect of a file that starts with `lines`, or an error that names the flag to set."""
    skip = options.skip_lines or 0
    delimiters: Sequence[str] = _DELIMITERS
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):  # Excel's own line.
        delimiters, skip = [declared[1]], max(skip, 1)
    if options.delimiter is not None:
        delimiters = [_DELIMITER_NAMES.get(options.delimiter, options.delimiter)]
    if is_blank([line.strip() for line in lines[skip:]]):
        raise InputError("It holds no rows.")

    candidates = [_sample(lines, delimiter, skip) for delimiter in delimiters]
    if options.header is not False:
        reach = 1 if options.skip_lines is not None else _MOST_TITLE_LINES
        for place, (dialect, rows) in itertools.product(range(reach), candidates):
            if place < len(rows) and _names_columns(rows[place:], dialect, options):
                adjacency = options.format == "adjacency"
                above = rows[place][0] - 1
                return dataclasses.replace(
                    dialect, skip_lines=above, header=True, adjacency=adjacency
                )
    shares = [_share_split(rows) for _, rows in candidates]
    if max(shares) == 0:
        raise InputError(
            "Found no delimiter: each row needs a user and an item. Name it with --delimiter."
        )
    fitting = (
        c for c, share in zip(candidates, shares, strict=True) if share >= 0.75 * max(shares)
    )
    return _without_known_header(*next(fitting), options)


def _sample(lines: Sequence[str], delimiter: str, skip: int) -> tuple[Dialect, list[Row]]:
    split = [line for line in lines[skip:] if delimiter in line and line.strip(delimiter + " \r\n")]
    spaced = sum(delimiter + " " in line for line in split) > 0.9 * len(split) and all(
        line.count(delimiter + " ") * 2 > line.rstrip().rstrip(delimiter).count(delimiter)
        for line in split[len(split) // 2 :]
    )
    dialect = Dialect(delimiter, spaced, skip)
    return dialect, [row for row in dialect.rows(lines) if not is_blank(row[1])]


def _share_split(rows: Sequence[Row]) -> float:
    return sum(len(cells) > 1 for _, cells in rows) / max(1, len(rows))


def _usual_width(rows: Sequence[Row]) -> tuple[int, float]:
    widths = collections.Counter(len(cells) for _, cells in rows)
    width, count = max(widths.items(), key=lambda entry: (entry[1], entry[0]))
    return width, count / len(rows)


def _names_columns(rows: Sequence[Row], dialect: Dialect, options: ReadOptions) -> bool:
    """Whether the first of `rows` is a header that fits the rest, and not a title or data."""
    cells, body = rows[0][1], rows[1:]
    if roles_named(cells, options) < 2 or any(map(is_value, cells)):
        return False
    if not body or options.format == "adjacency":
        return True
    if dialect.delimiter == " ":  # Any title has spaces, and may well say "user" and "item".
        return _usual_width(body)[0] == len(cells) and roles_named(body[0][1], options) < 2
    return _share_split(body) >= 0.5


def _without_known_header(dialect: Dialect, rows: list[Row], options: ReadOptions) -> Dialect:
    if options.skip_lines is None:
        rows = rows[_title_rows(rows) :]
    adjacency = _is_adjacency(dialect, rows, options)
    header = options.header
    if header is None:
        first, body = rows[0][1], [cells for _, cells in rows[1:]]
        named = not adjacency and roles_named(first, options) > 0 and not any(map(is_value, first))
        header = named or _differs_in_kind(first, body)
    return dataclasses.replace(
        dialect, skip_lines=rows[0][0] - 1, header=header, adjacency=adjacency
    )


def _title_rows(rows: Sequence[Row]) -> int:
    """How many leading rows are comments, or a lone cell of prose."""
    for count, (_, cells) in enumerate(rows[:_MOST_TITLE_LINES]):
        filled = [cell.strip() for cell in cells if cell.strip()]
        comment = filled[0].startswith("#") and not rows[-1][1][0].startswith("#")
        if not comment and not (len(filled) == 1 and " " in filled[0]):
            return count
    return 0


def _differs_in_kind(first: Sequence[str], body: Sequence[Sequence[str]]) -> bool:
    """Whether a row is all words, above a column that is all numbers or has digits throughout."""
    if not body or any(is_value(cell) for cell in first):
        return False
    return any(
        len(body) >= (1 if is_value(body[0][place]) else 20)
        and not re.search(r"\d", name)
        and all(re.search(r"\d", cells[place]) for cells in body if place < len(cells))
        for place, name in enumerate(first[: len(body[0])])
    )


def _is_adjacency(dialect: Dialect, rows: Sequence[Row], options: ReadOptions) -> bool:
    if options.format is not None:
        return options.format == "adjacency"
    if options.header or options.column("user") or options.column("item"):
        return False
    width, share = _usual_width(rows)
    firsts = {cells[0] for _, cells in rows}
    if (len(firsts) < len(rows) and share > 0.5) or (width <= 2 and share == 1):
        return False
    if (dialect.delimiter == " " and share < 1) or (dialect.delimiter == "\t" and share <= 0.5):
        return True
    if dialect.delimiter == " " or (share <= 0.5 and len(rows) > 4):
        raise InputError(
            "Cannot tell whether a row is one interaction or a user with all their items. Say "
            "which with --format=table or --format=adjacency."
        )
    return False
