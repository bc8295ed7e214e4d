"""Gives freed memory back to the system, between stages that each need gigabytes."""

import ctypes
import gc
import sys

from hashgnn_tf.runtime import scratch


def release() -> None:
    """Collects garbage, sets mapped arrays aside, and asks the allocators to return free memory."""
    gc.collect()  # A Keras model holds itself in cycles.
    scratch.set_aside()
    if arrow := sys.modules.get("pyarrow"):  # It has an allocator of its own.
        arrow.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
