"""The peers that quality is measured against: popularity, and a tuned `implicit` ALS."""

import dataclasses
import functools

import numpy as np
import scipy.sparse
import threadpoolctl
from implicit.als import AlternatingLeastSquares

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.splits import Split
from hashgnn_tf.layers.graph import ITEM, USER
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.training.outputs import Outputs
from hashgnn_tf.training.tuning import climb
from hashgnn_tf.training.validation import Validator, merit

_LADDER = (0.03, 0.1, 0.3, 1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 300)


@dataclasses.dataclass(frozen=True)
class Als:
    """The penalty is `alpha * penalty_per_alpha`: good values of the two rise together."""

    factors: int = 64
    alpha: float = 10
    penalty_per_alpha: float = 5

    def fit(self, data: Interactions) -> Outputs:
        entries = np.ones(len(data), np.float32), (data.users, data.items)
        matrix = scipy.sparse.csr_matrix(entries, shape=(data.user_count, data.item_count))
        with threadpoolctl.threadpool_limits(1, "blas"):  # As `implicit` asks.
            model = AlternatingLeastSquares(
                factors=self.factors,
                regularization=self.alpha * self.penalty_per_alpha,
                alpha=self.alpha,
                random_state=0,
                use_gpu=False,
            )
            model.fit(matrix, show_progress=False)
        factors = {USER: model.user_factors, ITEM: model.item_factors}
        return Outputs(factors, factors)


def tuned_als(split: Split, start: Als) -> Als:
    """Climbs each setting in turn on the validation part, until neither moves."""
    validator = Validator(split.train, split.validation, seed=0)

    @functools.cache
    def score(als: Als) -> float:
        return merit(validator.ranking(als.fit(split.train), Scoring(), "continuous"))

    while True:
        best = climb(climb(start, "alpha", _LADDER, score), "penalty_per_alpha", _LADDER, score)
        if best == start:
            return best
        start = best


def popularity(data: Interactions) -> Outputs:
    """All-zero embeddings: a recommender then gives everyone the popular items."""
    zeros = {
        USER: np.zeros((data.user_count, 8), np.float32),
        ITEM: np.zeros((data.item_count, 8), np.float32),
    }
    return Outputs(zeros, zeros)
