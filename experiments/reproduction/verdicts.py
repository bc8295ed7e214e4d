"""The rule that turns comparisons into a verdict."""

import dataclasses
import math
import statistics
from collections.abc import Sequence

import scipy.stats

HOLDS, FAILS, OPEN = "holds", "does not hold", "cannot be told"
_CONFIDENCE = 0.95


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The claim that `high` is above `low`, each the values of one or more seeds.

    Attributes:
        noise: One run's standard deviation as a share of its value, for single values; None
            if it is not known.
    """

    data: str
    label: str
    high: Sequence[float]
    low: Sequence[float]
    noise: float | None = 0.0

    @property
    def lead(self) -> float:
        return statistics.mean(self.high) / max(statistics.mean(self.low), 1e-12) - 1

    def verdict(self) -> str:
        """A lead, or a lag, counts once it is outside the noise."""
        if len(self.high) > 1 and statistics.stdev(self.high) + statistics.stdev(self.low) > 0:
            clear = scipy.stats.ttest_ind(self.high, self.low).pvalue < 1 - _CONFIDENCE
        else:
            clear = self.noise is not None and abs(self.lead) > 2 * math.sqrt(2) * self.noise
        return OPEN if not clear else HOLDS if self.lead > 0 else FAILS

    def describe(self, with_data: bool) -> str:
        high, low = statistics.mean(self.high), statistics.mean(self.low)
        return f"{self.data}, " * with_data + f"{self.label}: {high:.3f} to {low:.3f}"


def judge(comparisons: Sequence[Comparison], mostly: bool = False) -> tuple[str, str, str]:
    """The verdict on all of them together, its data and its evidence.

    One clear exception refutes, unless the claim is only that they `mostly` hold.
    """
    verdicts = [one.verdict() for one in comparisons]
    needed = len(verdicts) // 2 + 1 if mostly else len(verdicts)
    possible = len(verdicts) - verdicts.count(FAILS)
    verdict = HOLDS if verdicts.count(HOLDS) >= needed else OPEN if possible >= needed else FAILS
    used = list(dict.fromkeys(one.data for one in comparisons))
    if len(comparisons) <= 2:
        evidence = "; ".join(one.describe(len(used) > 1) for one in comparisons)
    else:
        weakest = min(comparisons, key=lambda one: one.lead).describe(len(used) > 1)
        counts = "{} for, {} against, {} unclear".format(*map(verdicts.count, (HOLDS, FAILS, OPEN)))
        evidence = f"{counts}; the weakest is {weakest}"
    return verdict, ", ".join(used), evidence
