"""The table of methods, and how a row, the data and the caller's settings make one `Recipe`."""

import dataclasses
from typing import Any

from hashgnn_tf.errors import InputError
from hashgnn_tf.settings import check_choice
from hashgnn_tf.training.config import TrainConfig


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """All that a fit needs, with nothing left open. The defaults are those of `hashgnn`.

    Most fields are explained in `TrainConfig`. The others:

    Attributes:
        encoder: "sage" or "light_gcn".
        objective: "pairwise" or "softmax".
        batch_size: 0 cuts an epoch into `batches` steps, within the bounds on a batch.
        epochs: 0 takes as many as make `steps` steps.
        tuned: The settings that short trials on the validation part choose.
        codes_weight: See `Validator`.
        weigh_users: See `batches.shared_negative_batches`.
        sparse: See `layers.propagation.neighbour_sum`.
    """

    method: str = "hashgnn"
    bits: int = 32
    seed: int = 0
    encoder: str = "sage"
    objective: str = "pairwise"
    epochs: int = 0
    steps: int = 2000
    batch_size: int = 0
    batches: int = 24
    learning_rate: float = 0.02
    weight_decay: float = 0.0
    patience: int = 5
    negatives: int = 5
    depth: int = 2
    p_start: float = 1.0
    p_end: float = 0.5
    refit: bool = False
    temperature: float = 0.11
    spectral_start: bool = False
    offsets: bool = False
    graph_filter: bool = False
    ranking_weight: float = 0.5
    margin: float = 0.2
    ranking_loss: str = "hinge"
    aggregator: str = "mean"
    literal: bool = False
    tuned: tuple[str, ...] = ()
    codes_weight: float = 0.0
    weigh_users: bool = True
    sparse: bool = True


METHODS = {
    "hashgnn": Recipe(),
    "hashgnn_nr": Recipe(ranking_weight=0.0),
    "hash_ste": Recipe(p_start=0.0, p_end=0.0),
    "hashgnn_plus": Recipe(
        encoder="light_gcn",
        objective="softmax",
        steps=240,
        batches=6,
        learning_rate=0.05,
        weight_decay=1.5,
        patience=10,
        negatives=1024,
        depth=3,
        p_end=0.0,
        codes_weight=0.25,
        refit=True,
        spectral_start=True,
        offsets=True,
        graph_filter=True,
        tuned=("temperature", "depth", "epochs"),
    ),
}

_LITERAL: dict[str, Any] = {"batch_size": 256, "learning_rate": 0.001, "steps": 10_000}
_ONLY_FOR = {
    "softmax": ("temperature", "spectral_start", "offsets", "graph_filter"),
    "pairwise": ("ranking_weight", "margin", "ranking_loss", "aggregator", "literal"),
}
_LEAST_BATCH, _MOST_BATCH = 1024, 2**19
_LEAST_EPOCHS, _MOST_EPOCHS = 2, 100


def method_recipe(config: TrainConfig) -> Recipe:
    """The method's row with the caller's settings laid over it."""
    check_choice("method", config.method, METHODS)
    row = METHODS[config.method]
    given: dict[str, Any] = config.given()
    for objective, names in _ONLY_FOR.items():
        if objective != row.objective and (foreign := [name for name in names if name in given]):
            raise InputError(f"The method {config.method} has no setting {', '.join(foreign)}.")
    if (p := given.pop("fixed_p", None)) is not None:
        given |= {"p_start": p, "p_end": p}
    tuned = tuple(name for name in row.tuned if name not in given)
    return dataclasses.replace(row, **(_LITERAL if config.literal else {}) | given, tuned=tuned)


def sized_for(recipe: Recipe, pair_count: int) -> Recipe:
    """Fills in the batch size and the epochs. A step costs a whole propagation whatever its
    batch, so the batch grows with the data and the number of steps does not."""
    share = min(max(-(-pair_count // recipe.batches), _LEAST_BATCH), _MOST_BATCH)
    batch_size = recipe.batch_size or share
    enough = round(recipe.steps / steps_per_epoch(pair_count, batch_size))
    epochs = recipe.epochs or min(max(enough, _LEAST_EPOCHS), _MOST_EPOCHS)
    return dataclasses.replace(recipe, batch_size=batch_size, epochs=epochs)


def steps_per_epoch(pair_count: int, batch_size: int) -> int:
    return -(-pair_count // batch_size)
