"""Which column holds the user, the item, the rating and the time."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from hashgnn_tf.data.reading.options import ReadOptions
from hashgnn_tf.errors import InputError
from hashgnn_tf.progress import name_some

ROLES = ("user", "item", "rating", "time")
NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?([T ].*)?|\d\d?[-/.]\d\d?[-/.]\d{4}([T ,].*)?")
_UNIX_TIME = re.compile(r"([6-9]\d{8}|[12]\d{9})(\d{3}){0,3}([.,]\d+)?")
_RATING = re.compile(r"(\d|10)([.,]\d+)?")
_LIST = re.compile(r"[A-Za-z_]*\d+([ ,;|]+[A-Za-z_]*\d+){2,}")
SAMPLE_ROWS = 1000  # How many rows are looked at to choose a layout and columns.


# For each role, groups of names from the surest down. Two columns in one group are ambiguous,
# unless they are forms of one name: `product_id` is a surer sign than `product`.
_NAMES = {
    "user": (
        "user uid usr customer cust client visitor member reviewer buyer shopper listener viewer "
        "reader player person subscriber",
        "u account session",
    ),
    "item": (
        "item iid product prod movie film sku asin isbn article book song track video game "
        "business venue poi news pin listing anime recipe",
        "i stock place location content app artist page post",
        "title",
    ),
    "rating": ("rating rate stars bookrating", "score overall"),
    "time": (
        "timestamp ts datetime unixtime eventtime eventtimestamp timestampms",
        "date createdat eventdate invoicedate orderdate unixreviewtime tdat",
        "time day",
    ),
}
_ID_ENDINGS = ("id", "ids", "idx", "key", "no", "number", "code", "uuid")


def _plain(name: str) -> str:
    """A name without case, punctuation or RecBole's type suffix."""
    name = re.sub(r":(token|float)$", "", unicodedata.normalize("NFKC", name).strip())
    return re.sub(r"[\W_]+", "", name).casefold()


def _matches(role: str, names: Sequence[str]) -> list[int]:
    plain = [_plain(name) for name in names]

    def places(stem: str, endings: Sequence[str]) -> list[int]:
        wanted = {stem + ending for ending in endings}
        return [place for place, name in enumerate(plain) if name in wanted]

    endings = _ID_ENDINGS if role in ("user", "item") else ()
    for stems in map(str.split, _NAMES[role]):
        found = [p for stem in stems for p in places(stem, endings) or places(stem, ("", "s"))]
        if found := found or [p for stem in stems for p in places(stem, ["name"])]:
            return sorted(set(found))
    return []


def id_places(role: str, names: Sequence[str]) -> list[int]:
    """Where a table about users, or about items, may have its ids."""
    plain = [_plain(name) for name in names]
    # The less sure names, such as an item's artist, are here more likely to be attributes.
    stems = _NAMES[role][0].split()
    ids = {stem + ending for stem in stems for ending in _ID_ENDINGS}
    for wanted in (ids, _ID_ENDINGS[:2], stems):
        if found := [place for place, name in enumerate(plain) if name in wanted]:
            return found
    return []


def roles_named(row: Sequence[str], options: ReadOptions) -> set[str]:
    """The roles that a row has a column name for: evidence that it is a header."""
    row = [cell for cell in row[:1000] if len(cell) < 200 and not is_value(cell)]
    plain = {_plain(cell) for cell in row} - {""}
    return {r for r in ROLES if _plain(options.column(r) or "") in plain or _matches(r, row)}


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, as few column names are."""
    return bool(NUMBER.fullmatch(cell.strip()) or _DATE.fullmatch(cell.strip()))


def _mostly(cells: Sequence[str], *patterns: re.Pattern[str]) -> bool:
    fits = sum(any(pattern.fullmatch(cell.strip()) for pattern in patterns) for cell in cells)
    return fits > 0.8 * len(cells)


def hold_times(cells: Sequence[str]) -> bool:
    return _mostly(cells, _DATE, _UNIX_TIME)


def hold_ratings(cells: Sequence[str]) -> bool:
    return _mostly(cells, _RATING)


def are_lists(cells: Sequence[str]) -> bool:
    return _mostly(cells, _LIST)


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
            if role in ("user", "item") and self._names is not None:
                doubt += " If that row is no header, give --noheader or --skip_lines."
        if role in ("user", "item"):
            raise InputError(doubt)
        self.doubts[role] = doubt

    def _by_values(self, role: str, sample: Sequence[Sequence[str]]) -> list[int]:
        cells = list(zip(*sample, strict=True))
        free = [place for place in range(self._width) if place not in self.places.values()]
        if role == "time":
            return [place for place in free if hold_times(cells[place])]
        if role == "rating":
            return [2] if self._width in (3, 4) and _mostly(cells[2], NUMBER) else []
        if self._width > 2 and (held := _instead_of_ids(cells[free[0]], cells[-1], cells[2])):
            raise InputError(
                f"There is no header, and column {free[0] + 1} holds {held} where the {role} "
                "should be. Give the positions with --user_column and --item_column."
            )
        return free[:1]


def _instead_of_ids(cells: Sequence[str], last: Sequence[str], third: Sequence[str]) -> str | None:
    """What a column holds, if that is not ids. A rating or time further right explains it away."""
    if _mostly(cells, _DATE):
        return "dates"
    if len(cells) < 5 or hold_ratings(third) or not all(cell.isdecimal() for cell in cells):
        return None
    steps = np.diff([float(cell) for cell in cells])
    if hold_times(cells) and not hold_times(last) and steps.min() >= 0 and steps.mean() > 0:
        return "rising Unix times"
    return (
        "row numbers"
        if cells[0] in ("0", "1") and (steps == 1).all() and not hold_times(third)
        else None
    )
