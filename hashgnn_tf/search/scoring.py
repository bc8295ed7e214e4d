"""How a model's outputs become codes, embeddings and popularity terms."""

import dataclasses
from typing import NamedTuple

import numpy as np

from hashgnn_tf.search.codes import pack_signs

EPSILON = 1e-12  # Under a squared norm, as in tf.math.l2_normalize.


class Nodes(NamedTuple):
    """What is kept of each user, or of each item.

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
        return Nodes(*(array[rows] for array in self))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scoring:
    """The few numbers that turn the hash layer's output z into what is searched.

    Attributes:
        cosine: Whether embeddings are scaled to unit length.
        gain: A sum of messages x becomes z = tanh(gain * sqrt(bits) * x / |x|).
        linear: Whether that sum gives the encoder's own output, and not just an estimate of it.
        code_share: Embeddings are this much sign(z), and the rest z.
        offset_weight: The cosine of two codes gains this times log(1 + the item's degree).
        bias_weight: The same for the embeddings. None takes the offsets' own rounded term, so
            that a `code_share` of 1 re-ranks into the order that the codes gave.
        filter_rank: Embeddings and messages end in this many columns from a graph filter. For an
            item, those of the embedding are its sum of messages.
        filter_weight: For a user they are that sum, scaled to this length.
        hashed: Whether the codes were learned. If not, they are only the embeddings' signs, and
            hierarchical search takes every item as a candidate.
        cold_users: Whether a user without interactions may have an embedding, from attributes.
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

    def nodes(self, values: np.ndarray, messages: np.ndarray, *, users: bool) -> Nodes:
        """`values` holds z, and then the graph filter's sums."""
        z, filtered = np.split(values, [values.shape[1] - self.filter_rank], axis=1)
        embeddings = z
        if self.code_share:
            signs = np.where(z >= 0, np.float32(1), np.float32(-1))
            embeddings = (1 - self.code_share) * z + self.code_share * signs
        if self.cosine:
            embeddings = _unit(embeddings)
        if self.filter_rank:
            filtered = self.filter_weight * _unit(filtered) if users else filtered
            embeddings = np.hstack([embeddings, filtered])
        embeddings = np.where(values.any(axis=1, keepdims=True), embeddings, 0)  # No signal at all.
        return Nodes(pack_signs(z), embeddings.astype(np.float32, copy=False), messages)

    def search_for(self, search: str) -> str:
        """The kind of search that answers when `search` is asked for."""
        return "continuous" if search == "hierarchical" and not self.hashed else search

    def squash(self, sums: np.ndarray) -> np.ndarray:
        """From sums of messages to the `values` that `nodes` takes."""
        x, filtered = np.split(sums, [sums.shape[1] - self.filter_rank], axis=1)
        return np.hstack([np.tanh(self.gain * x.shape[1] ** 0.5 * _unit(x)), filtered])

    def popularity_terms(self, degrees: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
        """Each item's uint8 offset to the Hamming distance, and float32 bias to the score."""
        popularity = np.log1p(degrees)
        # One bit of distance is 2 / bits of cosine. If a byte is too small, the few most popular
        # items are capped, rather than the long tail.
        bonus = np.round(self.offset_weight * bits / 2 * (popularity - popularity.min()))
        bonus = np.minimum(bonus, 255)
        biases = bonus * 2 / bits if self.bias_weight is None else self.bias_weight * popularity
        return (bonus.max() - bonus).astype(np.uint8), biases.astype(np.float32)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.sqrt(np.maximum(np.einsum("nd,nd->n", rows, rows), EPSILON))[:, None]
