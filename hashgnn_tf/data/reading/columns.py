"""Which column holds the user, the item, the rating and the time."""

import re
import unicodedata
from collections.abc import Sequence

from hashgnn_tf.data.reading.options import ReadOptions
from hashgnn_tf.errors import InputError
from hashgnn_tf.progress import name_some

ROLES = ("user", "item", "rating", "time")
NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?([T ].*)?|\d\d?[-/.]\d\d?[-/.]\d{4}([T ,].*)?")
_UNIX_TIME = re.compile(r"\d{9,10}(\d{3}){0,3}([.,]\d+)?")


def _id_names(*tiers: str) -> list[set[str]]:
    """Each tier gives two: `product_id` is a surer sign than `product`."""
    endings = (("id", "ids", "idx", "key", "no", "number", "code", "uuid"), ("", "s", "name"))
    return [{n + end for n in tier.split() for end in ends} for tier in tiers for ends in endings]


# For each role, sets of names from the surest down. Two columns in one set are ambiguous.
_NAMES = {
    "user": _id_names(
        "user uid u usr customer cust client visitor member account reviewer buyer shopper "
        "listener viewer reader player person subscriber",
        "session",
    ),
    "item": _id_names(
        "item iid i product prod movie film sku asin isbn article book song track video game "
        "business venue place location poi content news app pin listing anime recipe",
        "stock artist page post title",
    ),
    "rating": [{"rating", "ratings", "rate", "stars", "bookrating"}, {"score", "overall"}],
    "time": [
        {"timestamp", "ts", "datetime", "unixtime", "eventtime", "eventtimestamp", "timestampms"},
        {"date", "createdat", "eventdate", "invoicedate", "orderdate", "unixreviewtime", "tdat"},
        {"time", "day"},
    ],
}


def _plain(name: str) -> str:
    """A name without case, punctuation or RecBole's type suffix."""
    name = re.sub(r":(token|float)(_seq)?$", "", unicodedata.normalize("NFKC", name).strip())
    return re.sub(r"[\W_]+", "", name).casefold()


def _matches(role: str, names: Sequence[str]) -> list[int]:
    plain = [_plain(name) for name in names]
    tiers = ([place for place, name in enumerate(plain) if name in tier] for tier in _NAMES[role])
    return next((places for places in tiers if places), [])


def roles_named(row: Sequence[str], options: ReadOptions) -> int:
    """How many roles a row has a column name for: evidence that it is a header."""
    row = [cell for cell in row[:1000] if len(cell) < 200]
    plain = {_plain(cell) for cell in row if not cell.strip().isdecimal()}
    return sum(
        _plain(options.column(role) or "?") in plain - {""} or bool(_matches(role, row))
        for role in ROLES
    )


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, as no column name is."""
    return bool(NUMBER.fullmatch(cell.strip()) or _DATE.fullmatch(cell.strip()))


class Columns:
    """The place of each role's column, counted from 0.

    Args:
        names: The header, or None if there is none.
        sample: The first rows, as text. Without a header, their values show the roles.
        options: Columns named here win.

    Attributes:
        places: The place of each role that has a column.
        doubts: For a rating or time that could be in several columns, how to settle it.
    """

    def __init__(
        self, names: Sequence[str] | None, sample: Sequence[Sequence[str]], options: ReadOptions
    ) -> None:
        self._names = names
        self._width = len(names) if names is not None else len(sample[0])
        self.places: dict[str, int] = {}
        self.doubts: dict[str, str] = {}
        for role in ROLES:
            if (given := options.column(role)) is not None:
                self.places[role] = self._place_of(role, given)
        if len(set(self.places.values())) < len(self.places):
            raise InputError(f"One column cannot have two roles: {self.describe()}")
        for role in ("user", "item", "time", "rating"):
            if role not in self.places:
                found = self._by_values(role, sample) if names is None else _matches(role, names)
                self._settle(role, [place for place in found if place not in self.places.values()])

    def describe(self) -> str:
        chosen = (f"{r} = {self._label(self.places[r])}" for r in ROLES if r in self.places)
        return (
            ("Columns: " if self._names else "No header. By position: ") + ", ".join(chosen) + "."
        )

    def _label(self, place: int) -> str:
        return repr(self._names[place]) if self._names else f"column {place + 1}"

    def _offer(self) -> str:
        if self._names is None:
            return f"there is no header, and the columns are 1 to {self._width}"
        return f"the columns are {name_some(self._names, 30)}"

    def _place_of(self, role: str, given: str) -> int:
        names = self._names or ()
        found = [place for place, name in enumerate(names) if name == given]
        if not found and given.isdecimal() and 1 <= int(given) <= self._width:
            return int(given) - 1
        found = found or [p for p, name in enumerate(names) if _plain(name) == _plain(given) != ""]
        if len(found) != 1:
            raise InputError(f"--{role}_column={given} does not name one column: {self._offer()}.")
        return found[0]

    def _settle(self, role: str, found: list[int]) -> None:
        if len(found) == 1:
            self.places[role] = found[0]
            return
        if found:
            either = " or ".join(self._label(place) for place in found)
            doubt = f"The {role} could be {either}. Choose with --{role}_column."
        else:
            doubt = f"Found no {role} column: {self._offer()}. Name it with --{role}_column."
        if role in ("user", "item"):
            raise InputError(doubt)
        self.doubts[role] = doubt

    def _by_values(self, role: str, sample: Sequence[Sequence[str]]) -> list[int]:
        def mostly(place: int, *patterns: re.Pattern[str]) -> bool:
            cells = [row[place].strip() for row in sample if place < len(row)]
            fits = sum(any(pattern.fullmatch(cell) for pattern in patterns) for cell in cells)
            return fits > 0.8 * len(cells)

        free = [place for place in range(self._width) if place not in self.places.values()]
        if role == "time":
            return [place for place in free if mostly(place, _DATE, _UNIX_TIME)]
        if role == "rating":
            return [2] if self._width in (3, 4) and mostly(2, NUMBER) else []
        if self._width > 2 and free and mostly(free[0], _DATE):
            raise InputError(
                f"There is no header, and column {free[0] + 1} holds dates where the {role} "
                "should be. Give the positions with --user_column and --item_column."
            )
        return free[:1]
