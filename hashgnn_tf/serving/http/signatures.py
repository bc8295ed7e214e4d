"""What can be asked. A further query is a function and a row of `SIGNATURES`."""

import collections
import dataclasses
from collections.abc import Callable
from typing import Any

from hashgnn_tf.search.ranker import CANDIDATES
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.search.results import Recommendations
from hashgnn_tf.serving.http.tensors import BOOL, FLOAT, INT32, STRING, Tensor

Columns = dict[str, list[Any]]  # For each tensor's name, a value for each row of the batch.
Options = dict[str, Any]

DEFAULT = "serving_default"
# Keywords of the queries, which a request may give once for all its rows.
OPTIONS = {
    "search": Tensor(STRING, 0),
    "candidates": Tensor(INT32, 0),
    "allow": Tensor(STRING, 1),
    "block": Tensor(STRING, 1),
    "include_seen": Tensor(BOOL, 0),
}


@dataclasses.dataclass(frozen=True, eq=False)
class Signature:
    """A query.

    Attributes:
        inputs: Its tensors. A scalar reaches `answer` repeated for each row.
        outputs: The same for its results. `answer` need not pad them.
        answer: A row's result must not depend on the other rows, since the rows of several
            requests are answered together, and those of a large request in parts.
        options: Which of `OPTIONS` it takes.
    """

    inputs: dict[str, Tensor]
    outputs: dict[str, Tensor]
    answer: Callable[[Recommender, Columns, Options], Columns]
    options: tuple[str, ...] = tuple(OPTIONS)


def _for_users(model: Recommender, rows: Columns, options: Options) -> Columns:
    return _ranked(model.recommend, rows["user_id"], rows["k"], options)


def _from_history(model: Recommender, rows: Columns, options: Options) -> Columns:
    histories = [list(filter(None, history)) for history in rows["item_id"]]
    return _ranked(model.recommend_from_history, histories, rows["k"], options)


def _similar_items(model: Recommender, rows: Columns, options: Options) -> Columns:
    return _ranked(model.similar_items, rows["item_id"], rows["k"], options)


def _recommend(model: Recommender, rows: Columns, options: Options) -> Columns:
    blocks = [set(block) - {""} for block in rows["block"]]
    depths = [k + len(block) for k, block in zip(rows["k"], blocks, strict=True)]
    found = _ranked(model.recommend, rows["user_id"], depths, options)
    for row, (k, block) in enumerate(zip(rows["k"], blocks, strict=True)):
        if block:
            items = found["item_id"][row]
            kept = [place for place, item in enumerate(items) if item not in block][:k]
            found["item_id"][row] = [items[place] for place in kept]
            found["score"][row] = found["score"][row][kept]
    return found


def _ranked(
    query: Callable[..., Recommendations], subjects: list[Any], ks: list[int], options: Options
) -> Columns:
    """Each subject's own k best."""
    if min(ks) == max(ks):
        found = query(subjects, ks[0], **options)
        return {"item_id": found, "score": found.scores, "known": found.known}
    # A k above the candidates widens the search, so such a row must not share it with others.
    rows_by_width = collections.defaultdict(list)
    for row, k in enumerate(ks):
        rows_by_width[max(k, options.get("candidates", CANDIDATES))].append(row)
    results: Columns = {name: [None] * len(ks) for name in _RANKING}
    for rows in rows_by_width.values():
        found = query([subjects[row] for row in rows], max(ks[row] for row in rows), **options)
        for row, items, scores, known in zip(rows, found, found.scores, found.known, strict=True):
            results["item_id"][row], results["score"][row] = items[: ks[row]], scores[: ks[row]]
            results["known"][row] = known
    return results


_IDS, _ID_LISTS, _K = Tensor(STRING, 1), Tensor(STRING, 2), Tensor(INT32, 0)
_RANKING = {"item_id": _ID_LISTS, "score": Tensor(FLOAT, 2), "known": Tensor(BOOL, 1)}

SIGNATURES = {
    DEFAULT: Signature({"user_id": _IDS, "k": _K}, _RANKING, _for_users),
    "from_history": Signature({"item_id": _ID_LISTS, "k": _K}, _RANKING, _from_history),
    "recommend": Signature(
        {"user_id": _IDS, "k": Tensor(INT32, 1), "block": _ID_LISTS}, _RANKING, _recommend
    ),
    "similar_items": Signature(
        {"item_id": _IDS, "k": _K},
        _RANKING,
        _similar_items,
        ("search", "candidates", "allow", "block"),
    ),
}
