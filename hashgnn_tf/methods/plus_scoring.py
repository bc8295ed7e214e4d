"""The scoring of `hashgnn_plus`, as validation chooses it."""

import dataclasses
import functools

from hashgnn_tf.encoding.spectral import FILTER_RANK
from hashgnn_tf.encoding.vectors import Outputs
from hashgnn_tf.methods.base import POPULARITY_STEPS
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.training.ladders import climb
from hashgnn_tf.training.validation import Validator, merit

_CODE_SHARES = (0, 0.25, 0.5, 0.75)
_FILTER_WEIGHTS = (0.015, 0.03, 0.06, 0.1, 0.15, 0.22, 0.33, 0.5, 0.75)
_FILTER_MUST_GAIN = 1.005  # Its columns cost memory and time.


def tune_scoring(validator: Validator, outputs: Outputs, scoring: Scoring) -> tuple[Scoring, float]:
    """The best popularity weights, share of code and weight of the filter, and their merit.

    If re-ranking still loses to the codes alone, it is set to keep the codes' order.
    """
    ranking = functools.cache(functools.partial(validator.ranking, outputs))

    def reranked(candidate: Scoring) -> float:
        return merit(ranking(candidate, "hierarchical"))

    weights = [step * scoring.offset_weight for step in POPULARITY_STEPS]
    scoring = climb(scoring, "offset_weight", weights, lambda s: merit(ranking(s, "hamming")))
    scoring = climb(scoring, "bias_weight", weights, reranked)
    scoring = climb(scoring, "code_share", _CODE_SHARES, reranked)
    plain = scoring
    if outputs.graph_filter is not None:
        wider = dataclasses.replace(scoring, filter_rank=FILTER_RANK, filter_weight=0.06)
        for name, ladder in [("filter_weight", _FILTER_WEIGHTS), ("bias_weight", weights)] * 2:
            wider = climb(wider, name, ladder, reranked)
        if reranked(wider) > _FILTER_MUST_GAIN * reranked(scoring):
            scoring = wider
    codes, floats = ranking(scoring, "hamming"), ranking(scoring, "hierarchical")
    if merit(floats) < merit(codes) or floats["recall@20"] < codes["recall@20"]:
        return dataclasses.replace(plain, code_share=1.0, bias_weight=None), merit(codes)
    return scoring, validator.overall(codes, floats)
