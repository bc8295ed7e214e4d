"""Which runs each table and figure needs."""

import dataclasses
from typing import Any

TITLES = {
    "movielens": "MovieLens-1M",
    "gowalla": "Gowalla",
    "pinterest": "Pinterest",
    "pinterest-subset": "Pinterest (a subset)",
    "demo": "demo (generated)",
}
HASHING = ("lsh", "hashgnn_sp", "hash_gumb", "hash_ste", "hashnet", "hashgnn_nr", "hashgnn")
CONTINUOUS = ("mf", "pte", "bine", "graphsage")
FOR_SCALE = ("popular", "als")
SEARCHES = ("continuous", "hierarchical", "hamming")
LIST_LENGTHS = (10, 20, 30, 50, 75, 100)
SEEDS = (0, 1, 2)
SWEEPS: dict[str, tuple[float, ...]] = {
    "fixed_p": (1.0, 0.8, 0.6, 0.4, 0.2, 0.0),
    "ranking_weight": (0.0, 0.1, 0.3, 0.5, 0.7, 1.0),
    "negatives": (1, 3, 5, 10, 25),
    "bits": (8, 16, 32, 64, 128),
}
STATISTICS, SEARCH_TIMES = "statistics", "search times"


@dataclasses.dataclass(frozen=True)
class Run:
    """A method at 32 bits with `variant`, then the settings tuned for that, then `changes`."""

    method: str
    variant: tuple[tuple[str, Any], ...] = ()
    changes: tuple[tuple[str, Any], ...] = ()

    def but(self, **changes: Any) -> "Run":
        # Seed 0 is the default, and must not make a second name for the same run.
        kept = [pair for pair in changes.items() if pair != ("seed", 0)]
        return Run(self.method, self.variant, (*self.changes, *kept))

    def seeds(self) -> list["Run"]:
        return [self.but(seed=seed) for seed in SEEDS]

    @property
    def name(self) -> str:
        return " ".join(
            [self.method, *(f"{name}={value}" for name, value in (*self.variant, *self.changes))]
        )


GUIDED, PLAIN = Run("hashgnn"), Run("hash_ste")
GUIDED_UNRANKED, PLAIN_UNRANKED = Run("hashgnn_nr"), Run("hash_ste", (("ranking_weight", 0.0),))
STUDIED = {
    "guided": GUIDED,
    "plain": PLAIN,
    "guided, no ranking loss": GUIDED_UNRANKED,
    "plain, no ranking loss": PLAIN_UNRANKED,
}


def sweep(setting: str) -> dict[float, Run]:
    return {value: GUIDED.but(**{setting: value}) for value in SWEEPS[setting]}


@dataclasses.dataclass(frozen=True)
class Part:
    """A table or figure: its runs, on every data set or only on the first."""

    runs: tuple[Run, ...] = ()
    everywhere: bool = True


PARTS = {
    "table1": Part(),
    "table2": Part(tuple(map(Run, (*reversed(HASHING), *CONTINUOUS, *FOR_SCALE)))),
    "table4": Part((GUIDED,)),
    "graphsage": Part(tuple(map(Run, ("graphsage", *HASHING)))),
    "hamming": Part(tuple(map(Run, HASHING))),
    "guidance": Part(tuple(one for run in STUDIED.values() for one in run.seeds()), False),
    "fixed_p": Part((GUIDED, *sweep("fixed_p").values()), False),
    "parameters": Part(
        tuple(run for name in SWEEPS if name != "fixed_p" for run in sweep(name).values()), False
    ),
}
