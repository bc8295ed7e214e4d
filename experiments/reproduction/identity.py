"""How a result file knows a run: by a digest of its settings, in the form that stored ones have.

That form lists the settings of every method, with a default where a method has none.
"""

import hashlib
import json
from typing import Any

from hashgnn_tf.methods import als, lsh, paper, popular, relaxed, shallow
from hashgnn_tf.methods.base import Method

_UNLESS_ITS_OWN: dict[str, Any] = {
    "learner": "network",
    "encoder": "none",
    "binariser": "guided",
    "objective": "pairwise",
    "hashed": True,
    "steps": 960,
    "batch_size": 0,
    "batches": 24,
    "learning_rate": 0.05,
    "network_rate": 0.1,
    "beta_2": 0.95,
    "weight_decay": 0.2,
    "patience": 10,
    "negatives": 5,
    "depth": 2,
    "p_start": 1.0,
    "p_end": 0.5,
    "last_beta": 10.0,
    "last_temperature": 0.1,
    "temperature": 0.11,
    "ranking_weight": 0.5,
    "margin": 0.2,
    "ranking_loss": "hinge",
    "aggregator": "mean",
    "confidence": 10,
    "penalty": 5,
    **dict.fromkeys(("spectral_start", "offsets", "graph_filter", "hide_batch", "literal"), False),
    **dict.fromkeys(("weigh_users", "mask_own", "sparse"), True),
}
_AS_STORED = [("watched", True), ("use_time", False)]  # Later settings, at what stored runs had.
_FLOATS: dict[str, Any] = {"hashed": False, "p_end": 1.0}
_SHALLOW = _FLOATS | {"binariser": "none"}
_MARKS: dict[type, dict[str, Any]] = {
    paper.HashGNN: {},
    paper.GraphSAGE: _FLOATS,
    relaxed.HashNet: {"binariser": "tanh"},
    relaxed.HashGumbel: {"binariser": "gumbel"},
    lsh.LSH: {"learner": "lsh"},
    lsh.SeparateHashLayer: {"learner": "separate"},
    shallow.MF: _SHALLOW,
    shallow.PTE: _SHALLOW | {"objective": "line"},
    shallow.BiNE: _SHALLOW | {"objective": "bine"},
    als.ALS: _SHALLOW | {"learner": "als"},
    popular.Popular: _SHALLOW | {"learner": "popular"},
}


def settings_of(method: Method) -> dict[str, Any]:
    """Without its name."""
    own = {name: value for name, value in method.settings().items() if value is not None}
    own = {name: own[name] for name in own if (name, own[name]) not in _AS_STORED}
    marks = _MARKS.get(type(method), {"learner": type(method).__name__})
    return _UNLESS_ITS_OWN | marks | own | {"method": None, "codes_weight": method.codes_weight}


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]
