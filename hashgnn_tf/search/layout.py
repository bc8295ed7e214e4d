"""Lays packed codes out in the bit-sliced blocks that the kernel scans."""

from typing import NamedTuple

import numpy as np

from hashgnn_tf.search.kernel import BLOCK, WORDS

_CACHE_LINE = 64
_BLOCKS_AT_A_TIME = 256


class SlicedCodes(NamedTuple):
    """Codes and offsets in blocks of 512 items.

    A block holds one plane per bit of code, a plane of zeros, and the binary digits of two terms
    per item: `zeros + top_offset - offset` for queries that count their ones, `zeros + offset`
    for those that count their zeros. Without offsets the two are one.

    Attributes:
        shape: Two tuples, as long as the bytes of a code and the digits of a total. Their
            lengths are part of their type, so each shape gets its own unrolled machine code.
        planes: uint64 [blocks, planes * 8].
        term_planes: The first plane of each term.
        floors: The least offset in each block and all after it.
        top_offset: The greatest offset.
    """

    shape: tuple[tuple[int, ...], tuple[int, ...]]
    planes: np.ndarray
    term_planes: tuple[int, int]
    floors: np.ndarray
    top_offset: int


def slice_codes(codes: np.ndarray, offsets: np.ndarray) -> SlicedCodes:
    bits, top_offset = 8 * codes.shape[1], int(offsets.max(initial=0))
    digits = (bits + bits // 2 + top_offset + 1).bit_length()
    term_planes = bits + 1, bits + 1 + (digits if top_offset else 0)
    planes = _aligned_zeros((-(-len(codes) // BLOCK), term_planes[1] + digits, WORDS))

    for block in range(0, len(planes), _BLOCKS_AT_A_TIME):
        part = planes[block : block + _BLOCKS_AT_A_TIME]
        rows = slice(block * BLOCK, (block + len(part)) * BLOCK)
        by_byte = np.ascontiguousarray(codes[rows].T)
        zeros = bits - np.bitwise_count(by_byte).sum(axis=0, dtype=np.int16)
        for byte, values in enumerate(by_byte):
            _write_digits(values, part[:, 8 * byte : 8 * byte + 8])
        terms = zeros + top_offset - offsets[rows], zeros + offsets[rows]
        for first, term in zip(term_planes, terms, strict=True):
            _write_digits(term, part[:, first : first + digits])

    floors = np.minimum.accumulate(offsets[::-1])[::-1][::BLOCK].copy()
    flat = planes.reshape(len(planes), planes.shape[1] * WORDS)
    return SlicedCodes(((0,) * (bits // 8), (0,) * digits), flat, term_planes, floors, top_offset)


def as_plane(flags: np.ndarray) -> np.ndarray:
    """A bit per item, in uint64 words, padded with zeros to whole blocks."""
    words = np.zeros(-(-len(flags) // BLOCK) * WORDS, "<u8")
    packed = np.packbits(flags, bitorder="little")
    words.view(np.uint8)[: len(packed)] = packed
    return words


def _write_digits(values: np.ndarray, planes: np.ndarray) -> None:
    for digit in range(planes.shape[1]):
        planes[:, digit] = as_plane(values & (1 << digit) != 0).reshape(-1, WORDS)


def _aligned_zeros(shape: tuple[int, int, int]) -> np.ndarray:
    size = 8 * int(np.prod(shape))
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(np.uint64).reshape(shape)
