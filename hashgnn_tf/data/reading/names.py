"""The names that people give to columns."""

import re
import unicodedata
from collections.abc import Sequence

# For each role, groups of names from the surest down. Two columns in one group are ambiguous,
# unless they are forms of one name: `product_id` is a surer sign than `product`.
_NAMES = {
    "user": (
        "user uid usr customer cust client visitor member reviewer buyer shopper listener viewer "
        "reader player person subscriber",
        "u account session",
        "email customeremail useremail",
    ),
    "item": (
        "item iid product prod movie film sku asin isbn article book song track video game "
        "business venue poi news pin listing anime recipe",
        "i stock place location content app artist page post",
        "parentasin lineitemsku",
        "title",
        "aid",
    ),
    "rating": ("rating rate stars bookrating", "score overall"),
    "time": (
        "timestamp ts datetime unixtime eventtime eventtimestamp timestampms",
        "date createdat eventdate invoicedate orderdate unixreviewtime tdat",
        "time day",
    ),
    "event": (
        "event eventtype eventname behavior behaviour behaviortype action actiontype",
        "type",
    ),
    "quantity": ("quantity qty lineitemquantity", "count playcount plays units amount weight"),
}
TOTALS = ("total", "totals", "grand total")  # What spreadsheets call the sum of the rest.
DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")


def _answers(stems: str) -> list[str]:
    return [start + stem for stem in stems.split() for start in ("", "is", "has", "was")]


# Labels, by what a 0 says: that the user did nothing, that they disliked it, or either.
ACTS = _answers("click clicked clicks clk interacted watched purchase purchased bought converted")
OPINIONS = [*_answers("like liked thumbsup thumbs votedup vote"), "isrecommended"]
# These are labels only if they hold nothing but 1, 0 and -1.
VAGUE_LABELS = _answers("target y relevant relevance positive feedback response interaction value")
_LABELS = ["label", "labels", *ACTS, *OPINIONS, *VAGUE_LABELS]
_ID_ENDINGS = ("id", "ids", "idx", "key", "no", "number", "code", "uuid")


def plain(name: str) -> str:
    """A name without case, punctuation or RecBole's type suffix."""
    name = re.sub(r":(token|float)$", "", unicodedata.normalize("NFKC", name).strip())
    return re.sub(r"[\W_]+", "", name).casefold()


def matches(role: str, names: Sequence[str]) -> list[int]:
    """The places of the surest names for a role."""
    spelt = [plain(name) for name in names]

    def places(stem: str, endings: Sequence[str]) -> list[int]:
        wanted = {stem + ending for ending in endings}
        return [place for place, name in enumerate(spelt) if name in wanted]

    endings = _ID_ENDINGS if role in ("user", "item") else ()
    for stems in map(str.split, _NAMES[role]):
        found = [p for stem in stems for p in places(stem, endings) or places(stem, ("", "s"))]
        if found := found or [p for stem in stems for p in places(stem, ["name"])]:
            return sorted(set(found))
    return []


def id_places(role: str, names: Sequence[str]) -> list[int]:
    """Where a table about users, or about items, may have its ids."""
    spelt = [plain(name) for name in names]
    # The less sure names, such as an item's artist, are here more likely to be attributes.
    stems = _NAMES[role][0].split()
    ids = {stem + ending for stem in stems for ending in _ID_ENDINGS}
    for wanted in (ids, _ID_ENDINGS[:2], stems):
        if found := [place for place, name in enumerate(spelt) if name in wanted]:
            return found
    return []


def label_places(names: Sequence[str]) -> list[int]:
    """The surest label, if there is one: a log of clicks may well record likes too."""
    spelt = [plain(name) for name in names]
    return [spelt.index(name) for name in _LABELS if name in spelt][:1]


def date_places(names: Sequence[str]) -> dict[str, int]:
    """The place of each of `DATE_PARTS`, if the date is spread over several columns."""
    spelt = [plain(name).removeprefix("date") for name in names]
    places = {part: spelt.index(part) for part in DATE_PARTS if part in spelt}
    return places if places.keys() >= set(DATE_PARTS[:3]) else {}
