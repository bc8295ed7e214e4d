"""`Network`: a method that descends a gradient. It names the parts of a `models.HashGNN`."""

from __future__ import annotations

import contextlib
import dataclasses
import random
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import numpy as np

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.encoding.vectors import Outputs
from hashgnn_tf.errors import InputError
from hashgnn_tf.methods.base import FLOAT, Learned, Method, Size, Stage
from hashgnn_tf.methods.lazy import distribution, fit, keras, layers, models, optimizer, outputs, tf
from hashgnn_tf.sampling.batching import WHOLE, Batching, Shard, steps_per_epoch
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.settings import integer, number
from hashgnn_tf.tuning.judge import Judge

INPUT_STDDEV = 0.1
_MIN_BATCH, _MAX_BATCH, _MAX_SAMPLED_BATCH = 1024, 2**19, 2**17
_MIN_EPOCHS, _MAX_EPOCHS = 2, 100


@dataclasses.dataclass(frozen=True, kw_only=True)
class Network(Method):
    """A method that trains a `models.HashGNN` by gradient descent.

    A subclass defines `parts`, `draw` and `scoring`.

    Attributes:
        steps: The approximate number of steps in a run, unless `epochs` is given.
        batches: The number of steps in an epoch, unless `batch_size` is given or reaches a bound.
        network_rate: The factor on `learning_rate` for the encoder and the hash layer. It is small
            because a change to a shared weight moves every node.
        beta_1: The decay rate of Adam's first moments.
        beta_2: The decay rate of its second moments.
        watched: Whether a fit is validated as it goes, which takes a copy of the weights.
        checks: The approximate number of times that a fit is validated and saved.
    """

    batch_size: int = integer(0, "Pairs per step.")
    learning_rate: float = number(0.05, "The input vectors' first rate; layers take less.", 1e-12)
    weight_decay: float = number(0.2, "Decoupled weight decay of the input vectors.")
    patience: int = integer(10, "Validation checks without a gain before stopping.")
    negatives: int = integer(5, "Negatives per pair; for hashgnn_plus, per group of users.")
    steps: int = 960
    batches: int = 24
    network_rate: float = 0.1
    beta_1: float = 0.9
    beta_2: float = 0.95
    watched: bool = True

    checks: ClassVar[int] = 20

    def parts(self, data: Interactions, steps: int) -> dict[str, Any]:
        """Makes the model's layers, its loss and its schedule.

        Args:
            data: The training interactions.
            steps: The number of training steps in the run.

        Returns:
            Keyword arguments for `models.HashGNN`, except `graph` and `seed`.
        """
        raise NotImplementedError

    def draw(self, data: Interactions, batching: Batching) -> tf.data.Dataset:
        """Draws the batches that the objective takes.

        Args:
            data: The training interactions.
            batching: The size, seed, first epoch and shard of the batches.

        Returns:
            An endless dataset of batches.
        """
        raise NotImplementedError

    def scoring(self, model: models.HashGNN) -> Scoring:
        """Describes the score that the objective trains.

        Args:
            model: The trained model.

        Returns:
            The scoring that validation starts from.
        """
        raise NotImplementedError

    def model_type(self) -> type[models.HashGNN]:
        """Chooses the class of the Keras model.

        Returns:
            `models.HashGNN` or a subclass.
        """
        return models.HashGNN

    def rate(self, steps: int) -> Any:
        """Makes the learning rate, which decays to zero along a cosine.

        Args:
            steps: The number of training steps in the run.

        Returns:
            A Keras schedule.
        """
        return keras.optimizers.schedules.CosineDecay(self.learning_rate, steps)

    def inputs(
        self, data: Interactions, width: int, stddev: float = INPUT_STDDEV
    ) -> keras.layers.Layer:
        """Makes a learned vector for each id, plus a linear map of any attributes.

        Args:
            data: The training interactions.
            width: The length of a vector.
            stddev: The standard deviation of the initial values.

        Returns:
            A layer that gives a graph its initial hidden states.
        """
        counts = {"users": data.user_count, "items": data.item_count}
        ids = layers.IdEmbeddings(**counts, width=width, stddev=stddev)
        attributes = {
            name: table.rows(data.ids(name))
            for name, table in data.attributes.items()
            if table.names
        }
        return layers.WithAttributes(ids=ids, attributes=attributes) if attributes else ids

    def build(self, data: Interactions) -> models.HashGNN:
        """Builds and compiles an untrained model.

        Args:
            data: The training interactions.

        Returns:
            The model, with all of its weights created.
        """
        steps = self.epochs * steps_per_epoch(len(data), self.batch_size)
        with _seeded(self.seed):
            graph = None if self.fanout else layers.build_graph(data)
            model = self.model_type()(graph=graph, seed=self.seed, **self.parts(data, steps))
            model(self.small_sample(data) if graph is None else graph)
        rates = self.rate(steps), self.network_rate, self.weight_decay
        model.compile(optimizer=optimizer.optimizer_for(model, *rates, self.beta_2, self.beta_1))
        return model

    def small_sample(self, data: Interactions) -> Any:
        """Samples a subgraph on which the layers can create their weights.

        Only a method that supports sampled training needs to define this.

        Args:
            data: The training interactions.

        Returns:
            A small subgraph.
        """
        raise NotImplementedError

    def batching(self, first_epoch: int = 0, shard: Shard = WHOLE) -> Batching:
        """Collects the settings that determine the batches.

        Args:
            first_epoch: The epoch to start from.
            shard: The replica that the batches are for.

        Returns:
            The settings that `draw` takes.
        """
        return Batching(self.batch_size, self.negatives, self.seed, first_epoch, shard)

    def reader(
        self, model: models.HashGNN, data: Interactions
    ) -> Callable[[Interactions], Outputs]:
        """Prepares the encoding of all nodes.

        Args:
            model: The trained model.
            data: The training interactions.

        Returns:
            A function from a graph with the nodes of `data` to the model's outputs on it.
        """
        return lambda graph: outputs.read_outputs(model, None if graph is data else graph)

    def fit(self, data: Interactions, stage: Stage) -> tuple[models.HashGNN, int]:
        """Builds a model and trains it.

        Args:
            data: The training interactions.
            stage: The title, validator and folders of this fit.

        Returns:
            The model with the weights that validated best, and the number of epochs that those
            took.

        Raises:
            InputError: If a batch has fewer pairs than there are replicas.
        """
        strategy, steps = distribution.strategy(), steps_per_epoch(len(data), self.batch_size)
        if len(data) // steps < strategy.num_replicas_in_sync:
            raise InputError(
                f"A batch of {len(data) // steps} pair(s) cannot be shared among "
                f"{strategy.num_replicas_in_sync} workers or GPUs."
            )
        with strategy.scope():
            model = self.build(data)
        measure = None
        if self.watched and (validator := stage.validator):
            read, scoring = self.reader(model, data), self.scoring(model)
            scoring = self.first_scoring(scoring, validator)

            def measure() -> dict[str, float]:
                logs = Judge(validator, read).curves(scoring)
                return logs | {"merit": float(distribution.from_chief(logs["merit"]))}

        course = fit.Course(
            title=stage.title,
            epochs=stage.epochs[0] if stage.epochs else self.epochs,
            steps=steps,
            period=-(-self.epochs // self.checks),
            start=lambda: stage.start(model),
            measure=measure,
            patience=self.patience,
            checkpoints=stage.checkpoints,
            saved=stage.saved,
            curves=stage.curves,
        )
        return model, fit.fit(model, lambda *place: self.draw(data, self.batching(*place)), course)

    def learn(self, data: Interactions, stage: Stage) -> Learned:
        """Trains the network.

        Args:
            data: The training interactions.
            stage: The title, validator and folders of this fit.

        Returns:
            The trained model's outputs and its initial scoring.
        """
        model, epochs = self.fit(data, stage)
        weights = model.trainable_weights
        read, scoring = self.reader(model, data), self.scoring(model)
        return Learned(read, scoring, (epochs,), lambda: [one.numpy() for one in weights])

    def sized_for(self, pair_count: int) -> Self:
        """Chooses the batch size and the number of epochs, unless they were given.

        A step on the whole graph costs one propagation whatever its batch, so the batch grows with
        the data and the number of steps does not.

        Args:
            pair_count: The number of training pairs.

        Returns:
            A copy of the method with both set.
        """
        most = _MAX_SAMPLED_BATCH if self.fanout else _MAX_BATCH
        batch_size = self.batch_size or min(max(-(-pair_count // self.batches), _MIN_BATCH), most)
        enough = round(self.steps / steps_per_epoch(pair_count, batch_size))
        epochs = self.epochs or min(max(enough, _MIN_EPOCHS), _MAX_EPOCHS)
        return dataclasses.replace(self, batch_size=batch_size, epochs=epochs)

    def for_refit(
        self, first: Learned, stage: Stage, before: int, after: int
    ) -> tuple[Self, Stage]:
        """Enlarges the batches, so that a refit keeps the validated steps and schedules.

        Args:
            first: The validated model.
            stage: The title, validator and folders of this fit.
            before: The number of pairs that it was trained on.
            after: The number of pairs with the validation part included.

        Returns:
            The method and the stage of the refit.
        """
        steps = steps_per_epoch(before, self.batch_size)
        return dataclasses.replace(self, batch_size=-(-after // steps)), stage

    def loss_bytes(self, users: int) -> int:
        """Estimates the memory that the loss takes in one step.

        Args:
            users: The number of users in the step's graph.

        Returns:
            The number of bytes.
        """
        return 3 * FLOAT * self.bits * self.batch_size * (1 + self.negatives)

    def bytes_needed(self, size: Size) -> float:
        """Estimates the peak memory of training.

        Args:
            size: The numbers of users, items and pairs.

        Returns:
            The number of bytes.
        """
        return 12 * FLOAT * size.nodes * self.bits + self.loss_bytes(size.users) + 64 * size.pairs


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seeds Keras's initialisers, and leaves the caller's Python and NumPy generators alone."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    keras.utils.set_random_seed(seed)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)
