"""Signs to packed bits and back, and offsets as bits."""

import numpy as np


def pack_signs(values: np.ndarray) -> np.ndarray:
    """Packs [n, bits] numbers into uint8 [n, bits / 8]: a bit is 1 where its value is >= 0.

    Value j is bit j % 8 of byte j // 8, the order of FAISS's `real_to_binary`.
    """
    return np.packbits(values >= 0, axis=1, bitorder="little")


def unpack_signs(codes: np.ndarray) -> np.ndarray:
    """The inverse of `pack_signs`: float32 [n, bits] of +1 and -1."""
    return np.unpackbits(codes, axis=1, bitorder="little").astype(np.float32) * 2 - 1


def with_offsets(
    user_codes: np.ndarray, item_codes: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Longer codes whose plain Hamming distance includes the item's offset, for indexes that
    know no offsets. An item gets as many extra ones as its offset, and a user gets zeros."""
    extra = np.packbits(np.arange(offsets.max()) < offsets[:, None], axis=1)
    return np.pad(user_codes, ((0, 0), (0, extra.shape[1]))), np.hstack([item_codes, extra])
