"""The commands that make or change a model: `train` and `update`."""

import dataclasses
import json
from typing import Any

from hashgnn_tf.cli.command import Command, flags_except
from hashgnn_tf.cli.source import RARE_READING, READING, AttributeFlags, DataDir
from hashgnn_tf.cli.training import RARE_TRAINING, MethodFlags, MethodSettings
from hashgnn_tf.data.datasets import load_dataset
from hashgnn_tf.data.reading.attributes import attach_attributes
from hashgnn_tf.data.reading.options import ReadOptions
from hashgnn_tf.errors import InputError
from hashgnn_tf.files.atomic import as_path
from hashgnn_tf.runs import api
from hashgnn_tf.runs.folder import SAVED_MODEL
from hashgnn_tf.runs.opening import serve_if_asked
from hashgnn_tf.runtime import installed
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.search.storage import store
from hashgnn_tf.settings import setting
from hashgnn_tf.training.cluster import role


@dataclasses.dataclass(frozen=True)
class TrainFlags:
    """The flags of `hashgnn train` that are about the run and not about the method."""

    out: str | None = setting(None, "The folder for the model. An interrupted run resumes there.")
    overwrite: bool = setting(False, "Replace a run that is there.")
    split: str | None = setting(None, "Validate at random, or by time (the default, with times).")
    warm_start: str | None = setting(
        None, "Go on from the model in this folder, with its settings."
    )


@dataclasses.dataclass(frozen=True)
class UpdateFlags:
    """The flags of `hashgnn update`."""

    out: str | None = setting(None, "The folder for the updated model.")
    overwrite: bool = setting(
        False, "Replace a model that is there; without --out, the one in DIR."
    )


def train(
    source: str,
    flags: TrainFlags,
    method: MethodFlags,
    settings: Any,
    tables: AttributeFlags,
    place: DataDir,
    options: ReadOptions,
) -> None:
    """Trains a model, saves it, and prints its size as JSON.

    Args:
        source: A data set's name, a file or a folder.
        flags: The command's own flags.
        method: The flags that choose the method.
        settings: The method's settings.
        tables: The flags of the attribute tables.
        place: Where named data sets are kept.
        options: The reading options.

    Raises:
        InputError: If no folder is named for the model, or the data or a setting cannot be used.
    """
    if not flags.out:
        raise InputError("Name a folder for the model with --out=DIR.")
    installed.check_training()  # Before a long read, or a download.
    serve_if_asked()
    earlier = None if flags.warm_start is None else Recommender.load(flags.warm_start)
    data = load_dataset(source, place.data_dir, **api.warm_reading(earlier, vars(options)))
    data = attach_attributes(data, *tables.read(), tables.filter_only)
    run: dict[str, Any] = vars(flags) | {"warm_start": earlier}
    recommender = api.train(data, **run, **method.keywords(settings))
    if role().is_chief:
        _report(recommender, flags.out)


def update(
    folder: str,
    source: str | None,
    flags: UpdateFlags,
    tables: AttributeFlags,
    place: DataDir,
    options: ReadOptions,
) -> None:
    """Folds new rows and item attributes into a model, saves it, and prints its size as JSON.

    Args:
        folder: The model's folder.
        source: The new rows, which are read as the model's own log was; or None.
        flags: The command's own flags.
        tables: The flags of the attribute tables.
        place: Where named data sets are kept.
        options: The reading options.

    Raises:
        InputError: If there is nothing to fold in or nowhere to save it, or an input cannot be
            read.
    """
    if not flags.out and not flags.overwrite:
        raise InputError("Name a new folder with --out, or update in place with --overwrite.")
    out = flags.out or folder
    if tables.user_attributes:
        raise InputError("A model keeps no user attributes. They count only in training.")
    if source is None and not tables.item_attributes:
        raise InputError("Give new interactions as DATA, or --item_attributes, or both.")
    new, (_, attributes) = None, tables.read()
    if source is not None:
        model = Recommender.load(folder)
        new = load_dataset(source, place.data_dir, like=model, allow_empty=True, **vars(options))
        del model
    # Held from load to save, or two updates in place could each drop the other's interactions.
    with store.holding(as_path(out), flags.overwrite):
        before = Recommender.load(folder)
        after = before.update(new, item_attributes=attributes, filter_only=tables.filter_only)
        after.save(out, overwrite=flags.overwrite)
    logger.info(
        "Folded in %d new users, %d new items and %d new interactions.",
        len(after.tables.user_ids) - len(before.tables.user_ids),
        len(after.tables.item_ids) - len(before.tables.item_ids),
        len(after.tables.seen.values) - len(before.tables.seen.values),
    )
    if (exported := as_path(out) / SAVED_MODEL).exists():
        logger.warning("%s is from before this update. Export it again.", exported)
    _report(after, out)


def _report(recommender: Recommender, out: str) -> None:
    tables = recommender.tables
    counts = {
        "users": len(tables.user_ids),
        "items": len(tables.item_ids),
        "interactions": len(tables.seen.values),
    }
    print(json.dumps({"out": out, "bits": tables.bits, **counts}))


TRAIN = Command(
    name="hashgnn train",
    arguments=("DATA",),
    summary="Learns a model from all of DATA: a file, a folder with train.txt and test.txt, or "
    "a data set's name, such as gowalla, movielens or demo.",
    example="hashgnn train clicks.csv --out=runs/shop",
    groups=(TrainFlags, MethodFlags, MethodSettings, AttributeFlags, *READING),
    rare=RARE_READING | RARE_TRAINING,
    run=train,
)
UPDATE = Command(
    name="hashgnn update",
    arguments=("DIR", "[DATA]"),
    summary="Folds new interactions, users, items and item attributes into a model, without "
    "retraining.",
    example="hashgnn update runs/shop today.csv --out=runs/shop2",
    groups=(UpdateFlags, AttributeFlags, *READING),
    rare=RARE_READING - {"events"} | flags_except(AttributeFlags, "item_attributes", "filter_only"),
    run=update,
)
