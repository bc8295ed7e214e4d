"""The flags of every command that reads data."""

import dataclasses

from hashgnn_tf.cli.command import flags_except
from hashgnn_tf.data.reading.options import ReadOptions
from hashgnn_tf.settings import setting
from hashgnn_tf.training.config import TrainConfig


@dataclasses.dataclass(frozen=True)
class DataDir:
    data_dir: str | None = setting(None, "Where named data sets are kept; or set HASHGNN_DATA.")


READING = (DataDir, ReadOptions)
RARE_READING = flags_except(ReadOptions, "user_column", "item_column", "min_rating", "k_core")
RARE_TRAINING = flags_except(TrainConfig, "method", "bits", "seed", "epochs")
