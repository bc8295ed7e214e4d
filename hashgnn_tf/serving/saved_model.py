"""SavedModel export."""

from hashgnn_tf.files import atomic
from hashgnn_tf.runtime import forks, heap, scratch
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.search.storage.schema import arrays_of
from hashgnn_tf.serving.target import export_target

_NAMES = ("saved_model.pb", "fingerprint.pb", "variables", "assets", "assets.extra")


def export_saved_model(
    recommender: Recommender,
    path: atomic.StrPath,
    *,
    candidates: int | None = None,
    include_seen: bool = False,
    overwrite: bool = False,
) -> None:
    """Exports a model as a SavedModel, which needs only TensorFlow to load.

    It has the signatures `serving_default`, `from_history`, `recommend`, `recommend_with_history`
    and `complete_basket`, and warm-up requests for TensorFlow Serving.

    Args:
        recommender: What to serve.
        path: A new folder. It appears whole or not at all.
        candidates: How many codes are re-ranked, unless k is more. By default, the model's own
            number.
        include_seen: Whether the signatures offer items that a user has had.
        overwrite: Whether `path` may hold an earlier SavedModel.

    Raises:
        InputError: If `path` holds something else, or an earlier export without `overwrite`.
        WriteError: If the folder cannot be written.
        MissingPackageError: If TensorFlow is not installed.
        TrainingError: If this process was forked after TensorFlow had started.
    """
    recommender.tables.scoring.candidates_for(candidates)  # Refuses a bad number before any work.
    target = export_target(path, overwrite, _NAMES)
    forks.check_not_forked()
    from hashgnn_tf.runtime.bare_backend import tf
    from hashgnn_tf.serving.module import ServingModule
    from hashgnn_tf.serving.read_back import check_saved_model, is_pattern
    from hashgnn_tf.serving.warmup import write_warmup

    tables = recommender.tables
    # A variable keeps the array that it is made from, so its values are mapped too.
    with scratch.streaming(arrays_of(tables).values()), atomic.replacing(target) as draft:
        module = ServingModule(tables, candidates, include_seen)
        tf.saved_model.save(module, str(draft), signatures=module.signatures())
        del module
        heap.release()
        write_warmup(tables, draft)
        check_saved_model(draft)
    if is_pattern(target):
        logger.warning(
            "TensorFlow reads [, * and ? in a path as a pattern. To load %s, copy, link or mount "
            "it at a path without them.",
            target,
        )
