"""`HashGNN`: input features, a graph encoder, a hash layer and an objective, trained together."""

from collections.abc import Callable, Mapping
from typing import Any

from hashgnn_tf.backend import keras, tf, tfgnn
from hashgnn_tf.layers.binarisers import GuidedSign
from hashgnn_tf.layers.graph import ITEM, NODE_SETS, USER, States, states_of, without_edges
from hashgnn_tf.layers.hash_layer import HashLayer

Batch = Mapping[str, tf.Tensor]


class HashGNN(keras.Model):
    """The model of Tan et al. (2020).

    Compile it with an optimizer, and `fit` it on the batches that its objective takes. Calling it
    on a graph returns z, the embeddings whose signs are the codes, for `user` and `item`.

    A step propagates over the batch's own `graph`, if it has one, and else over the whole graph,
    less the edges whose numbers are in the batch's `hidden`.

    Args:
        graph: The training graph, from `build_graph`; None if the batches bring their own.
        features: A layer that gives a graph its initial hidden states.
        encoder: A layer from a graph to that graph with new hidden states.
        hash_layer: Applied to the users' and the items' states in turn.
        objective: A layer from (user codes, item codes, batch) to a dict of scalars, named in its
            `loss_names`, of which "loss" is minimised.
        guidance: From the step number, a tensor, to p: the chance that an element of a code
            keeps its continuous value in that step (Eq. 8). For another binariser, to its level.
        binariser: What stands in for sign in training; by default `GuidedSign`.
        seed: With the step number it fixes the masks, so a resumed run draws the same ones.
    """

    def __init__(
        self,
        *,
        graph: tfgnn.GraphTensor | None,
        features: keras.layers.Layer,
        encoder: keras.layers.Layer,
        hash_layer: HashLayer,
        objective: keras.layers.Layer,
        guidance: Callable[[tf.Tensor], tf.Tensor],
        binariser: keras.layers.Layer | None = None,
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.graph, self.features, self.encoder = graph, features, encoder
        self.hash_layer, self.objective = hash_layer, objective
        self.guidance, self.seed = guidance, seed
        self.binariser = GuidedSign() if binariser is None else binariser
        names = (*objective.loss_names, self.binariser.level_name)
        self._means = [keras.metrics.Mean(name) for name in names]
        self.distribute_reduction_method = "first"  # Each replica's means are over all replicas.

    def call(self, graph: tfgnn.GraphTensor) -> States:
        states = states_of(self.encoder(self.features(graph)))
        return {n: self.binariser.embed(self._hash_layer_of(n), states[n]) for n in NODE_SETS}

    def compute_losses(self, batch: Batch, p: tf.Tensor, step: tf.Tensor) -> dict[str, tf.Tensor]:
        """The objective on the binariser's codes at the level p."""
        graph = self.encoder(self.features(self._graph_for(batch)), training=True)
        return self._losses_of(states_of(graph), batch, p, step)

    def train_step(self, data: Batch) -> dict[str, tf.Tensor]:
        step = tf.identity(self.optimizer.iterations)
        p = self.guidance(step)
        context = tf.distribute.get_replica_context()
        replicas, place = context.num_replicas_in_sync, context.replica_id_in_sync_group
        with tf.GradientTape() as tape:
            losses = self.compute_losses(data, p, step * replicas + tf.cast(place, step.dtype))
            loss = losses["loss"] / replicas  # The optimizer sums the replicas' gradients.
        self.optimizer.minimize(loss, self.trainable_variables, tape=tape)
        values = {**losses, self.binariser.level_name: p}
        for mean in self._means:
            mean.update_state(values[mean.name])
        return self.get_metrics_result()

    def _graph_for(self, batch: Batch) -> tfgnn.GraphTensor:
        graph = batch.get("graph", self.graph)
        return without_edges(graph, batch["hidden"]) if "hidden" in batch else graph

    def _losses_of(
        self, states: States, batch: Batch, p: tf.Tensor, step: tf.Tensor
    ) -> dict[str, tf.Tensor]:
        codes = {}
        for stream, name in enumerate(NODE_SETS):
            seed = tf.stack([self.seed, len(NODE_SETS) * tf.cast(step, tf.int64) + stream])
            codes[name] = self.binariser(self._hash_layer_of(name), states[name], p, seed)
        return self.objective(codes[USER], codes[ITEM], batch)

    def _hash_layer_of(self, name: str) -> HashLayer:
        """A caller's own layer need not be a `HashLayer`."""
        layer = self.hash_layer
        return layer.of(name) if isinstance(layer, HashLayer) else layer
