"""`HashGNN`: input features, a graph encoder, a hash layer and an objective, trained together."""

from collections.abc import Callable, Mapping
from typing import Any

from hashgnn_tf.backend import keras, tf, tfgnn
from hashgnn_tf.errors import InputError
from hashgnn_tf.layers.binarisers import GuidedSign
from hashgnn_tf.layers.graph import ITEM, NODE_SETS, USER, States, states_of, without_edges
from hashgnn_tf.layers.hash_layer import HashLayer

Batch = Mapping[str, tf.Tensor]
_OWN_PACKAGES = ("hashgnn_tf.", "tf_keras.src.metrics.", "tf_keras.src.layers.core.dense")


class HashGNN(keras.Model):
    """The model of Tan et al. (2020): a graph encoder and a hash layer, trained together.

    Compile it with an optimizer, and `fit` it on the batches that its objective takes. Calling it
    on a graph returns the embeddings z, whose signs are the codes.

    A training step propagates over the batch's own `graph` if it has one, and otherwise over the
    whole graph. Edges whose positions are in the batch's `hidden` are left out.

    Args:
        graph: The training graph, from `build_graph`, or None if the batches bring their own.
        features: A layer that gives a graph its initial hidden states.
        encoder: A layer from a graph to that graph with new hidden states.
        hash_layer: The layer that is applied to the users' states and to the items' states.
        objective: A layer or function that takes the user codes, the item codes and the batch. It
            returns the loss, or a dict of scalars whose "loss" is minimised. To have other entries
            logged too, give it an attribute `loss_names` that lists them.
        guidance: A function from the step number to p, the probability that an element of a code
            keeps its continuous value in that step (Eq. 8). For another binariser it gives that
            binariser's level, such as a temperature.
        binariser: What replaces the sign function in training. The default is `GuidedSign`.
        seed: Together with the step number it fixes the masks, so a resumed run draws the same
            ones.
        **kwargs: Passed on to the base class, such as `name`.

    Examples:
        >>> import hashgnn_tf as hg
        >>> from hashgnn_tf import layers, models
        >>> from hashgnn_tf.training.batches import triplet_batches
        >>> from hashgnn_tf.training.schedule import GuidanceSchedule
        >>> data = hg.load_dataset("demo")
        >>> counts = {"users": data.user_count, "items": data.item_count}
        >>> model = models.HashGNN(
        ...     graph=layers.build_graph(data),
        ...     features=layers.IdEmbeddings(**counts, width=16),
        ...     encoder=layers.SageEncoder(widths=(32,)),
        ...     hash_layer=layers.HashLayer(bits=32),
        ...     objective=models.CrossEntropyAndRanking(),
        ...     guidance=GuidanceSchedule(start=1.0, end=0.5, steps=10),
        ... )
        >>> model.compile(optimizer="adam")
        >>> batches = triplet_batches(data, batch_size=1024, negatives=5)
        >>> sorted(model.fit(batches, steps_per_epoch=10, verbose=0).history)
        ['cross_entropy', 'loss', 'p', 'ranking']
        >>> model(model.graph)["item"].shape == (data.item_count, 32)
        True
    """

    def __init__(
        self,
        *,
        graph: tfgnn.GraphTensor | None,
        features: keras.layers.Layer,
        encoder: keras.layers.Layer,
        hash_layer: HashLayer,
        objective: Callable[[tf.Tensor, tf.Tensor, Batch], Any],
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
        self._loss_names = tuple(dict.fromkeys(("loss", *getattr(objective, "loss_names", ()))))
        names = (*self._loss_names, self.binariser.level_name)
        self._means = [keras.metrics.Mean(name) for name in names]
        self.distribute_reduction_method = "first"  # Each replica's means are over all replicas.

    def call(self, graph: tfgnn.GraphTensor) -> States:
        """Encodes every node of a graph.

        Args:
            graph: The graph of users and items.

        Returns:
            The embeddings z, [nodes, bits], for "user" and for "item".
        """
        states = states_of(self.encoder(self.features(graph)))
        return {n: self.binariser.embed(self._hash_layer_of(n), states[n]) for n in NODE_SETS}

    def compute_losses(self, batch: Batch, p: tf.Tensor, step: tf.Tensor) -> dict[str, tf.Tensor]:
        """Evaluates the objective on the binariser's codes.

        Args:
            batch: A batch of the kind that the objective takes.
            p: The binariser's level in this step.
            step: The step number, which seeds the binariser.

        Returns:
            The objective's scalars by name, among them "loss".

        Raises:
            InputError: If the objective's dict lacks "loss" or one of its `loss_names`.
        """
        graph = self.encoder(self.features(self._graph_for(batch)), training=True)
        return self._losses_of(states_of(graph), batch, p, step)

    def train_step(self, data: Batch) -> dict[str, tf.Tensor]:
        """Takes one step of the optimizer. Keras's `fit` calls this.

        Args:
            data: A batch of the kind that the objective takes.

        Returns:
            The epoch's running means of the losses and of the binariser's level.
        """
        if self._has_foreign_parts():
            return self._step(data)
        # AutoGraph takes seconds to convert a step, and only a caller's own code may need it.
        return tf.autograph.experimental.do_not_convert(self._step)(data)

    def _has_foreign_parts(self) -> bool:
        parts = self, self.objective, self.guidance, self.optimizer, *self.submodules
        return not all(type(part).__module__.startswith(_OWN_PACKAGES) for part in parts)

    def _step(self, data: Batch) -> dict[str, tf.Tensor]:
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
        result = self.objective(codes[USER], codes[ITEM], batch)
        losses = dict(result) if isinstance(result, Mapping) else {"loss": result}
        if missing := set(self._loss_names) - set(losses):
            raise InputError(
                'An objective must return the loss, or a dict that has "loss" and each of its '
                f"loss_names. Missing: {sorted(missing)}. Received: {list(losses)}"
            )
        return losses

    def _hash_layer_of(self, name: str) -> HashLayer:
        """A caller's own layer need not be a `HashLayer`."""
        layer = self.hash_layer
        return layer.of(name) if isinstance(layer, HashLayer) else layer
