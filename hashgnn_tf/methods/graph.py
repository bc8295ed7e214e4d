"""`GraphNetwork`: a network with a graph encoder and a hash layer, on whole graphs or samples."""

from __future__ import annotations

import dataclasses
import itertools
import operator
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.encoding.vectors import Outputs
from hashgnn_tf.errors import InputError
from hashgnn_tf.methods import encoders
from hashgnn_tf.methods.base import FLOAT, Size
from hashgnn_tf.methods.lazy import exact, keras, layers, models, neighbours, subgraphs
from hashgnn_tf.methods.network import INPUT_STDDEV, Network
from hashgnn_tf.runtime import scratch
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.settings import choice, integer, number, setting, switch
from hashgnn_tf.training.cluster import count_of, parameter_servers

_LINEAR_GAIN = 1.5
_SAMPLER_BYTES, _NODE_BYTES, _SORTING_BYTES = 400, 100, 8  # A sampled node's, any node's, a row's.
_OVERLAP = 16  # A subgraph is so much smaller than a full tree of samples for each pair.


@dataclasses.dataclass(frozen=True, kw_only=True)
class GraphNetwork(Network):
    """A network with a graph encoder and a hash layer.

    A subclass's `parts` may use `features`, `encoder_layer` and `hash_layer`.

    Attributes:
        sparse: Whether the encoder multiplies by a sparse matrix.
        thinning: Each further hop samples so many times fewer neighbours than the one before.
        if_sampled: The defaults of sampled training, whose Adagrad needs a higher rate than Adam.
        if_large: Further defaults for a large graph, which gets few epochs of many steps each.
        pools_negatives: Whether a sampled batch has a pool of random items besides its own.
    """

    encoder: str | Callable[[], Any] = setting(
        "sage", f"{', '.join(encoders.ENCODERS)}; or your own, as module:function."
    )
    depth: int = integer(2, "Graph layers.")
    aggregator: str = choice(("mean", "concat"), "The encoder sage: mean (Eq. 1) or concat.")
    hide_batch: bool = switch(True, "Take a step's own pairs out of the graph.")
    sparse: bool = True
    thinning: int = 4

    encodes_graphs = True
    if_sampled: ClassVar[dict[str, Any]] = {}
    if_large: ClassVar[dict[str, Any]] = {"batches": 200, "tuned": (), "refit": False}
    pools_negatives: ClassVar[bool] = False

    @property
    def kind(self) -> encoders.Encoder:
        """The description of the chosen encoder."""
        return encoders.find_encoder(self.encoder)

    @property
    def can_sample(self) -> bool:
        """Whether the encoder can train on sampled subgraphs."""
        return self.kind.can_sample

    @property
    def stddev(self) -> float | None:
        """The standard deviation of all initial weights, or None for each layer's default."""
        return None

    @property
    def fanouts(self) -> list[int]:
        """The greatest number of neighbours that a node samples, at each hop."""
        return [max(1, (self.fanout or 0) // self.thinning**hop) for hop in range(self.depth)]

    @property
    def samplers(self) -> int:
        """The subgraphs that are sampled at once. With parameter servers, one for each worker."""
        return count_of("worker") if parameter_servers() else 1

    def features(self, data: Interactions) -> keras.layers.Layer:
        """Makes the input layer, at the width that the encoder needs.

        Args:
            data: The training interactions.

        Returns:
            A layer that gives a graph its initial hidden states.
        """
        width = self.bits if self.kind.linear else encoders.INPUT_WIDTH
        return self.inputs(data, width, self.stddev or INPUT_STDDEV)

    def encoder_layer(self) -> keras.layers.Layer:
        """Makes the graph encoder.

        Returns:
            A new, untrained layer.
        """
        return self.kind.make(self)

    def hash_layer(self, **options: Any) -> layers.HashLayer:
        """Makes the hash layer.

        Args:
            **options: Arguments of `layers.HashLayer`. They are ignored after a linear encoder,
                whose output is only scaled.

        Returns:
            A new, untrained layer.
        """
        if self.kind.linear:
            options = {"normalise": "length", "gain": _LINEAR_GAIN, "project": False}
        return layers.HashLayer(bits=self.bits, **options)

    def scoring(self, model: models.HashGNN) -> Scoring:
        """Describes how the hash layer turns a sum of messages into an embedding.

        Args:
            model: The trained model.

        Returns:
            The scoring that validation starts from.
        """
        gain = model.hash_layer.gain * float(model.binariser.sharpness)
        return Scoring(gain=gain, linear=self.kind.linear)

    def finish(
        self, outputs: Outputs, scoring: Scoring, data: Interactions
    ) -> tuple[Outputs, Scoring]:
        """Keeps the final outputs unchanged, since the hash layer already fixes their scale.

        Args:
            outputs: The model's outputs on `data`.
            scoring: The scoring that validation chose.
            data: The training interactions.

        Returns:
            The outputs and the scoring to store.
        """
        return outputs, scoring

    def accepted(self) -> list[str]:
        """Lists the method's settings, without those of other encoders.

        Returns:
            Their names.
        """
        lacking = encoders.ENCODER_SETTINGS - set(self.kind.settings)
        return [name for name in super().accepted() if name not in lacking]

    def implied(self, given: Mapping[str, Any], size: Size | None) -> dict[str, Any]:
        """Chooses the defaults of sampled training, if it is asked for or the graph is large.

        Args:
            given: The settings that the caller gave.
            size: The numbers of users, items and pairs, if they are known.

        Returns:
            The defaults, by name.
        """
        large = size is not None and size.is_large
        if not given.get("sampled", self.fanout or (large and self.can_sample)):
            return {}
        tuned = tuple(name for name in self.tuned if name != "depth")  # A hop multiplies the cost.
        return {"fanout": 32, "tuned": tuned, **self.if_sampled, **(self.if_large if large else {})}

    def check(self) -> None:
        """Tries a caller's own encoder on a small graph."""
        if not self.kind.tested:
            encoders.try_layer(self.encoder_layer)

    def small_sample(self, data: Interactions) -> Any:
        """Samples a subgraph on which the layers can create their weights.

        Args:
            data: The training interactions.

        Returns:
            A subgraph of one edge.
        """
        return neighbours.smallest_sample(data, self.fanouts)

    def reader(
        self, model: models.HashGNN, data: Interactions
    ) -> Callable[[Interactions], Outputs]:
        """Prepares the encoding of all nodes, which is done in chunks after sampled training.

        Args:
            model: The trained model.
            data: The training interactions.

        Returns:
            A function from a graph with the nodes of `data` to the model's outputs on it.
        """
        if not self.fanout:
            return super().reader(model, data)
        typical = subgraphs.batch_nodes(data, self.batching(), self.pools_negatives)
        return lambda graph: exact.exact_outputs(model, graph, typical)

    def stored_width(self) -> int:
        """Gives the width of the stored embeddings.

        Returns:
            The number of floats for each node.
        """
        return self.bits

    def bytes_needed(self, size: Size) -> float:
        """Estimates the peak memory of training, without the arrays that files back.

        The formula is fitted to the peaks of benchmark_scale.py and of a whole-graph run on
        Gowalla.

        Args:
            size: The numbers of users, items and pairs.

        Returns:
            The number of bytes.
        """
        nodes, linear = size.nodes, self.kind.linear
        table = FLOAT * nodes * (self.bits if linear else encoders.INPUT_WIDTH)
        row = FLOAT * (self.bits if linear else max(encoders.HIDDEN_WIDTH, self.bits))
        outputs = FLOAT * nodes * self.stored_width()
        arrays = 4 * outputs + 64 * size.pairs
        if not self.fanout:
            training = 4 * table + 8 * row * nodes + self.loss_bytes(size.users)
            training += 4 * row * size.pairs * self.kind.per_edge
            return max(training + 64 * size.pairs, arrays)
        tree = sum(itertools.accumulate(self.fanouts, operator.mul))
        reached = min(nodes, self.batch_size * (1 + tree // _OVERLAP))
        step = 6 * row * reached + self.loss_bytes(min(size.users, self.batch_size))
        # A table is drawn at three times its size. Other machines may hold it, and take the steps.
        held = 0 if parameter_servers() else max(3 * table, (1 + self.watched) * table + step)
        if scratch.maps(size.largest_array(self.bits)):
            arrays = _NODE_BYTES * nodes + _SORTING_BYTES * size.pairs
        return held + _SAMPLER_BYTES * reached * self.samplers + arrays


@dataclasses.dataclass(frozen=True, kw_only=True)
class Guided(GraphNetwork):
    """A graph network that is trained through signs by guided STE."""

    p_start: float = number(1.0, "The first p, the share of continuous values in a code.", 0, 1)
    p_end: float = number(0.5, "The last p.", 0, 1)
    fixed_p: float | None = number(None, "Hold p at this value; 0 is plain STE.", 0, 1)

    def configured(self, given: Mapping[str, Any], size: Size | None = None) -> Self:
        """Applies the caller's settings, and turns `fixed_p` into a constant schedule.

        Args:
            given: The settings that the caller gave.
            size: The numbers of users, items and pairs, if they are known.

        Returns:
            A copy of the method with those settings.

        Raises:
            InputError: If a setting is invalid, or `fixed_p` comes with `p_start` or `p_end`.
        """
        ready = super().configured(given, size)
        if (p := ready.fixed_p) is None:
            return ready
        if "p_start" in given or "p_end" in given:
            raise InputError("Give either fixed_p, or p_start and p_end.")
        return dataclasses.replace(ready, p_start=p, p_end=p, fixed_p=None)
