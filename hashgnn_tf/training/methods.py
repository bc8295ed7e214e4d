"""The table of methods, and how a row and the caller's settings make one `Recipe`."""

import dataclasses
import importlib.util
from typing import Any

from hashgnn_tf.errors import InputError
from hashgnn_tf.settings import check_choice
from hashgnn_tf.training.config import ENCODERS, TrainConfig
from hashgnn_tf.training.recipe import Recipe, Size

# With p held at 1 no sign is ever taken.
CONTINUOUS: dict[str, Any] = {"hashed": False, "p_start": 1.0, "p_end": 1.0, "codes_weight": 0.0}
_SHALLOW: dict[str, Any] = {"encoder": "none", "binariser": "none", **CONTINUOUS}

METHODS = {
    "hashgnn_plus": Recipe(
        encoder="light_gcn",
        objective="softmax",
        steps=240,
        batches=6,
        beta_2=0.999,
        weight_decay=1.5,
        negatives=1024,
        depth=3,
        p_end=0.0,
        codes_weight=0.25,
        refit=True,
        spectral_start=True,
        offsets=True,
        graph_filter=True,
        hide_batch=True,
        tuned=("temperature", "hide_batch", "depth", "epochs"),
    ),
    "hashgnn": Recipe(),
    "hashgnn_nr": Recipe(ranking_weight=0.0),
    "hashgnn_sp": Recipe(learner="separate"),
    "hash_ste": Recipe(p_start=0.0, p_end=0.0),
    "hash_gumb": Recipe(binariser="gumbel"),
    "hashnet": Recipe(binariser="tanh"),
    "lsh": Recipe(learner="lsh"),
    "graphsage": Recipe(**CONTINUOUS),
    "mf": Recipe(**_SHALLOW),
    "pte": Recipe(objective="line", **_SHALLOW),
    "bine": Recipe(objective="bine", **_SHALLOW),
    "als": Recipe(learner="als", epochs=15, tuned=("confidence", "penalty") * 3, **_SHALLOW),
    "popular": Recipe(learner="popular", **_SHALLOW),
}

_LITERAL: dict[str, Any] = {
    "batch_size": 256,
    "steps": 10_000,
    "learning_rate": 0.001,
    "network_rate": 1.0,
    "beta_2": 0.999,
    "weight_decay": 0.0,
}


# Adagrad's steps shrink as they go, so it starts higher than Adam.
_SAMPLED: dict[str, dict[str, Any]] = {
    "softmax": {"fanout": 32, "depth": 2, "learning_rate": 0.1, "weight_decay": 3.0},
    "pairwise": {"fanout": 32, "learning_rate": 0.15, "network_rate": 0.04, "weight_decay": 0.7},
}
# Beyond either bound, whole-graph steps are too slow or too large, and so is training many times.
_LARGE_PAIRS, _LARGE_NODES = 5_000_000, 400_000
# Such a graph gets few epochs, so each must have many steps.
_LARGE: dict[str, Any] = {"batches": 200, "tuned": (), "refit": False, "graph_filter": False}


def method_recipe(config: TrainConfig, size: Size | None = None) -> Recipe:
    """The method's row, with what the data's size asks and the caller's settings laid over it."""
    check_choice("method", config.method, METHODS)
    row = METHODS[config.method]
    given: dict[str, Any] = config.given()
    if foreign := [name for name in _unused_settings(row, config) if name in given]:
        using = " with this encoder" if config.encoder and "encoder" not in foreign else ""
        raise InputError(f"The method {config.method}{using} has no setting {', '.join(foreign)}.")
    if not is_installed(row):
        raise InputError("The method als needs the package implicit: pip install implicit")
    given.pop("memory_gib", None)
    if (p := given.pop("fixed_p", None)) is not None:
        given |= {"p_start": p, "p_end": p}
    fixed = {*given, *_unused_settings(row, config)}
    if "temperature" in row.tuned:  # Wider codes have cosines nearer zero: start trials lower.
        given.setdefault("temperature", row.temperature * min(1, 64 / config.bits) ** 0.25)

    large = size is not None and _is_large(size)
    possible = can_sample(
        dataclasses.replace(
            row, encoder=config.encoder or row.encoder, literal=bool(config.literal)
        )
    )
    if given.pop("sampled", "fanout" in given or (large and possible)):
        if not possible:
            raise InputError(
                "Sampled training needs the encoder sage or light_gcn, and takes neither --literal "
                "nor the methods lsh and hashgnn_sp."
            )
        row = dataclasses.replace(row, **_SAMPLED[row.objective] | (_LARGE if large else {}))
        fixed.add("depth")  # A hop multiplies a step's cost.
    tuned = tuple(name for name in row.tuned if name not in fixed)
    return dataclasses.replace(row, **(_LITERAL if config.literal else {}) | given, tuned=tuned)


def _is_large(size: Size) -> bool:
    return size.pairs > _LARGE_PAIRS or size.users + size.items > _LARGE_NODES


def can_sample(recipe: Recipe) -> bool:
    sampled_encoder = recipe.encoder in ("sage", "light_gcn")
    return sampled_encoder and recipe.learner == "network" and not recipe.literal


def is_installed(recipe: Recipe) -> bool:
    return recipe.learner != "als" or importlib.util.find_spec("implicit") is not None


def _unused_settings(row: Recipe, config: TrainConfig) -> list[str]:
    encoder, graph = config.encoder or row.encoder, row.encoder != "none"
    descends = row.learner not in ("als", "popular")
    pairwise, softmax = (descends and row.objective == name for name in ("pairwise", "softmax"))
    uses = {
        ("batch_size", "learning_rate", "weight_decay", "patience", "negatives"): descends,
        ("encoder",): graph,
        ("depth",): graph and encoder in ENCODERS,
        ("aggregator",): encoder == "sage",
        ("spectral_start",): softmax and encoder == "light_gcn",
        ("p_start", "p_end", "fixed_p"): (
            row.hashed and row.binariser == "guided" and row.learner != "lsh"
        ),
        ("last_beta",): row.binariser == "tanh",
        ("last_temperature",): row.binariser == "gumbel",
        ("temperature", "offsets", "graph_filter", "hide_batch"): softmax,
        ("ranking_weight", "margin", "ranking_loss"): pairwise,
        ("literal",): pairwise and graph,
    }
    return [name for names, used in uses.items() if not used for name in names]
