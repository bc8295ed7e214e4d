"""`Table`: the rows of a log as text, whatever format they came from."""

import collections
import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa

from hashgnn_tf.data.reading.columns import NAMED_ROLES, Columns, Guess
from hashgnn_tf.data.reading.options import ReadOptions
from hashgnn_tf.data.reading.text_columns import Column, TextColumns
from hashgnn_tf.data.reading.values import join_date
from hashgnn_tf.errors import InputError

WARNING = "Warning:"  # Starts a note that is logged as one.
FROM_1904 = "The workbook counts its days from 1904."
PART_SHIFT = 40  # A row's number holds its part above this many bits, and its line below.
_CHUNK_ROWS = 2**16
_EXAMPLES = 3


class NoRowsError(InputError):
    """A file without rows: an error, unless it is one part of many."""


class Table:
    """Collects a column of text per role, where each row came from, and what was dropped.

    Args:
        options: The reading options.

    Attributes:
        rows: The rows so far.
        unit: What the row numbers count, such as "line" or "row".
        notes: What was chosen, a sentence each.
        doubts: Why the rating, time or event role has no column.
        guesses: How the user and the item were found, unless they were named.
        chosen: Each role's column: a name, or without a header a position from 1.
        inherited: The roles whose column is the one that a model stores.
        width: The number of columns.
        padded: Whether spaces around a cell may be layout, as in a text file.
        is_matrix: Whether the ratings are a matrix's cells, of which only those above zero count.
        guessed: Whether the text's encoding is a guess.
        shown: What these rows or the model's log have shown, and a few later rows may not:
            `day_first`, `zero_is_no`, `user_na_is_none` and `item_na_is_none`.
    """

    def __init__(self, options: ReadOptions) -> None:
        self.options, self.unit = options, "line"
        self.notes: list[str] = []
        self.doubts = {r: f"The data has no {r} column." for r in ("rating", "time", "event")}
        self.padded = self.is_matrix = self.guessed = False
        self.guesses: dict[str, Guess] = {}
        self._names: dict[str, str] = {}
        self.chosen: dict[str, str | int] = {}
        self.inherited: set[str] = set()
        self.width = 0
        self.shown: dict[str, bool] = dict((options.stored or {}).get("shown", {}))
        self.rows = TextColumns()
        self._dropped: collections.Counter[tuple[str, str]] = collections.Counter()
        self._examples: dict[tuple[str, str], list[int]] = collections.defaultdict(list)
        self._parts, self._offset = [""], 0
        self._partition: Mapping[str, str] = {}
        self._constants: dict[str, str] = {}

    @contextlib.contextmanager
    def part(self, name: str, partition: Mapping[str, str]) -> Iterator[None]:
        """Takes one file of many, while the context is open. A file without rows is skipped.

        Args:
            name: What to call the file in a message.
            partition: The columns that the names of its folders give it.

        Raises:
            InputError: If reading the file fails. The message then starts with its name.
        """
        self._offset, self._partition = len(self._parts) << PART_SHIFT, partition
        self._parts.append(name)
        try:
            yield
        except NoRowsError:
            self.notes.append("Skipped the parts that hold no rows.")
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        self._offset, self._partition, self._constants = 0, {}, {}

    def columns(
        self,
        names: Sequence[str] | None,
        sample: Sequence[Sequence[str]] = (),
        aliases: Sequence[Sequence[str]] = (),
        peers: int = 1,
    ) -> Columns:
        """Finds the columns, preferring those of an earlier part and those that a model stores.

        Args:
            names: The header, or None if there is none.
            sample: The first rows, as text.
            aliases: As for `Columns`.
            peers: As for `Columns`.

        Returns:
            The columns. The table is not changed.
        """
        stored, width = self.options.stored or {}, len(sample[0] if names is None else names)
        preferred = {r: stored[f"{r}_column"] for r in NAMED_ROLES if stored.get(f"{r}_column")}
        if names is None and stored.get("column_count") != width:
            preferred = {}
        preferred |= self.chosen if names is not None or width == self.width else {}
        return Columns(names, sample, self.options, aliases, peers, preferred)

    def choose(
        self,
        names: Sequence[str] | None,
        sample: Sequence[Sequence[str]] = (),
        aliases: Sequence[Sequence[str]] = (),
        layout: str = "",
        peers: int = 1,
    ) -> dict[str, int]:
        """Finds the columns as `columns` does, and records the choice.

        Args:
            names: The header, or None if there is none.
            sample: The first rows, as text.
            aliases: As for `Columns`.
            layout: A sentence about the file's layout, for the notes.
            peers: As for `Columns`.

        Returns:
            The place of each role that the caller must add a column for.
        """
        width = len(sample[0] if names is None else names)
        extra = [name for name in self._partition if names is not None and name not in names]
        if names is not None and extra:
            aliases = [[*one, *[""] * len(extra)] for one in aliases or [names]]
            aliases, names = [*aliases, [*names, *extra]], [*names, *extra]
            sample = [[*row, *map(self._partition.__getitem__, extra)] for row in sample]
        columns = self.columns(names, sample, aliases, peers)
        self.notes += [f"{layout} {columns.describe()}".strip(), *columns.notes]
        self.doubts.update(columns.doubts)
        places = columns.places
        if not self.chosen:
            self.guesses, self.inherited, self.width = columns.guesses, columns.inherited, width
            self.chosen = {role: names[at] if names else at + 1 for role, at in places.items()}
        self._names.update({role: columns.label(place) for role, place in places.items()})
        self._constants = {
            role: self._partition[extra[at - width]] for role, at in places.items() if at >= width
        }
        return {role: place for role, place in places.items() if place < width}

    def prefer_rival(self, role: str) -> None:
        """Records that a role's rival has turned out to be its column.

        Args:
            role: "user" or "item".
        """
        rival = f"{role} rival"
        was, now = (f"{role} = {self._names[one]}" for one in (role, rival))
        self.notes[:] = [note.replace(was, now) for note in self.notes]
        self._names[role], self.chosen[role] = self._names[rival], self.chosen[rival]

    def same_column(self, role: str, other: str) -> bool:
        """Tells whether two roles have one column.

        Args:
            role: A role that has a column.
            other: Another role.

        Returns:
            True if they do.
        """
        return self._names.get(role) == self._names.get(other)

    def add_columns(self, columns: Mapping[str, pa.Array], numbers: np.ndarray) -> None:
        """Adds a batch of rows.

        Args:
            columns: The values of each role.
            numbers: The number of each row in its file.
        """
        constants = {role: pa.repeat(text, len(numbers)) for role, text in self._constants.items()}
        chunk = {
            role: values.cast(pa.large_string()).fill_null("")
            for role, values in {**columns, **constants}.items()
        }
        self.rows.add(join_date(chunk), numbers + self._offset)

    def add_rows(
        self, rows: Iterable[tuple[int, Sequence[str]]], places: Mapping[str, int]
    ) -> None:
        """Adds rows a chunk at a time, since Python strings take many times Arrow's memory.

        Args:
            rows: Each row's number in its file, and its cells.
            places: The place of each role among the cells.
        """
        numbers: list[int] = []
        cells: dict[str, list[str]] = {role: [] for role in places}
        takers = [(cells[role].append, place) for role, place in places.items()]

        def flush() -> None:
            arrays = {role: pa.array(cells[role], pa.large_string()) for role in cells}
            self.add_columns(arrays, np.array(numbers, np.int64))
            numbers.clear()
            for collected in cells.values():
                collected.clear()

        for number, row in rows:
            numbers.append(number)
            for take, place in takers:
                take(row[place])
            if len(numbers) == _CHUNK_ROWS:
                flush()
        flush()

    def has(self, role: str) -> bool:
        """Tells whether a role has a column.

        Args:
            role: Such as "user" or "time".

        Returns:
            True if it has one that has not been taken.
        """
        return self.rows.has(role)

    def take(self, role: str) -> Column:
        """Hands over a column, and frees its text.

        Args:
            role: Such as "user" or "time".

        Returns:
            The column. It is empty in the parts that lack it.
        """
        return self.rows.take(role, self._names.get(role, f"the {role}"))

    def where(self, number: int) -> str:
        """Says where a row came from.

        Args:
            number: The row's number.

        Returns:
            Words such as "Line 7", which can start a sentence.
        """
        return f"{self.unit.capitalize()} {self._place(number)}"

    def drop(
        self, reason: str, numbers: Sequence[int] | np.ndarray, fate: str = "Dropped {}"
    ) -> None:
        """Counts rows for the notes.

        Args:
            reason: What is the matter with them.
            numbers: The rows' numbers.
            fate: What was done, with `{}` for the count of rows.
        """
        if len(numbers):
            self._dropped[reason, fate] += len(numbers)
            if len(examples := self._examples[reason, fate]) < _EXAMPLES:
                examples += [one + self._offset for one in numbers[: _EXAMPLES - len(examples)]]

    def bad_row(self, number: int, problem: str) -> None:
        """Counts a malformed row, if such rows may be skipped.

        Args:
            number: The row's number.
            problem: What is the matter with it.

        Raises:
            InputError: If the options do not say `skip_bad_rows`.
        """
        if not self.options.skip_bad_rows:
            raise InputError(
                f"{self.where(number)}: {problem}. Mend it, or drop such rows with --skip_bad_rows."
            )
        self.drop("malformed", [number])

    def report(self) -> list[str]:
        """Returns the notes, and then a sentence for each reason for which rows were counted."""
        notes = list(dict.fromkeys(self.notes))
        for (reason, fate), count in self._dropped.items():
            rows = fate.format(f"{count:,} row{'s' * (count != 1)}")
            places = ", ".join(map(self._place, self._examples[reason, fate]))
            notes.append(f"{rows}: {reason} ({self.unit} {places}{', ...' * (count > _EXAMPLES)}).")
        return notes

    def _place(self, number: int) -> str:
        part, line = divmod(int(number), 1 << PART_SHIFT)
        return f"{line} of {self._parts[part]}" if part else str(line)
