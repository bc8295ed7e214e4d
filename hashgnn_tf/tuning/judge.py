"""`Judge`: scores one trained model on the validation part."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.ragged import Ragged, starts_of
from hashgnn_tf.data.sides import ITEM, USER
from hashgnn_tf.encoding.vectors import Outputs
from hashgnn_tf.runtime import scratch
from hashgnn_tf.search.model.codes import unpack_signs
from hashgnn_tf.search.model.encoding import with_interests
from hashgnn_tf.search.model.queries import Queries
from hashgnn_tf.search.ranking.engine import Engine
from hashgnn_tf.search.ranking.request import Request
from hashgnn_tf.search.scoring import Nodes, Scoring
from hashgnn_tf.tuning.cases import Cases
from hashgnn_tf.tuning.cuts import Cut
from hashgnn_tf.tuning.validation import KS, Metrics, Validator, merit, pooled

_RANKER_CANDIDATES = 100


class Judge:
    """Scores one trained model on a validator's cuts, under any scoring.

    Args:
        validator: The cuts.
        outputs: Gives the model's outputs on the graph of a past.
        new_items: Whether the items that a past lacks are coded from their attributes.
    """

    def __init__(
        self,
        validator: Validator,
        outputs: Callable[[Interactions], Outputs],
        new_items: bool = False,
    ) -> None:
        self.validator, self._new_items = validator, new_items
        self._outputs = {cut: outputs(cut.past) for cut in validator.cuts}
        self._found: dict[object, Metrics] = {}
        self._nodes: dict[Cut, tuple[Scoring, Nodes, Nodes]] = {}
        self._queries: dict[Cut, tuple[object, Queries]] = {}

    def ranking(
        self,
        scoring: Scoring,
        search: str = "hierarchical",
        job: str | None = None,
        seen: bool = False,
    ) -> Metrics:
        """Ranks items for a job's cases. The result is kept.

        Args:
            scoring: The scoring to try.
            search: The kind of search.
            job: By default, the validator's main job.
            seen: Whether seen items are offered and wanted.

        Returns:
            The metrics, over the cases of all cuts.
        """
        job, request = job or self.validator.job, Request(max(KS), search, include_seen=seen)
        if (key := (scoring, search, job, seen)) not in self._found:
            self._found[key] = pooled(
                (engine.rank(queries, request)[0], cases.wanted if seen else cases.new)
                for engine, queries, cases in self._asked(scoring, job)
            )
        return self._found[key]

    def merits_by_candidates(
        self, scoring: Scoring, job: str, k: int, counts: Iterable[int]
    ) -> Iterator[float]:
        """Ranks items for a job's cases, with several numbers of candidates.

        Args:
            scoring: The scoring.
            job: The job.
            k: The length of a list.
            counts: The numbers of candidates.

        Yields:
            For each number, the mean of recall and NDCG at k.
        """
        asked = list(self._asked(scoring, job))
        for count in counts:
            request = Request(k, candidates=count)
            answers = ((engine.rank(one, request)[0], cases.new) for engine, one, cases in asked)
            found = pooled(answers, (k,))
            yield (found[f"recall@{k}"] + found[f"ndcg@{k}"]) / 2

    def candidates(
        self, scoring: Scoring, job: str, seen: bool
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Gathers what a ranker learns from: the best items of the cases that want any of them.

        Args:
            scoring: Picks the items.
            job: The job.
            seen: Whether seen items are offered and wanted.

        Returns:
            The values of each term, [cases, candidates]. Also how much each candidate is wanted,
            or NaN where a list is short. All of a case's right items have 1 between them.
        """
        features, gains = [], []
        for engine, queries, cases in self._asked(scoring, job):
            rows, _ = engine.rank(queries, Request(_RANKER_CANDIDATES, include_seen=seen))
            wanted, owners = cases.wanted, cases.wanted.row_of_each_value()
            shares = np.ones(len(owners)) if cases.gains is None else cases.gains
            shares = shares * (seen | (cases.pairs.seen.find(owners, wanted.values) < 0))
            shares = shares / np.bincount(owners, shares).clip(1e-9)[owners]
            own = np.append(shares, 0)[wanted.find(np.arange(len(rows))[:, None], rows.clip(0))]
            own = np.where(rows < 0, np.nan, own).astype(np.float32)
            useful = (own > 0).any(axis=1) & queries.known
            items = Ragged(starts_of(useful * rows.shape[1]), rows[useful].clip(0).ravel())
            features.append(engine.ranker_at(1.0, job).scorer.features(queries, items))
            gains.append(own[useful])
        wanted_by = np.concatenate(gains)
        joined = {name: np.concatenate([one[name] for one in features]) for name in features[0]}
        return {name: one.reshape(wanted_by.shape) for name, one in joined.items()}, wanted_by

    def overall(self, scoring: Scoring) -> float:
        """Weighs Hamming and hierarchical search as the validator says.

        Args:
            scoring: The scoring to try.

        Returns:
            The model's merit.
        """
        share = self.validator.codes_weight
        codes = merit(self.ranking(scoring, "hamming")) if share else 0.0
        return share * codes + (1 - share) * merit(self.ranking(scoring))

    def curves(self, scoring: Scoring) -> Metrics:
        """Measures what TensorBoard shows of one check.

        Args:
            scoring: The scoring to check by.

        Returns:
            The values by name, with the check's "merit".
        """
        found = {search: self.ranking(scoring, search) for search in ("hamming", "hierarchical")}
        values = {f"validation_recall/{s}@{k}": found[s][f"recall@{k}"] for s in found for k in KS}
        values["merit"], outputs = self.overall(scoring), self._outputs[self.validator.cuts[0]]
        for name, triples in self.validator.triples.items():
            if triples.size:
                sides = zip((USER, ITEM, ITEM), triples, strict=True)
                nodes = [outputs.searched(side, scoring, rows) for side, rows in sides]
                values[f"auc/{name}"] = _auc(*(embeddings for _, embeddings in nodes))
                values[f"auc/{name}_codes"] = _auc(*(unpack_signs(codes) for codes, _ in nodes))
        return values | {f"bit_balance/{name}": bit_balance(z) for name, z in outputs.z.items()}

    def _asked(self, scoring: Scoring, job: str) -> Iterator[tuple[Engine, Queries, Cases]]:
        for cut, outputs in self._outputs.items():
            if (cases := cut.cases.get(job)) is None:
                continue
            # Only the user's job reads the users, and an encoder of order has made them already.
            users, items = self._nodes_of(cut, scoring)
            if job == "user" and outputs.order is None:
                users = with_interests(users, cut.pairs(scoring), items.messages, scoring)
            engine = Engine(cut.tables(users, items, scoring, job, outputs.order))
            queries = self._queries_of(engine, cut, job)
            scratch.set_aside()  # Ranking reads none of what the queries were made from.
            yield engine, queries, cases
            scratch.set_aside()

    def _queries_of(self, engine: Engine, cut: Cut, job: str) -> Queries:
        if job == "user":
            return engine.users(np.arange(len(cut.users)))
        key = job, self._nodes[cut][0], engine.tables.scoring.history_half_life
        if cut not in self._queries or self._queries[cut][0] != key:
            self._queries[cut] = key, engine.queries_of(cut.cases[job].pairs, job)
        return self._queries[cut][1]

    def _nodes_of(self, cut: Cut, scoring: Scoring) -> tuple[Nodes, Nodes]:
        """Most scorings differ only in what leaves the nodes alone, so the last are kept."""
        names = ("cosine", "code_share", "filter_rank", "filter_weight")
        shaping = Scoring(**{name: getattr(scoring, name) for name in names})
        if cut not in self._nodes or self._nodes[cut][0] != shaping:
            self._nodes.pop(cut, None)
            outputs = self._outputs[cut]
            users = outputs.searched(USER, scoring, cut.users)
            items = outputs.searched(ITEM, scoring, np.arange(len(cut.order)))
            nodes = Nodes(*items, outputs.sent(ITEM, scoring)).reordered(cut.order)
            nodes = cut.with_new_items(nodes, scoring) if self._new_items else nodes
            self._nodes[cut] = shaping, Nodes(*users, users[1][:, :0]), nodes
        return self._nodes[cut][1:]


def bit_balance(z: np.ndarray) -> float:
    """Measures how evenly the bits are used.

    Args:
        z: The nodes' outputs.

    Returns:
        1 when every bit is set in half of the codes, and 0 when every bit is constant.
    """
    return float(1 - np.abs(2 * (z >= 0).mean(axis=0) - 1).mean())


def _auc(users: np.ndarray, positives: np.ndarray, negatives: np.ndarray) -> float:
    lead = np.einsum("nd,nd->n", users, positives - negatives)
    return float((np.sign(lead).mean() + 1) / 2)
