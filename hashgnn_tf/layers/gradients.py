"""`tf.custom_gradient`, without its leak."""

import weakref
from collections.abc import Callable
from typing import Any

from hashgnn_tf.backend import tf


def custom_gradient(
    compute: Callable[..., tuple[tf.Tensor, Callable[[tf.Tensor], Any]]],
) -> Callable[..., tf.Tensor]:
    """In a trace, TensorFlow registers the gradient function for good. Its tensors would keep the
    graph alive, and that every table of the model. Here the graph alone owns the function."""

    @tf.custom_gradient
    def traced(*inputs: tf.Tensor) -> tuple[tf.Tensor, Callable[[tf.Tensor], Any]]:
        value, gradient = compute(*inputs)
        if not tf.is_symbolic_tensor(value):
            return value, gradient
        value.graph.own_gradients = [*getattr(value.graph, "own_gradients", ()), gradient]
        weak = weakref.proxy(gradient)
        return value, lambda upstream: weak(upstream)

    return traced
