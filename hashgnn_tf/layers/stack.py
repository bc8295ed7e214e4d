"""`GraphStack`: the base of encoders that apply one graph layer after another."""

from typing import Any

from hashgnn_tf.backend import keras, tfgnn


class GraphStack(keras.layers.Layer):
    """`config` holds the arguments from which the subclass made `stack`."""

    def __init__(
        self, stack: list[keras.layers.Layer], config: dict[str, Any], **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.stack, self._config = stack, config

    def call(self, graph: tfgnn.GraphTensor) -> tfgnn.GraphTensor:
        for layer in self.stack:
            graph = layer(graph)
        return graph

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), **self._config}
