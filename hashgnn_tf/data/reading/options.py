"""What a caller may say about a log. Each field is also a flag of the same name."""

import codecs
import dataclasses
import math
from numbers import Real

from hashgnn_tf import limits
from hashgnn_tf.errors import InputError
from hashgnn_tf.settings import check_choice, setting

FORMATS = ("table", "adjacency", "jsonl", "parquet")
_COLUMN = "a name, or a position from 1"


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Overrides for what the reader would detect, and filters. None means detect, or no filter."""

    user_column: str | None = setting(None, f"The user column: {_COLUMN}.")
    item_column: str | None = setting(None, f"The item column: {_COLUMN}.")
    rating_column: str | None = setting(None, f"The rating column: {_COLUMN}.")
    time_column: str | None = setting(None, f"The time column: {_COLUMN}.")
    format: str | None = setting(None, f"One of {', '.join(FORMATS)}.")
    delimiter: str | None = setting(None, "What separates the columns; 'tab' and 'space' work.")
    header: bool | None = setting(None, "Whether the first row names the columns.")
    quotes: bool | None = setting(None, "Whether quotation marks enclose cells.")
    skip_lines: int | None = setting(None, "Lines above the header or first row.")
    encoding: str | None = setting(None, "The text encoding, such as cp1251 or shift_jis.")
    time_format: str | None = setting(None, "A strptime format, such as %d/%m/%Y.")
    member: str | None = setting(None, "The file to read inside a zip archive.")
    skip_bad_rows: bool = setting(False, "Drop and count malformed rows instead of stopping.")
    min_rating: float | None = setting(None, "Keep rows rated at least this.")
    k_core: int | None = setting(None, "Keep users and items with at least this many pairs.")

    def __post_init__(self) -> None:
        check_choice("format", self.format, (None, *FORMATS))
        for name in ("skip_lines", "k_core"):
            if getattr(self, name) is not None:
                limits.check_integer(name, getattr(self, name), 0, 2**31)
        rating: object = self.min_rating
        if rating is not None and not (isinstance(rating, Real) and math.isfinite(rating)):
            raise InputError(f"min_rating must be a number. Received: {rating!r}")
        if self.delimiter is not None and (
            not self.delimiter or set(self.delimiter) & set('"\r\n')
        ):
            raise InputError(f"{self.delimiter!r} cannot be a delimiter.")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(
                f"{self.encoding!r} is not a text encoding that Python knows."
            ) from None

    def column(self, role: str) -> str | None:
        chosen = getattr(self, f"{role}_column")
        return None if chosen is None else str(chosen)
