"""The few lines that a news site would write without a model: decayed counts of what is read."""

import collections

import numpy as np

_HALF_LIFE, _TREND_SHARE = 1800.0, 0.3


class Script:
    """Ranks by what followed the reader's last article, plus 0.3 of the trend, both as shares.

    An event is counted as 2 ** (its time / half-life), which leaves every share as decay would.
    That fits a float for three weeks on either side of `now`.
    """

    def __init__(self, items: list[str], now: float) -> None:
        self._items, self._now = np.array(items, object), now
        self._rows, self._trend = (
            {item: row for row, item in enumerate(items)},
            np.zeros(len(items)),
        )
        self._after: dict[int, dict[int, float]] = collections.defaultdict(dict)
        self._histories: dict[str, list[int]] = collections.defaultdict(list)

    def add(self, user: str, item: str, time: float) -> None:
        row, history = self._rows[item], self._histories[user]
        self._trend[row] += (weight := 2 ** ((time - self._now) / _HALF_LIFE))
        if history:
            after = self._after[history[-1]]
            after[row] = after.get(row, 0) + weight
        history.append(row)

    def recommend(self, user: str, k: int, follows: bool = True) -> list[str]:
        return self._best(self._histories[user], k, follows)

    def recommend_from_history(self, items: list[str], k: int) -> list[str]:
        return self._best([self._rows[item] for item in items], k, follows=True)

    def _best(self, history: list[int], k: int, follows: bool) -> list[str]:
        scores = _TREND_SHARE / self._trend.sum() * self._trend
        if follows and history and (after := self._after[history[-1]]):
            scores[[*after]] += np.array([*after.values()]) / sum(after.values())
        scores[history] = -1
        best = np.flatnonzero(scores > 0)
        best = best[np.argpartition(-scores[best], k)[:k]] if len(best) > k else best
        return self._items[best[np.argsort(-scores[best], kind="stable")]].tolist()
