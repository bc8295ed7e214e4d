"""`Recipe`: all that a fit needs, and its sizing for the data."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

INPUT_WIDTH, HIDDEN_WIDTH, OUTPUT_WIDTH = 64, 128, 68  # Of the encoders that have weights.
FILTER_RANK = 64
_LEAST_BATCH, _MOST_BATCH, _MOST_SAMPLED_BATCH = 1024, 2**19, 2**17
_LEAST_EPOCHS, _MOST_EPOCHS = 2, 100


class Size(NamedTuple):
    users: int
    items: int
    pairs: int


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """Settings with nothing left open. The defaults are those of `hashgnn`.

    Most fields are explained in `TrainConfig`. The others:

    Attributes:
        learner: A name in `learners`.
        encoder: As in `TrainConfig`, or "none" for the input vectors as they are.
        binariser: "guided", "tanh", "gumbel", or "none" for no hash layer at all.
        objective: "pairwise", "softmax", "line" or "bine".
        hashed: See `Scoring`.
        batch_size: 0 cuts an epoch into `batches` steps, within the bounds on a batch.
        epochs: 0 takes as many as make `steps` steps.
        network_rate: The encoder and the hash layer learn at this share of `learning_rate`: a
            step of a shared weight moves every node.
        beta_2: Adam's.
        confidence: ALS's weight of a pair.
        penalty: ALS's L2 penalty, as a multiple of `confidence`: good values rise together.
        tuned: The settings that short trials on the validation part choose, in turn.
        fanout: 0 trains on the whole graph.
        codes_weight: See `Validator`.
        weigh_users: See `batches.shared_negative_batches`.
        mask_own: The same.
        sparse: See `layers.propagation.neighbour_sum`.
    """

    method: str = "hashgnn"
    bits: int = 32
    seed: int = 0
    learner: str = "network"
    encoder: str | Callable[[], Any] = "sage"
    binariser: str = "guided"
    objective: str = "pairwise"
    hashed: bool = True
    epochs: int = 0
    steps: int = 960
    batch_size: int = 0
    batches: int = 24
    learning_rate: float = 0.05
    network_rate: float = 0.1
    beta_2: float = 0.95
    weight_decay: float = 0.2
    patience: int = 10
    negatives: int = 5
    depth: int = 2
    p_start: float = 1.0
    p_end: float = 0.5
    last_beta: float = 10.0
    last_temperature: float = 0.1
    refit: bool = False
    temperature: float = 0.11
    spectral_start: bool = False
    offsets: bool = False
    graph_filter: bool = False
    hide_batch: bool = False
    ranking_weight: float = 0.5
    margin: float = 0.2
    ranking_loss: str = "hinge"
    aggregator: str = "mean"
    literal: bool = False
    confidence: float = 10
    penalty: float = 5
    tuned: tuple[str, ...] = ()
    codes_weight: float = 0.5
    weigh_users: bool = True
    mask_own: bool = True
    sparse: bool = True
    fanout: int = 0

    @property
    def fanouts(self) -> list[int]:
        """The most neighbours that are sampled for a node, at each hop."""
        return [max(1, self.fanout // 4**hop) for hop in range(self.depth)]

    def settings(self) -> dict[str, Any]:
        """The fields, in a form that comes back from JSON unchanged."""
        settings = vars(self) | {"encoder": _name(self.encoder), "tuned": list(self.tuned)}
        if not self.fanout:  # Stored runs and results are known by their settings without it.
            del settings["fanout"]
        return settings


def _name(encoder: Any) -> str:
    if isinstance(encoder, str):
        return encoder
    if isinstance(encoder, functools.partial):
        return f"{_name(encoder.func)} {encoder.args} {encoder.keywords}"
    named = encoder if hasattr(encoder, "__qualname__") else type(encoder)
    return f"{named.__module__}:{named.__qualname__}"


def sized_for(recipe: Recipe, pair_count: int) -> Recipe:
    """Fills in the batch size and the epochs. A whole-graph step costs a propagation whatever
    its batch, so the batch grows with the data and the number of steps does not."""
    most = _MOST_SAMPLED_BATCH if recipe.fanout else _MOST_BATCH
    share = min(max(-(-pair_count // recipe.batches), _LEAST_BATCH), most)
    batch_size = recipe.batch_size or share
    enough = round(recipe.steps / steps_per_epoch(pair_count, batch_size))
    epochs = recipe.epochs or min(max(enough, _LEAST_EPOCHS), _MOST_EPOCHS)
    return dataclasses.replace(recipe, batch_size=batch_size, epochs=epochs)


def steps_per_epoch(pair_count: int, batch_size: int) -> int:
    return -(-pair_count // batch_size)
