"""`TrainConfig`: every setting of a training run. Each field is also a flag of the same name."""

import dataclasses
import math
import re
from collections.abc import Callable
from numbers import Real
from typing import Any

from hashgnn_tf import limits
from hashgnn_tf.errors import InputError
from hashgnn_tf.settings import check_choice, setting

ENCODERS = ("sage", "light_gcn", "graph_sage", "gat_v2")
_LEAST_INTEGERS = {
    "seed": 0,
    "epochs": 1,
    "batch_size": 1,
    "patience": 1,
    "negatives": 1,
    "depth": 1,
    "fanout": 1,
}
_RANGES = {
    "learning_rate": (1e-12, math.inf),
    "weight_decay": (0, math.inf),
    "ranking_weight": (0, math.inf),
    "margin": (0, math.inf),
    "temperature": (limits.LEAST_TEMPERATURE, math.inf),
    "p_start": (0, 1),
    "p_end": (0, 1),
    "fixed_p": (0, 1),
    "memory_gib": (0, math.inf),
    "last_beta": (1, 1000),
    "last_temperature": (0.001, 1),
}
_CHOICES = {"aggregator": ("mean", "concat"), "ranking_loss": ("hinge", "bpr")}


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrainConfig:
    """None leaves a setting to the method, to the data's size, or to the validation part."""

    method: str = setting("hashgnn_plus", "hashgnn_plus, the paper's hashgnn, or a baseline.")
    bits: int = setting(64, "The length of a code: a multiple of 8.")
    seed: int = setting(0, "Fixes the split and the training.")
    epochs: int | None = setting(None, "Passes over the training pairs, at most.")
    batch_size: int | None = setting(None, "Pairs per step.")
    learning_rate: float | None = setting(None, "The input vectors' first rate; layers take less.")
    weight_decay: float | None = setting(None, "Decoupled weight decay of the input vectors.")
    patience: int | None = setting(None, "Validation checks without a gain before stopping.")
    negatives: int | None = setting(None, "Negatives per pair, or per batch for hashgnn_plus.")
    encoder: str | Callable[[], Any] | None = setting(
        None, f"{', '.join(ENCODERS)}; or your own, as module:function."
    )
    depth: int | None = setting(None, "Graph layers.")
    p_start: float | None = setting(None, "The first p, the share of continuous values in a code.")
    p_end: float | None = setting(None, "The last p.")
    fixed_p: float | None = setting(None, "Hold p at this value; 0 is plain STE.")
    refit: bool | None = setting(None, "After validation, train again with its pairs included.")
    sampled: bool | None = setting(None, "Train on sampled subgraphs; by default, if it is large.")
    fanout: int | None = setting(None, "Neighbours sampled for a node; a quarter at each next hop.")
    memory_gib: float | None = setting(None, "The memory that a run may add; by default, all free.")

    temperature: float | None = setting(None, "hashgnn_plus: the softmax temperature.")
    spectral_start: bool | None = setting(None, "hashgnn_plus: start from the graph's spectrum.")
    offsets: bool | None = setting(None, "hashgnn_plus: add a popularity term to each item.")
    graph_filter: bool | None = setting(None, "hashgnn_plus: let validation widen the embeddings.")
    hide_batch: bool | None = setting(None, "hashgnn_plus: take a step's pairs out of the graph.")

    ranking_weight: float | None = setting(None, "The paper's model: lambda.")
    margin: float | None = setting(None, "The paper's model: alpha.")
    ranking_loss: str | None = setting(None, "The paper's model: hinge or bpr.")
    aggregator: str | None = setting(None, "The paper's model: mean (Eq. 1) or concat.")
    literal: bool | None = setting(None, "The paper's model: its settings to the letter.")
    last_beta: float | None = setting(None, "hashnet: what beta grows to, from 1.")
    last_temperature: float | None = setting(None, "hash_gumb: what it is annealed to, from 1.")

    def __post_init__(self) -> None:
        object.__setattr__(self, "bits", limits.check_bits(self.bits))
        for field in dataclasses.fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is None and field.default is None:
                continue
            # NumPy's numbers become Python's, which JSON can store.
            if name in _LEAST_INTEGERS:
                value = limits.check_integer(name, value, _LEAST_INTEGERS[name], 2**31 - 1)
            elif name in _RANGES:
                value = _check_number(name, value, *_RANGES[name])
            elif name in _CHOICES:
                check_choice(name, value, _CHOICES[name])
            elif field.type == bool | None:
                check_choice(name, value, (True, False))
                value = bool(value)
            object.__setattr__(self, name, value)
        if not (self.encoder in (None, *ENCODERS) or _is_own_encoder(self.encoder)):
            raise InputError(
                f"encoder must be one of {', '.join(ENCODERS)}, or a function that makes a layer, "
                f"which a flag names as module:function. Received: {self.encoder!r}"
            )
        if self.fixed_p is not None and (self.p_start, self.p_end) != (None, None):
            raise InputError("Give either fixed_p, or p_start and p_end.")
        if self.fanout is not None and self.sampled is False:
            raise InputError("fanout is for sampled training, which sampled=False forbids.")

    def given(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if value is not None}


def _is_own_encoder(value: object) -> bool:
    if isinstance(value, str):
        return re.fullmatch(r"[\w.]+:[\w.]+", value) is not None
    return callable(value)


def _check_number(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high:
        return float(value)
    bounds = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    raise InputError(f"{name} must be a number {bounds}. Received: {value!r}")
