"""What comes before training: the recipe for the data, the checks, the folder and the workers."""

import contextlib
from collections.abc import Iterable, Iterator

from hashgnn_tf import atomic, heap
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.errors import HashGNNError
from hashgnn_tf.progress import logger
from hashgnn_tf.training.cluster import role
from hashgnn_tf.training.config import ENCODERS, TrainConfig
from hashgnn_tf.training.memory import check_memory
from hashgnn_tf.training.methods import method_recipe
from hashgnn_tf.training.recipe import Recipe, Size
from hashgnn_tf.training.run_folder import RunFolder


def recipe_for(config: TrainConfig, data: Interactions) -> Recipe:
    recipe = method_recipe(config, _size(data))
    if recipe.fanout:
        logger.info("Sampling subgraphs, with fan-outs of %s.", recipe.fanouts)
    return recipe


def _size(data: Interactions) -> Size:
    return Size(data.user_count, data.item_count, len(data))


@contextlib.contextmanager
def open_run(
    out: atomic.StrPath | None,
    recipe: Recipe,
    parts: Iterable[Interactions],
    overwrite: bool,
    memory_gib: float | None = None,
    keep_finished: bool = False,
) -> Iterator[RunFolder]:
    """The folder of the run that these settings and data make. Of workers, only the chief's.

    The first of `parts` is the training part.
    """
    cluster, parts = role(), list(parts)
    heap.release()  # What reading left behind would count as taken.
    identity = {"recipe": recipe.settings(), "data": [part.fingerprint() for part in parts]}
    with contextlib.ExitStack() as stack:
        try:
            check_memory(recipe, _size(parts[0]), memory_gib)
            if recipe.encoder not in (*ENCODERS, "none"):
                _check_own_encoder(recipe)
            place = out if cluster.is_chief else None
            run = stack.enter_context(RunFolder.open(place, identity, overwrite, keep_finished))
        except (HashGNNError, OSError):
            if cluster.workers > 1:
                from hashgnn_tf.training.distribution import refuse

                refuse()
            raise
        from hashgnn_tf.training.distribution import together

        with together(identity):
            yield run


def _check_own_encoder(recipe: Recipe) -> None:
    from hashgnn_tf.training.distribution import strategy
    from hashgnn_tf.training.encoders import check_encoder

    strategy()  # It must be made before any other use of TensorFlow.
    check_encoder(recipe)
