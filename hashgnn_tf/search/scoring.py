"""How a model's outputs become codes, embeddings and popularity terms."""

import dataclasses
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from hashgnn_tf import limits
from hashgnn_tf.errors import InputError
from hashgnn_tf.runtime import scratch
from hashgnn_tf.search.kernels.nodes import EPSILON as EPSILON
from hashgnn_tf.search.kernels.nodes import shape_rows, squash_rows
from hashgnn_tf.search.model.codes import pack_signs
from hashgnn_tf.search.retrieval.code_search import CODE_SEARCHES
from hashgnn_tf.settings import check_choice

SEARCHES = ("hierarchical", "hamming", "continuous")  # Those that every model is evaluated by.
ALL_SEARCHES = (*SEARCHES, "asymmetric")
JOBS = ("user", "history", "basket")  # The kinds of query, each of which has its own weights.
CANDIDATES = 500
SHORT_LIST, LONG_LIST = 10, 100  # The values of k for which validation chooses the candidates.
ASYMMETRIC_WEIGHT = 1.1


class Nodes(NamedTuple):
    """What is kept of each user, or of each item.

    In a compressed model a `QuantisedTable` stands in for each table of floats. `take` and
    `padded` unpack it.

    Attributes:
        codes: uint8 [n, bits / 8].
        embeddings: float32 [n, bits + filter rank]. Their inner products re-rank the candidates.
        messages: The same shape. Their sum over a node's neighbours encodes that node, which
            is how histories and new items are served without the network.
    """

    codes: np.ndarray
    embeddings: np.ndarray
    messages: np.ndarray

    def take(self, rows: np.ndarray) -> "Nodes":
        """Selects nodes, and unpacks them.

        Args:
            rows: Their rows.

        Returns:
            A writable copy of them.
        """
        return Nodes(*(array[rows] for array in self))

    def reordered(self, rows: np.ndarray) -> "Nodes":
        """Does `take` for most of the rows of unpacked nodes, which may be larger than memory.

        Args:
            rows: Their rows.

        Returns:
            A writable copy of them.
        """
        return Nodes(*(scratch.reordered(array, rows) for array in self))

    def padded(self, count: int) -> "Nodes":
        """Appends nodes of zeros.

        Args:
            count: The number of nodes to have.

        Returns:
            A writable, unpacked copy.
        """
        return Nodes(*(np.pad(array, ((0, count - len(array)), (0, 0))) for array in self))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scoring:
    """The few numbers that turn the hash layer's output z into what is searched.

    Attributes:
        cosine: Whether embeddings are scaled to unit length.
        gain: A sum of messages x becomes z = tanh(gain * sqrt(bits) * x / |x|).
        linear: Whether that sum gives the encoder's own output, and not just an estimate of it.
        code_share: Embeddings are this much sign(z), and the rest z.
        offset_weight: The cosine of two codes gains this times the item's popularity.
        bias_weight: The same for the embeddings. None takes the offsets' own rounded term, so
            that a `code_share` of 1 re-ranks into the order that the codes gave.
        filter_rank: Embeddings and messages end in this many columns from a graph filter. For an
            item, those of the embedding are its sum of messages.
        filter_weight: For a user they are that sum, scaled to this length.
        hashed: Whether the codes were learned. If not, they are only the embeddings' signs, and
            hierarchical search takes every item as a candidate.
        cold_users: Whether a user without interactions may have an embedding, from attributes.
        trend_half_life: In seconds. An item's trend is the sum over its pairs of
            weight * 0.5^(age / this). With None, here and below, nothing fades.
        popularity_floor: An item's popularity is log(trend + this),
        lifetime_share: plus this times log(1 + degree). Below zero, it favours what is rising.
        interest_half_life: In seconds. A linear model's user is the sum of their items' messages,
            each times weight * 0.5^(age / this).
        history_half_life: The same for a history, in positions from its end.
        repeat_half_life: In seconds. A pair's repeat count is the sum over its events of
            0.5^(age / this).
        repeat_weight: A seen item that may come back gains this times log(1 + count / floor).
        repeat_floor: That floor.
        neighbour_weight: The weight of the history's co-visitation scores; see `Neighbours`.
        asymmetric_weight: How much more an offset counts in asymmetric than in Hamming search.
        picker: The search that picks the candidates of hierarchical search.
        candidates: How many it picks, unless a query says otherwise.
        candidates_per_result: How many more it picks for each result beyond `SHORT_LIST`.
        term_weights: The weights of further terms, by name; see `register_term`. A dict is kept
            as a tuple of its pairs.
        job_weights: For any of `JOBS`, the weights that the ranker has learned, by the name of
            each term. They replace those above; that of "popularity" is a factor on the bias.
        job_temperatures: For such a job, the gain in score that multiplies an item's odds by e.
        ordered: Whether the model keeps each pair's position, for the terms that mind order.
        baskets: Whether a user's events that share a time are a basket, with no order.
        times_are_rows: Whether the model's time is counted in rows of the log, and not in seconds.
        table_half_life: In seconds. A row counts 0.5^(age / this) in the tables of those terms.
    """

    cosine: bool = False
    gain: float = 1.0
    linear: bool = False
    code_share: float = 0.0
    offset_weight: float = 0.0
    bias_weight: float | None = 0.0
    filter_rank: int = 0
    filter_weight: float = 0.0
    hashed: bool = True
    cold_users: bool = False
    trend_half_life: float | None = None
    popularity_floor: float = 1.0
    interest_half_life: float | None = None
    history_half_life: float | None = None
    repeat_half_life: float | None = None
    repeat_weight: float = 0.0
    repeat_floor: float = 1.0
    lifetime_share: float = 0.0
    neighbour_weight: float = 0.0
    asymmetric_weight: float = ASYMMETRIC_WEIGHT
    picker: str = "hamming"
    candidates: int = CANDIDATES
    candidates_per_result: float = 0.0
    term_weights: Any = ()
    job_weights: Any = ()
    job_temperatures: Any = ()
    ordered: bool = False
    baskets: bool = False
    times_are_rows: bool = False
    table_half_life: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name.endswith(("_half_life", "_floor")) and value is not None and not value > 0:
                raise InputError(f"{name} must be above zero. Received: {value!r}")
        jobs = {job: _frozen(weights) for job, weights in dict(self.job_weights).items()}
        for job in (*jobs, *dict(self.job_temperatures)):
            check_choice("A job", job, JOBS)
        object.__setattr__(self, "term_weights", _frozen(self.term_weights))
        object.__setattr__(self, "job_weights", tuple(sorted(jobs.items())))
        object.__setattr__(self, "job_temperatures", _frozen(self.job_temperatures))
        _check_weights({"neighbour_weight": self.neighbour_weight}, 0, 1e30)
        _check_weights({"asymmetric_weight": self.asymmetric_weight}, 0, 16)
        _check_weights({"candidates_per_result": self.candidates_per_result}, 0, 100)
        check_choice("picker", self.picker, CODE_SEARCHES)
        limits.check_integer("candidates", self.candidates, 1, limits.MAX_K)

    @property
    def uses_time(self) -> bool:
        """Whether anything fades with time, so that the model keeps ages and a clock."""
        half_lives = self.trend_half_life, self.interest_half_life, self.repeat_half_life
        return any(half_life is not None for half_life in half_lives)

    def learned(self, job: str) -> dict[str, float]:
        """Looks up a job's `job_weights`.

        Args:
            job: One of `JOBS`.

        Returns:
            The weights by name. There are none if no ranker was learned for the job.
        """
        return dict(dict(self.job_weights).get(job, ()))

    def nodes(self, values: np.ndarray, messages: np.ndarray, *, users: bool) -> Nodes:
        """Makes codes and embeddings.

        Args:
            values: float32 [n, width]: z, and then the graph filter's sums.
            messages: What the nodes pass on.
            users: Whether the nodes are users.

        Returns:
            The nodes.
        """
        embeddings, bits = np.array(values, np.float32, order="C"), self._bits_of(values)
        codes = pack_signs(embeddings[:, :bits])
        filter_length = float(self.filter_weight) if users and self.filter_rank else math.nan
        shape_rows(embeddings, bits, float(self.code_share), bool(self.cosine), filter_length)
        return Nodes(codes, embeddings, messages)

    def search_for(self, search: str) -> str:
        """Tells which kind of search answers a query.

        Args:
            search: The kind that was asked for.

        Returns:
            The same, but a model without learned codes searches exhaustively.

        Raises:
            InputError: If there is no such kind.
        """
        check_choice("search", search, ALL_SEARCHES)
        return "continuous" if search == "hierarchical" and not self.hashed else search

    def candidates_for(self, asked: int | None, k: int = 1) -> int:
        """Tells how many candidates are re-ranked.

        Args:
            asked: The query's number, or None for the model's own.
            k: The number of results, with which the model's own number may grow.

        Returns:
            The number.

        Raises:
            InputError: If it is out of range.
        """
        if asked is not None:
            return limits.check_integer("candidates", asked, 1, limits.MAX_K)
        further = math.ceil(self.candidates_per_result * max(k - SHORT_LIST, 0))
        return min(self.candidates + further, limits.MAX_K)

    def squash(self, sums: np.ndarray) -> np.ndarray:
        """Does what the hash layer does, to sums of messages.

        Args:
            sums: float32 [n, width].

        Returns:
            The `values` that `nodes` takes.
        """
        values = np.array(sums, np.float32, order="C")
        squash_rows(values, self._bits_of(values), float(self.gain))
        return values

    def _bits_of(self, values: np.ndarray) -> int:
        return int(values.shape[1] - self.filter_rank)

    def popularity(self, degrees: np.ndarray, trends: np.ndarray | None = None) -> np.ndarray:
        """Puts the items' counts on a log scale.

        Args:
            degrees: The number of each item's users.
            trends: Each item's faded count. With None, the degrees stand for them.

        Returns:
            A float64 for each item.
        """
        counts = np.asarray(degrees if trends is None else trends, np.float64)
        floor = self.popularity_floor
        popularity = np.log1p(counts) if floor == 1 else np.log(counts + floor)
        if self.lifetime_share:
            popularity += self.lifetime_share * np.log1p(degrees, dtype=np.float64)
        return np.asarray(popularity)

    def item_order(self, degrees: np.ndarray, trends: np.ndarray | None = None) -> np.ndarray:
        """Sorts items by falling popularity. The floor can hide a faded trend, which breaks ties.

        Args:
            degrees: The number of each item's users.
            trends: Each item's faded count, or None.

        Returns:
            The items in that order.
        """
        ties = [-degrees] if trends is None else [-degrees, -trends]
        return np.lexsort([*ties, -self.popularity(degrees, trends)])

    def popularity_terms(
        self, degrees: np.ndarray, bits: int, trends: np.ndarray | None = None, dial: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Weighs the items' popularity for the scan and for the score.

        Args:
            degrees: The number of each item's users.
            bits: The length of a code.
            trends: Each item's faded count, or None.
            dial: A further factor on both.

        Returns:
            Each item's uint8 offset to the Hamming distance, and its float32 bias to the score.
        """
        popularity = dial * self.popularity(degrees, trends)
        # One bit of distance is 2 / bits of cosine.
        bonus = np.round(self.offset_weight * bits / 2 * (popularity - popularity.min()))
        # If a byte is too small, the few most popular items are capped, rather than the long
        # tail. With a trend or a raised dial the head is what gets chosen, so the tail is.
        if self.trend_half_life is not None or dial > 1:
            bonus -= max(bonus.max() - 255, 0)
        bonus = np.clip(bonus, 0, 255)
        biases = bonus * 2 / bits if self.bias_weight is None else self.bias_weight * popularity
        return (bonus.max() - bonus).astype(np.uint8), biases.astype(np.float32)


def _frozen(weights: Any) -> tuple[tuple[str, float], ...]:
    _check_weights(dict(weights), -1e30, 1e30)
    return tuple(sorted(dict(weights).items()))


def _check_weights(weights: Mapping[str, object], least: float, most: float) -> None:
    for name, value in weights.items():
        if not isinstance(value, Real) or not least <= float(value) <= most:
            raise InputError(
                f"{name} must be a number from {least:g} to {most:g}. Received: {value!r}"
            )
