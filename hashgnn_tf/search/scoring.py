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
        embeddings: float32 [n, bits]. Their inner products re-rank the candidates.
        messages: float32 [n, bits]. Their sum over a node's neighbours encodes that node, which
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
    """

    cosine: bool = False
    gain: float = 1.0
    linear: bool = False
    code_share: float = 0.0
    offset_weight: float = 0.0
    bias_weight: float | None = 0.0

    def nodes(self, z: np.ndarray, messages: np.ndarray) -> Nodes:
        embeddings = z
        if self.code_share:
            signs = np.where(z >= 0, np.float32(1), np.float32(-1))
            embeddings = (1 - self.code_share) * z + self.code_share * signs
        if self.cosine:
            embeddings = _unit(embeddings)
        return Nodes(pack_signs(z), embeddings.astype(np.float32, copy=False), messages)

    def squash(self, sums: np.ndarray) -> np.ndarray:
        return np.tanh(self.gain * sums.shape[1] ** 0.5 * _unit(sums))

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
