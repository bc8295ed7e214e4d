"""The one place that imports TensorFlow, so that TF-GNN gets the Keras 2 that it needs."""

import contextlib
import os
import sys
from collections.abc import Iterator

from hashgnn_tf.errors import TrainingError

__all__ = ["keras", "tf", "tfgnn"]


@contextlib.contextmanager
def _without_start_up_noise() -> Iterator[None]:
    """Some of it bypasses TensorFlow's log level. Setting that level yourself shows it all."""
    if "tensorflow" in sys.modules or "TF_CPP_MIN_LOG_LEVEL" in os.environ:
        yield
        return
    os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
    standard_error = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(standard_error, 2)
        os.close(standard_error)


os.environ["TF_USE_LEGACY_KERAS"] = "1"
with _without_start_up_noise():
    import tensorflow as tf

    if getattr(tf.keras, "version", lambda: "2")().startswith("3."):
        raise TrainingError(
            "tf.keras is already Keras 3 in this process, and TF-GNN needs Keras 2. Restart with "
            "the environment variable TF_USE_LEGACY_KERAS=1, or put `import hashgnn_tf.layers` "
            "before `import tensorflow`."
        )
    import tensorflow_gnn as tfgnn
    import tf_keras as keras

    tf.config.list_physical_devices()  # The search for GPUs complains when it finds none.
