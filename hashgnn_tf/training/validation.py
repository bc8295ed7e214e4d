"""`Validator`: scores a model's outputs on the validation part."""

from typing import Protocol

import numpy as np

from hashgnn_tf.data.interactions import Interactions, concatenate
from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.data.sides import ITEM, USER
from hashgnn_tf.evaluation.metrics import mean_metrics
from hashgnn_tf.search.codes import unpack_signs
from hashgnn_tf.search.ranker import Ranker
from hashgnn_tf.search.scoring import Scoring

KS = (20, 50)
_MOST_USERS, _LEAST_USERS = 30_000, 5_000
_MOST_COMPARISONS = 4 * 10**10  # Of users with items, in one check: fewer users for more items.
_AUC_PAIRS = 20_000


class Outputs(Protocol):
    """What it needs of `encoding.vectors.Outputs`."""

    @property
    def z(self) -> dict[str, np.ndarray]: ...

    def searched(
        self, name: str, scoring: Scoring, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]: ...


def merit(metrics: dict[str, float]) -> float:
    """The one number that every choice maximises. Two metrics are less noisy than one."""
    return (metrics["recall@20"] + metrics["ndcg@50"]) / 2


class Validator:
    """Ranks all items for a fixed sample of users, and compares fixed pairs for the AUC.

    `codes_weight` is the share of a model's overall merit that Hamming search makes up. The rest
    is hierarchical search's.
    """

    def __init__(
        self, train: Interactions, validation: Interactions, seed: int, codes_weight: float = 0.0
    ) -> None:
        from hashgnn_tf.sampling.negatives import UnseenItemSampler

        self._codes_weight = codes_weight
        rng = np.random.default_rng(seed)
        degrees = train.item_degrees()
        self._order = np.argsort(-degrees, kind="stable")  # As in `Tables`, so ties fall alike.
        self._degrees, rows = degrees[self._order], np.argsort(self._order)
        users = np.flatnonzero((validation.user_degrees() > 0) & (train.user_degrees() > 0))
        count = min(max(_MOST_COMPARISONS // train.item_count, _LEAST_USERS), _MOST_USERS)
        self._users = np.sort(rng.permutation(users)[:count])
        self._seen, self._relevant = (
            Ragged.from_pairs(part.users, rows[part.items], part.user_count).take(self._users)
            for part in (train, validation)
        )

        sample = UnseenItemSampler(concatenate([train, validation]))
        self._triples = {}
        for name, part in (("train", train), ("validation", validation)):
            pairs = part.select(rng.permutation(len(part))[:_AUC_PAIRS])
            others = sample(pairs.users, 1, [seed, 0]).numpy()[:, 0]
            self._triples[name] = np.stack([pairs.users, pairs.items, others])[:, others >= 0]

    @staticmethod
    def possible(train: Interactions, validation: Interactions) -> bool:
        return bool((train.user_degrees()[validation.users] > 0).any())

    def ranking(self, outputs: Outputs, scoring: Scoring, search: str) -> dict[str, float]:
        search = scoring.search_for(search)
        codes, embeddings = outputs.searched(USER, scoring, self._users)
        item_codes, item_embeddings = outputs.searched(ITEM, scoring, self._order)
        offsets, biases = scoring.popularity_terms(self._degrees, outputs.z[ITEM].shape[1])
        ranker = Ranker(item_codes, offsets, item_embeddings, biases)

        def rank(rows: np.ndarray) -> np.ndarray:
            seen = self._seen.take(rows)
            return ranker.rank(codes[rows], embeddings[rows], seen, max(KS), search=search)[0]

        return mean_metrics(rank, self._relevant, KS)

    def overall(self, hamming: dict[str, float], hierarchical: dict[str, float]) -> float:
        return self._codes_weight * merit(hamming) + (1 - self._codes_weight) * merit(hierarchical)

    def curves(self, outputs: Outputs, scoring: Scoring) -> dict[str, float]:
        """What TensorBoard shows of one check, and the check's `merit`."""
        found = {s: self.ranking(outputs, scoring, s) for s in ("hamming", "hierarchical")}
        values = {f"validation_recall/{s}@{k}": found[s][f"recall@{k}"] for s in found for k in KS}
        values["merit"] = self.overall(**found)
        for name, triples in self._triples.items():
            if triples.size:
                sides = zip((USER, ITEM, ITEM), triples, strict=True)
                nodes = [outputs.searched(side, scoring, rows) for side, rows in sides]
                values[f"auc/{name}"] = _auc(*(embeddings for _, embeddings in nodes))
                values[f"auc/{name}_codes"] = _auc(*(unpack_signs(codes) for codes, _ in nodes))
        for name, side in outputs.z.items():
            values[f"bit_balance/{name}"] = bit_balance(side)
        return values


def bit_balance(z: np.ndarray) -> float:
    """1 when every bit is set in half of the codes, 0 when every bit is constant."""
    return float(1 - np.abs(2 * (z >= 0).mean(axis=0) - 1).mean())


def _auc(users: np.ndarray, positives: np.ndarray, negatives: np.ndarray) -> float:
    lead = np.einsum("nd,nd->n", users, positives - negatives)
    return float((np.sign(lead).mean() + 1) / 2)
