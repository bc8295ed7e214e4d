"""The ways of learning that a recipe's `learner` names. Each gives a `Learned`."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.stats

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.layers.graph import ITEM, USER
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.training.fit import fit
from hashgnn_tf.training.methods import CONTINUOUS
from hashgnn_tf.training.outputs import first_scoring, outputs_reader
from hashgnn_tf.training.recipe import Recipe
from hashgnn_tf.training.run_folder import CHECKPOINTS, CURVES, RunFolder
from hashgnn_tf.training.validation import Validator
from hashgnn_tf.training.vectors import Outputs


class Learned(NamedTuple):
    """A trained model of any kind.

    Attributes:
        outputs: Its outputs on a graph of the nodes that it was trained on.
        scoring: What its objective implies.
        epochs: How long each of its fits ran.
    """

    outputs: Callable[[Interactions], Outputs]
    scoring: Scoring
    epochs: tuple[int, ...] = ()


@dataclasses.dataclass(frozen=True)
class Stage:
    """The part that a learner plays in a run.

    Attributes:
        name: What its checkpoints are kept under.
        title: What the progress bar says.
        run: Where progress is kept.
        validator: Turns on early stopping and curves.
        epochs: How long each fit is to run, if an earlier stage has found that out.
    """

    name: str
    title: str
    run: RunFolder = dataclasses.field(default_factory=RunFolder)
    validator: Validator | None = None
    epochs: tuple[int, ...] = ()


def run_learner(recipe: Recipe, data: Interactions, stage: Stage) -> Learned:
    return _LEARNERS[recipe.learner](recipe, data, stage)


def _network(recipe: Recipe, data: Interactions, stage: Stage) -> Learned:
    model, epochs = fit(
        recipe,
        data,
        stage.title,
        validator=stage.validator,
        epochs=stage.epochs[0] if stage.epochs else None,
        checkpoints=stage.run.place(CHECKPOINTS, stage.name),
        curves=stage.run.place(CURVES) if stage.name == "fit" else None,
    )
    return Learned(outputs_reader(model, recipe, data), first_scoring(model, recipe), (epochs,))


def _after(base: Learned, encode: Callable[[np.ndarray], np.ndarray], *epochs: int) -> Learned:
    def outputs(graph: Interactions) -> Outputs:
        z = {name: encode(values) for name, values in base.outputs(graph).z.items()}
        return Outputs(z, z)

    return Learned(outputs, Scoring(), (*base.epochs, *epochs))


def _separate(recipe: Recipe, data: Interactions, stage: Stage) -> Learned:
    """GraphSAGE first, and then the hash layer alone on its embeddings."""
    base = _network(dataclasses.replace(recipe, **CONTINUOUS), data, stage)
    model, epochs = fit(
        dataclasses.replace(recipe, encoder="none"),
        data,
        f"{stage.title}, hash layer",
        validator=stage.validator,
        epochs=stage.epochs[1] if stage.epochs else None,
        checkpoints=stage.run.place(CHECKPOINTS, f"{stage.name}_hash"),
        curves=stage.run.place(CURVES, "hash_layer") if stage.name == "fit" else None,
        inputs=base.outputs(data).z,
    )
    return _after(base, lambda values: model.hash_layer(values)[0].numpy(), epochs)


def _lsh(recipe: Recipe, data: Interactions, stage: Stage) -> Learned:
    """The signs of random projections of GraphSAGE's embeddings.

    The projections are orthogonal, as in FAISS's IndexLSH. That makes better codes than
    independent ones, and leaves the inner products that re-rank them unchanged.
    """
    base = _network(dataclasses.replace(recipe, **CONTINUOUS), data, stage)
    turn = scipy.stats.ortho_group.rvs(recipe.bits, random_state=recipe.seed).astype(np.float32)
    return _after(base, lambda values: values @ turn)


def _als(recipe: Recipe, data: Interactions, stage: Stage) -> Learned:
    """Hu et al. (2008), by `implicit`. An epoch is one sweep over both sides."""
    import threadpoolctl
    from implicit.als import AlternatingLeastSquares

    entries = np.ones(len(data), np.float32), (data.users, data.items)
    matrix = scipy.sparse.csr_matrix(entries, shape=(data.user_count, data.item_count))
    with threadpoolctl.threadpool_limits(1, "blas"):  # As `implicit` asks.
        model = AlternatingLeastSquares(
            factors=recipe.bits,
            regularization=recipe.confidence * recipe.penalty,
            alpha=recipe.confidence,
            iterations=recipe.epochs,
            random_state=recipe.seed,
            use_gpu=False,
        )
        model.fit(matrix, show_progress=False)
    factors = {USER: model.user_factors, ITEM: model.item_factors}
    return Learned(lambda _: Outputs(factors, factors), Scoring(hashed=False), (recipe.epochs,))


def _popular(recipe: Recipe, data: Interactions, stage: Stage) -> Learned:
    """Every node has the same vector, so the bias, log(1 + degree), alone decides."""
    same = functools.partial(np.full, fill_value=recipe.bits**-0.5, dtype=np.float32)
    z = {USER: same((data.user_count, recipe.bits)), ITEM: same((data.item_count, recipe.bits))}
    return Learned(lambda _: Outputs(z, z), Scoring(hashed=False, bias_weight=1.0))


_LEARNERS = {
    "network": _network,
    "separate": _separate,
    "lsh": _lsh,
    "als": _als,
    "popular": _popular,
}
