"""`OrderEncoder`: from a history in order to a query, with no network."""

import dataclasses
import functools

import numpy as np

from hashgnn_tf.search.kernels.order import ordered_sums
from hashgnn_tf.search.model.quantised import read_only


@dataclasses.dataclass(frozen=True, eq=False)
class OrderEncoder:
    """A linear map from the messages of a history's items to the sum that `Scoring.squash` takes.

    A history is its distinct items. An item's *position* is the number of steps of distinct items
    that lie after its latest occurrence, so the newest is at 0. The items of a basket share a
    position, and their mean message stands for it. With m[p] as the message at position p, the
    sum is `(gates[0] * m[0] + gates[1] * m[1] + ...) @ mix + m[0] @ last`. Items at positions
    beyond the gates count nothing.

    Attributes:
        gates: float32 [length, bits], a factor for each position and dimension.
        mix: float32 [bits, bits], which is applied to the gated sum.
        last: float32 [bits, bits], which is applied to the newest message.
    """

    gates: np.ndarray
    mix: np.ndarray
    last: np.ndarray

    def __post_init__(self) -> None:
        # The kernel reads the matrices without bounds checks.
        shapes = self.gates.shape, self.mix.shape, self.last.shape
        if len(shapes[0]) != 2 or not shapes[1] == shapes[2] == (shapes[0][1],) * 2:
            raise ValueError(f"the gates and matrices of order do not match: {shapes}")

    @property
    def length(self) -> int:
        """The number of positions that count."""
        return len(self.gates)

    def sums(
        self,
        starts: np.ndarray,
        messages: np.ndarray,
        positions: np.ndarray,
        rows: np.ndarray | None = None,
    ) -> np.ndarray:
        """Encodes many histories.

        Args:
            starts: [histories + 1]. History h has the pairs `starts[h]:starts[h + 1]`.
            messages: float32 [pairs, bits], the message of each pair's item.
            positions: [pairs], the position of each pair. The pairs may come in any order.
            rows: The row of `messages` for each pair, if that is a table of items instead.

        Returns:
            float32 [histories, bits]. An empty history gives zeros.
        """
        rows = np.arange(len(positions)) if rows is None else rows
        pairs = np.array(starts, np.int64), np.array(rows, np.int64), np.array(positions, np.int32)
        return ordered_sums(*self._weights, read_only(messages, np.float32), *pairs)

    def parts(self, messages: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Splits the sum of one history among its pairs.

        Args:
            messages: float32 [pairs, bits], the message of each pair's item.
            positions: [pairs], the position of each pair.

        Returns:
            float32 [pairs, bits], whose rows add up to the history's sum.
        """
        parts = (self.gates.take(positions, axis=0, mode="clip") * messages) @ self.mix
        parts[positions == 0] += messages[positions == 0] @ self.last
        shares = (positions < self.length) / np.bincount(positions)[positions]
        return np.asarray(parts * shares.astype(np.float32)[:, None])

    @functools.cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        matrices = np.vstack([self.mix, self.last])
        return read_only(self.gates, np.float32), read_only(matrices, np.float32)
