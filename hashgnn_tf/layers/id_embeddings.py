"""`IdEmbeddings`: the input features, a learned vector per id."""

from typing import Any

import numpy as np

from hashgnn_tf.backend import keras, tf, tfgnn
from hashgnn_tf.layers.graph import NODE_SETS, with_states
from hashgnn_tf.layers.subgraph import is_sampled


@keras.utils.register_keras_serializable(package="hashgnn")
class IdEmbeddings(keras.layers.Layer):
    """Gives every node a learned vector as its initial hidden state.

    Args:
        users: The number of users.
        items: The number of items.
        width: The length of a vector.
        stddev: The standard deviation of the initial values.
        **kwargs: Passed on to the base class, such as `name`.
    """

    def __init__(
        self, *, users: int, items: int, width: int, stddev: float = 0.1, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self._config = {"users": users, "items": items, "width": width, "stddev": stddev}
        self.tables = {
            name: self.add_weight(
                name, (count, width), initializer=keras.initializers.RandomNormal(stddev=stddev)
            )
            for name, count in zip(NODE_SETS, (users, items), strict=True)
        }

    def call(self, graph: tfgnn.GraphTensor) -> tfgnn.GraphTensor:
        """Sets the initial hidden state of every node.

        Args:
            graph: The whole graph, or a sampled subgraph.

        Returns:
            The graph with its hidden states.
        """
        if is_sampled(graph):
            return with_states(
                graph, {n: self.rows(n, graph.node_sets[n]["id"]) for n in NODE_SETS}
            )
        # The tables as they are: a gather would make every gradient a slower, sparse one.
        return with_states(graph, {n: tf.convert_to_tensor(self.tables[n]) for n in NODE_SETS})

    def rows(self, name: str, ids: tf.Tensor) -> tf.Tensor:
        """Looks up the vectors of some nodes, with a sparse gradient.

        Args:
            name: The node set: "user" or "item".
            ids: The numbers of the nodes, [n].

        Returns:
            Their vectors, [n, width].
        """
        return gather_rows(self.tables[name], ids)

    def get_config(self) -> dict[str, Any]:
        """Describes the layer for serialisation.

        Returns:
            The arguments of its constructor.
        """
        return {**super().get_config(), **self._config}


def gather_rows(table: tf.Variable, rows: tf.Tensor) -> tf.Tensor:
    """Gathers rows from this replica's own copy of a variable.

    On a mirrored or a sharded variable, `tf.gather` would read every row.

    Args:
        table: The variable.
        rows: The numbers of the rows.

    Returns:
        Those rows.
    """
    if len(shards_of(table)) > 1:
        return table.sparse_read(tf.cast(rows, tf.int32))
    return tf.gather(getattr(table, "_get_on_device_or_primary", lambda: table)(), rows)


def shards_of(table: tf.Variable) -> list[tf.Variable]:
    """Lists the variables that hold a table.

    Args:
        table: A variable, which may be sharded among parameter servers.

    Returns:
        Its shards in the order of their rows, or else the variable itself.
    """
    return list(getattr(table, "variables", [table]))


def assign_rows(table: tf.Variable, values: np.ndarray) -> None:
    """Sets a variable one shard at a time. Its own `assign` would copy all values for each.

    Args:
        table: A variable, which may be sharded.
        values: Its new values.
    """
    shards = shards_of(table)
    ends = np.cumsum([shard.shape[0] for shard in shards[:-1]], dtype=int)
    for shard, rows in zip(shards, np.split(values, ends) if len(ends) else [values], strict=True):
        shard.assign(rows)
