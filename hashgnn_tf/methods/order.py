"""`NextItem`: codes and embeddings that predict the next item from the order of a history."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Self

import numpy as np

from hashgnn_tf.data.histories import Histories
from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.ragged import starts_of
from hashgnn_tf.data.sequences import has_baskets, sequences
from hashgnn_tf.data.sides import ITEM, USER
from hashgnn_tf.encoding.vectors import Outputs
from hashgnn_tf.errors import InputError
from hashgnn_tf.methods.base import FLOAT, Learned, Method, Size, Stage
from hashgnn_tf.methods.lazy import (
    distribution,
    fit,
    keras,
    layers,
    models,
    optimizer,
    outputs,
    prefixes,
    schedule,
    tf,
)
from hashgnn_tf.runtime import threads
from hashgnn_tf.sampling.batching import Batching, Shard, steps_per_epoch
from hashgnn_tf.search.model.order import OrderEncoder
from hashgnn_tf.search.scoring import Scoring

_LEAST_BATCH, _MOST_BATCH, _BATCHES = 32, 1024, 128
_LEAST_EPOCHS, _MOST_EPOCHS = 2, 6
_CHECKPOINTS = 4
_GUIDED_SHARE = 0.6  # p reaches its end after this share of the steps.
_BETA_2 = 0.99
_REFIT_SHARE, _REFIT_RATE = 0.25, 0.25  # Of the first fit's epochs and rate.
_CHUNK_USERS, _CHUNK_FLOATS = 2**10, 2**21
_ROW_BYTES = 128  # The sequences and examples, and what is sorted to make them.


@dataclasses.dataclass(frozen=True, kw_only=True)
class NextItem(Method):
    """Trains an `OrderEncoder` and the items' vectors through the hash layer, by guided STE.

    The loss is a softmax for the next item of every prefix of every sequence. It does not stop
    early, and it does not use the rows' weights or any attributes.

    Attributes:
        length: The number of positions of a history that count.
        temperature: What the cosine is divided by at 64 bits. Wider codes take less.
        prior: An item's logit gains this times log(1 + count), so its code need not hold that.
        gain: The hash layer's.
        p_start: The first p, the share of continuous values in a code.
        p_end: The last p.
        dropout: The share of the messages' elements that a step leaves out.
        negatives: The draws of negatives that a batch shares.
        learning_rate: The first rate of the items' vectors, which take Adagrad by row.
        weight_decay: Theirs. It keeps the vectors short, so that their directions go on learning.
        network_rate: The encoder takes Adam at this share of that rate.
        steps: With `epochs` at 0, a large log gets as many epochs as make about so many steps.
    """

    length: int = 40
    temperature: float = 0.075
    prior: float = 0.25
    gain: float = 1.0
    p_start: float = 1.0
    p_end: float = 0.5
    dropout: float = 0.15
    negatives: int = 512
    learning_rate: float = 0.3
    weight_decay: float = 0.8
    network_rate: float = 0.015
    steps: int = 5000
    refit: bool = True

    def can_learn(self, data: Interactions) -> bool:
        """Tells whether a log has enough order to train on.

        Args:
            data: The log.

        Returns:
            Whether the rows that follow another row of their sequence fill a batch.
        """
        return int(np.maximum(np.diff(sequences(data).starts) - 1, 0).sum()) >= _LEAST_BATCH

    def learn(self, data: Interactions, stage: Stage) -> Learned:
        """Trains on the sequences of a log, or resumes from the stage's checkpoints.

        Args:
            data: The log.
            stage: Where progress is kept, and the first weights. Its validator is not used.

        Returns:
            The model. Items that have no row in `data` get zeros.

        Raises:
            InputError: If `can_learn` is false.
        """
        rows = sequences(data)
        examples = prefixes.Prefixes(rows, self.length, self.prior, self.seed)
        if len(examples) < _LEAST_BATCH:
            raise InputError(
                f"Training on order needs {_LEAST_BATCH} rows that follow another row of their "
                f"user or session. The log has {len(examples)}."
            )
        size = min(max(len(examples) // _BATCHES, _LEAST_BATCH), _MOST_BATCH)
        steps = steps_per_epoch(len(examples), size)
        epochs = self.epochs or min(max(round(self.steps / steps), _LEAST_EPOCHS), _MOST_EPOCHS)
        with distribution.strategy().scope():
            model = self._build(data.item_count, epochs * steps)
        course = fit.Course(
            title=stage.title,
            epochs=epochs,
            steps=steps,
            period=math.ceil(epochs / _CHECKPOINTS),
            start=lambda: stage.start(model),
            checkpoints=stage.checkpoints,
            saved=stage.saved,
            curves=stage.curves,
        )

        def batches(first_epoch: int, shard: Shard) -> tf.data.Dataset:
            return examples.batches(Batching(size, self.negatives, self.seed, first_epoch, shard))

        fit.fit(model, batches, course)
        messages = np.empty((data.item_count, self.bits), np.float32)
        for part in threads.row_slices(len(messages), _CHUNK_FLOATS // self.bits):
            found = model.features(tf.range(part.start, part.stop)).numpy()
            messages[part] = outputs.finite({ITEM: found})[ITEM]
        messages[np.bincount(rows.items, minlength=data.item_count) == 0] = 0
        weight = self.prior * self._temperature
        scoring = Scoring(
            cosine=True, gain=self.gain, linear=True, offset_weight=weight, bias_weight=weight
        )
        scoring = dataclasses.replace(scoring, ordered=True, baskets=has_baskets(rows))
        read = functools.partial(_outputs, messages, model.encoder.frozen(), scoring)
        return Learned(read, scoring, (epochs,), lambda: [one.numpy() for one in _state(model)])

    def for_refit(
        self, first: Learned, stage: Stage, before: int, after: int
    ) -> tuple[Self, Stage]:
        """Plans a short fit that goes on from the validated one.

        Args:
            first: The validated model. The refit's log must number its items in the same way.
            stage: The refit's stage.
            before: The number of pairs that `first` was trained on. It is not used.
            after: The number of pairs of the refit. It is not used.

        Returns:
            The method and the stage with which to call `learn`.
        """
        state = first.weights()

        def start(model: models.NextItemModel) -> None:
            for variable, values in zip(_state(model), state, strict=True):
                variable.assign(values)

        short = dataclasses.replace(
            self,
            epochs=max(1, int(first.epochs[0] * _REFIT_SHARE)),
            learning_rate=self.learning_rate * _REFIT_RATE,
            p_start=self.p_end,
        )
        return short, dataclasses.replace(stage, epochs=(), start=start)

    def bytes_needed(self, size: Size) -> float:
        """Estimates the peak memory, beyond TensorFlow and the data.

        Args:
            size: The log's size. Repeats and visitors' rows cost as much as pairs.

        Returns:
            A number of bytes.
        """
        return FLOAT * self.bits * (6 * size.items + 4 * size.users) + _ROW_BYTES * size.pairs

    @property
    def _temperature(self) -> float:
        return float(self.temperature * min(1, 64 / self.bits) ** 0.25)

    def _build(self, items: int, steps: int) -> models.NextItemModel:
        guided = round(steps * _GUIDED_SHARE)
        model = models.NextItemModel(
            features=layers.ItemMessages(items=items, bits=self.bits, seed=self.seed),
            encoder=layers.GatedHistory(bits=self.bits, length=self.length),
            hash_layer=layers.HashLayer(
                bits=self.bits, normalise="length", gain=self.gain, project=False
            ),
            objective=models.NextItemSoftmax(temperature=self._temperature),
            guidance=schedule.GuidanceSchedule(self.p_start, self.p_end, guided),
            dropout=self.dropout,
            seed=self.seed,
        )
        model(tf.range(1))
        rate = keras.optimizers.schedules.CosineDecay(self.learning_rate, steps)
        settings = rate, self.network_rate, self.weight_decay, _BETA_2
        model.compile(optimizer.optimizer_for(model, *settings))
        return model


def _state(model: models.NextItemModel) -> list[tf.Variable]:
    """The weights and Adagrad's sums, with which a refit moves new items far and others little."""
    slots = [one for one in model.optimizer.variables if one is not model.optimizer.iterations]
    return [*model.trainable_weights, *slots]


def _outputs(
    messages: np.ndarray, encoder: OrderEncoder, scoring: Scoring, graph: Interactions
) -> Outputs:
    rows = sequences(graph)
    histories, sums = Histories(rows), np.empty((graph.user_count, len(encoder.mix)), np.float32)
    firsts, ends = rows.starts[: len(sums)], rows.starts[1 : len(sums) + 1]
    for users in threads.row_slices(len(sums), _CHUNK_USERS):
        pairs = histories.between(firsts[users], ends[users], encoder.length)
        starts = starts_of(np.bincount(pairs.histories, minlength=len(ends[users])))
        sums[users] = encoder.sums(starts, messages[pairs.items], pairs.positions)
    z = {USER: _squashed(sums, scoring), ITEM: _squashed(messages, scoring)}
    # A new item starts from its users' messages, so those have the length of the items'.
    sums /= np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-12)
    return Outputs(z, {USER: sums, ITEM: messages}, order=encoder)


def _squashed(sums: np.ndarray, scoring: Scoring) -> np.ndarray:
    z = np.empty_like(sums)
    for part in threads.row_slices(len(z), _CHUNK_FLOATS // z.shape[1]):
        z[part] = scoring.squash(sums[part])
    return z
