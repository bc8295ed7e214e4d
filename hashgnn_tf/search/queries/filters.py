"""`Filters`: allow-lists and block-lists, for all queries or for each, as row numbers."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hashgnn_tf.data.ids import IdMap, as_ids
from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.errors import InputError, UnknownIdWarning
from hashgnn_tf.runtime.progress import name_some
from hashgnn_tf.search.ranking.request import Request, Shortlists

Ids = Iterable[str | int]
Listed = Ids | Iterable[Ids | None] | Mapping[Any, Ids | None] | None


class _Lists(NamedTuple):
    """Lists of rows, and the one for each query: by the query's id, or in their order."""

    rows: Ragged
    places: dict[str, int] | np.ndarray

    def of(self, name: str, queries: list[str], first: int, total: int) -> Shortlists:
        if isinstance(self.places, dict):
            places = np.array([self.places.get(query, -1) for query in queries], np.int64)
        elif len(self.places) == total:
            places = self.places[first : first + len(queries)]
        else:
            raise InputError(
                f"{name} must have one list for each of the {total:,} queries, or be a "
                f"dict by id. It has {len(self.places):,}."
            )
        return Shortlists(self.rows.take(places), places >= 0)


class Filters:
    """Reads `allow` and `block` once, for any number of batches.

    Args:
        ids: Those that may come back.
        noun: What they are: "items" or "users".
        allow: As for `Recommender.recommend`.
        block: The same.
        allowed: A mask that holds besides; it is not changed.
    """

    def __init__(
        self, ids: IdMap, noun: str, allow: Listed, block: Listed, allowed: np.ndarray | None
    ) -> None:
        self._ids, self._noun, self._allowed = ids, noun, allowed
        self._allow, self._block = self._read("allow", allow), self._read("block", block)

    def apply(
        self, request: Request, queries: list[str], first: int = 0, total: int | None = None
    ) -> Request:
        """Puts the filters into a request.

        Args:
            request: The request without them.
            queries: The ids of the batch's queries.
            first: The place of its first query among all.
            total: The number of all queries, if this batch is only a part of them.

        Returns:
            The request for this batch.
        """
        batch = queries, first, len(queries) if total is None else total
        return request._replace(
            allowed=self._allowed,
            blocked=None if self._block is None else self._block.of("block", *batch).rows,
            shortlists=None if self._allow is None else self._allow.of("allow", *batch),
        )

    def _read(self, name: str, given: Listed) -> _Lists | None:
        """Narrows the mask by what holds for every query, and returns what holds for each."""
        if given is None:
            return None
        common, own, keys = _split(name, given)
        lists = [as_ids(name, () if one is None else one) for one in (common, *own)]
        ids = [one for listed in lists for one in listed]
        rows = self._ids.rows(ids)
        warn_unknown(f"Unknown {self._noun} in the {name} list are ignored", ids, rows >= 0, 6)
        owners = np.repeat(np.arange(len(lists)), [len(listed) for listed in lists])
        if common is not None:
            mask = np.full(len(self._ids), name == "block")
            mask[rows[(rows >= 0) & (owners == 0)]] = name == "allow"
            self._allowed = mask if self._allowed is None else mask & self._allowed
        if not own:
            return None
        places = [-1 if one is None else place for place, one in enumerate(own, 1)]
        return _Lists(
            Ragged.from_pairs(owners[rows >= 0], rows[rows >= 0], len(lists)),
            np.array(places) if keys is None else dict(zip(keys, places, strict=True)),
        )


def _split(name: str, given: Any) -> tuple[Any, list[Any], list[str] | None]:
    """The list for every query, the lists for each, and the ids of their queries if given."""
    if isinstance(given, Mapping):
        if not given:
            return [], [], None
        for key, value in given.items():
            if value is not None and not _is_list(value):
                raise InputError(
                    f"A dict as {name} must hold a list of ids for each query, as in "
                    f"{{'u1': ['i3']}}. Received: {{{key!r:.80}: {value!r:.80}}}. If its keys are "
                    f"the ids that you mean, pass list({name})."
                )
        own = {key: value for key, value in given.items() if key is not None}
        return given.get(None), list(own.values()), as_ids(f"The keys of {name}", own.keys())
    if not _is_list(given):
        return given, [], None
    entries = list(given)
    if entries and (entries[0] is None or _is_list(entries[0])):
        return None, entries, None
    return entries, [], None


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def warn_unknown(
    consequence: str, ids: list[str], known: Sequence[bool] | np.ndarray, stacklevel: int = 3
) -> None:
    """Gives an `UnknownIdWarning` if any id is not known.

    Args:
        consequence: What the message starts with.
        ids: The ids.
        known: Whether each is known.
        stacklevel: As for `warnings.warn`.
    """
    if np.count_nonzero(known) < len(known):
        unknown = dict.fromkeys(ids[place] for place in np.flatnonzero(np.logical_not(known)))
        warnings.warn(f"{consequence}: {name_some(list(unknown))}.", UnknownIdWarning, stacklevel)
