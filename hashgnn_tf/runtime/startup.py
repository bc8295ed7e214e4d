"""What surrounds the import of TensorFlow."""

import contextlib
import os
import platform
import sys
from collections.abc import Iterator

from hashgnn_tf.runtime import forks as forks  # Imported so that it sees every later fork.


@contextlib.contextmanager
def without_start_up_noise() -> Iterator[None]:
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


def prefer_keras_2() -> None:
    """Makes `tf.keras` Keras 2, as TF-GNN needs, unless the caller is already using it."""
    # Until its first use `tf.keras` is a stand-in, and asking that for anything is a use.
    chosen = getattr(sys.modules.get("tensorflow"), "__dict__", {}).get("keras")
    if type(chosen) is not type(sys):
        os.environ["TF_USE_LEGACY_KERAS"] = "1"


def prefer_one_dnn() -> None:
    """TensorFlow leaves oneDNN off without AVX-512, though it saves a third of a step there too."""
    if "tensorflow" not in sys.modules and platform.machine() == "x86_64":
        os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")


def prefer_system_allocator() -> None:
    """oneDNN's own allocator keeps for good all that TensorFlow has freed, which with tables of a
    gigabyte is several. This counts only before the first operation."""
    os.environ.setdefault("TF_ONEDNN_USE_SYSTEM_ALLOCATOR", "1")
