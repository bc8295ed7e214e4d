"""The whole query beside approximate float indexes: recall against queries a second, for the top 20
unseen items. The peers search the run's own embeddings, alone and then with our ranker."""

import dataclasses
import functools
import sys
from collections.abc import Callable
from typing import Any

import faiss
import numpy as np
from support.measuring import Results, best_time, run_name
from support.query_cases import QueryCases, next_item_cases, user_cases
from support.query_peers import PEERS, Search, best_unseen, with_bias

from hashgnn_tf import Recommender, limits, read_interactions
from hashgnn_tf.cli.command import Command
from hashgnn_tf.data.datasets import load_split
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.evaluation.metrics import find_hits
from hashgnn_tf.runtime import threads
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.search.ranking.ranker import parts_of
from hashgnn_tf.search.ranking.request import Request
from hashgnn_tf.search.ranking.scorer import Scorer
from hashgnn_tf.settings import check_choice, setting, switch

K = 20
_CANDIDATES = (20, 30, 50, 100, 200, 500)
_SHARES = (0.9, 0.95, 0.98, 0.99)  # Of the exact recall, where speeds are compared.
_RANKED = "ranked "  # Starts the name of a peer's point whose candidates our ranker has scored.
_SINGLE_QUERIES = 2000
Curve = dict[str, dict[str, float]]


@dataclasses.dataclass(frozen=True)
class QueryFlags:
    dataset: str = setting("gowalla", "The data set that the run was trained on.")
    split: str = setting("standard", "How it was split.")
    seed: int = setting(0, "The seed of the split.")
    part: str = setting("test", "What is held out of the run: test or validation.")
    held_out: str | None = setting(None, "A log of pairs that the run lacks, in place of those.")
    next_item: bool = switch(False, "Ask for each held-out row from the rows before it.")
    data_dir: str | None = setting(None, "Where the data sets are.")
    users: int = setting(6000, "How many queries to sample.")
    repeats: int = setting(3, "The best of this many timings counts.")
    least_seconds: float = setting(0.0, "Each timing is also repeated for this long.")
    peers: str = setting(",".join(PEERS), "What to measure beside ours and flat, as a,b.")
    out: str = setting("runs/query.json", "The results file, which is resumed.")


class Trial:
    """Times the ways to answer a sample of queries. The peers get the queries' vectors for free."""

    def __init__(self, model: Recommender, cases: QueryCases, flags: QueryFlags) -> None:
        self._model, self._cases, self._queries = model, cases, cases.queries()
        self._repeats = limits.check_integer("repeats", flags.repeats, 1)
        self._time = functools.partial(best_time, least_seconds=flags.least_seconds)

    def ours(self) -> Curve:
        def by(search: str) -> np.ndarray:
            return self._model.engine.rank(self._cases.queries(), Request(K, search))[0]

        searches = ("hamming", "asymmetric", "continuous")
        ways = {name: functools.partial(by, name) for name in searches}
        ways["default"] = functools.partial(self._cases.rank, K, None)
        ways |= {f"candidates={n}": functools.partial(self._cases.rank, K, n) for n in _CANDIDATES}
        for name in (*searches, "default"):  # Compiling is not timed.
            ways[name]()
        return {name: self._point(rank) for name, rank in ways.items()}

    def latency(self) -> dict[str, float]:
        """From ids to ids, through the library's public methods."""
        ask, subjects = self._cases.ask, self._cases.subjects
        some = subjects[:_SINGLE_QUERIES]
        single, _ = self._time(lambda: [ask([one], K) for one in some], self._repeats + 1)
        batch, _ = self._time(lambda: ask(subjects, K), self._repeats + 1)
        return {"single_us": single / len(some) * 1e6, "batch_us": batch / len(subjects) * 1e6}

    def peer(self, name: str) -> Curve:
        tables, scoring = self._model.tables, self._model.tables.scoring
        # Its other weights of popularity suit only a score with item-to-item terms.
        if scoring.neighbour_weight or scoring.job_weights:
            plain = dataclasses.replace(scoring, bias_weight=scoring.offset_weight, job_weights=())
            tables = dataclasses.replace(tables, scoring=plain)
        table, biases, seen = (
            tables.items.embeddings[:],
            Scorer.of(tables).biases,
            self._queries.seen,
        )
        items, vectors = with_bias(table, biases, self._queries.embeddings)
        self._ranked(lambda some, _: np.zeros((len(some), 1)), vectors, K)  # Compiles.
        curve = {}
        for settings, search in PEERS[name](items):
            curve[settings] = self._point(functools.partial(best_unseen, search, vectors, seen, K))
            for count in sorted({K, scoring.candidates_for(None, K)}) if name != "flat" else ():
                ranked = functools.partial(self._ranked, search, vectors, max(count, K))
                curve[f"{_RANKED}{settings},candidates={max(count, K)}"] = self._point(ranked)
        return curve

    def _ranked(self, search: Search, vectors: np.ndarray, count: int) -> np.ndarray:
        """Our ranker, with its item-to-item terms, on a peer's candidates."""
        queries = self._queries
        scorer = self._model.engine.ranker_at(1.0, queries.job).scorer
        nearest, inputs = best_unseen(search, vectors, queries.seen, count), scorer.inputs(queries)
        rows = np.empty((len(nearest), K), np.int64)

        def answer(part: slice) -> None:
            own = inputs.part(part)
            rows[part] = scorer.best(own, nearest[part], own.histories[:2], None, False, K)[0]

        threads.run_all(answer, parts_of(len(rows), count))
        return rows

    def _point(self, rank: Callable[[], np.ndarray]) -> dict[str, float]:
        (seconds, rows), relevant = self._time(rank, self._repeats), self._cases.relevant
        recalls = find_hits(rows, relevant).sum(axis=1) / relevant.lengths()
        return {"recall": float(recalls.mean()), "users_per_second": len(rows) / seconds}


def share_of(exact: dict[str, float], share: float) -> float:
    """Rounded as the results file rounds a recall, so that a table picks the same settings."""
    return round(share * exact["recall"], 4)


def fastest(curve: Curve, recall: float) -> tuple[float, str]:
    """The greatest speed among the points that reach a recall, and that point's name."""
    reaching = (name for name, point in curve.items() if point["recall"] >= recall)
    return max(((curve[name]["users_per_second"], name) for name in reaching), default=(0, "none"))


def speed_ups(ours: Curve, peers: dict[str, Curve]) -> dict[str, Any]:
    """Compares the fastest settings of both sides, where the peers have the embeddings alone."""
    [exact], points, rows = peers["flat"].values(), _points(peers, ranked=False), {}
    for share in _SHARES:
        recall = share_of(exact, share)
        (speed, name), (their_speed, their_name) = fastest(ours, recall), fastest(points, recall)
        rows[f"{share:.0%} of exact recall"] = {
            "recall": recall,
            "ours": name,
            "best_peer": their_name,
            "speed_up": speed / their_speed,
        }
    return rows


def default_speed_ups(ours: Curve, peers: dict[str, Curve]) -> dict[str, Any]:
    """Compares our default query with the fastest peer that has 99% of its own exact recall."""
    [flat], default, rows = peers["flat"].values(), ours["default"], {}
    for title, exact in (("embeddings alone", flat), ("with our ranker", ours["continuous"])):
        points = _points(peers, ranked=exact is not flat)
        speed, name = fastest(points, share_of(exact, _SHARES[-1]))
        if speed:
            rows[title] = {"exact_recall": exact["recall"], "best_peer": name, **points[name]}
            rows[title]["speed_up"] = default["users_per_second"] / speed
    return rows


def _points(peers: dict[str, Curve], ranked: bool) -> Curve:
    return {
        f"{peer} {name}": point
        for peer, curve in peers.items()
        for name, point in curve.items()
        if name.startswith(_RANKED) == ranked
    }


def _held_out(flags: QueryFlags) -> Interactions:
    if flags.held_out is not None:
        return read_interactions(flags.held_out)
    return getattr(load_split(flags.dataset, flags.split, flags.seed, flags.data_dir), flags.part)


def benchmark(folder: str, flags: QueryFlags) -> None:
    check_choice("part", flags.part, ("test", "validation"))
    names = list(dict.fromkeys(["flat", *filter(None, flags.peers.split(","))]))
    for name in names:
        check_choice("A peer", name, PEERS)
    faiss.omp_set_num_threads(threads.thread_count())
    results, model = Results(flags.out), Recommender.load(folder)
    count = limits.check_integer("users", flags.users, 1)
    cases = (next_item_cases if flags.next_item else user_cases)(model, _held_out(flags), count)
    trial = Trial(model, cases, flags)
    run = f"{run_name(folder)}, {flags.users} {flags.part} users, {threads.thread_count()} threads"

    ours, peers = results.measure(f"{run}, ours", trial.ours), {}
    results.measure(f"{run}, latency", trial.latency)
    for name in names:
        try:
            peers[name] = results.measure(f"{run}, {name}", trial.peer, name)
        except ImportError as error:
            logger.warning("Left out %s: %s", name, error)
    compared = speed_ups(ours, peers)
    results.add(f"{run}, speed-up", compared)
    for level, row in compared.items():
        print(f"{level}: {row['ours']} is {row['speed_up']:.2f} times {row['best_peer']}")
    results.add(f"{run}, default", by_default := default_speed_ups(ours, peers))
    for title, row in by_default.items():
        print(f"The default query is {row['speed_up']:.2f} times {row['best_peer']}, {title}")


if __name__ == "__main__":
    Command(
        name="python experiments/benchmark_query.py",
        arguments=("DIR",),
        summary=__doc__,
        example="python experiments/benchmark_query.py runs/gowalla/hashgnn_plus-64-standard-seed0",
        groups=(QueryFlags,),
        run=benchmark,
    ).main(sys.argv[1:])
