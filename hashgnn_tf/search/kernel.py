"""The exact Hamming top-k scan. It checks no bounds: call it through `HammingIndex`.

Codes are bit-sliced (see `layout`): a *plane* is one 512-bit vector holding the same bit of 512
items. For a query q and an item x with offset o, let c count the ones of x where q has a one,
and c' those where q has a zero. Then

    distance = |q| + |x| + o - 2c  =  |q| - |x| + o + 2c'.

The terms without c are stored per item, so a query needs the popcount of only half the planes
or fewer: those of its ones or those of its zeros. A tree of carry-save adders counts them for
512 items at once, at two instructions a plane with AVX-512, and one more row of adders compares
all 512 totals with the bound. That is a third of the work of xor, VPOPCNT and add.

Each query keeps a histogram of the distances it has admitted, which gives the k-th best so far
as a bound without a heap, and ends in a counting sort. Items are met in order and a later item
loses a tie, so ties come out by rising id.

The intrinsics live in this file because Numba's cache notices changes to this file only.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

BLOCK = 512
WORDS = BLOCK // 64
NO_DISTANCE = np.iinfo(np.int32).max
_TILE_BYTES = 36 * 1024  # What a group of queries scans before moving on: it fits the L1 cache.

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_PLANE = ir.VectorType(_I64, WORDS)


class _PlaneAdder:
    """Emits the LLVM IR that adds up weighted planes, lane by lane, into binary digits."""

    def __init__(self, context: Any, builder: Any, digits: int) -> None:
        self._builder = builder
        self._columns: list[list[Any]] = [[] for _ in range(digits)]
        # LLVM does not find the one-instruction form of a majority by itself.
        self._has_ternary_logic = "+avx512f" in context.codegen().magic_tuple()[2].split(",")

    def add(self, plane: Any, digit: int) -> None:
        """Adds `plane` times 2 ** `digit`. Carrying at once keeps few planes in registers."""
        if digit == len(self._columns):
            return
        column = self._columns[digit]
        column.append(plane)
        if len(column) == 3:
            total, carry = self._full_add(*column)
            column[:] = [total]
            self.add(carry, digit + 1)

    def digits(self) -> list[Any]:
        for digit, column in enumerate(self._columns):
            if len(column) == 2:
                self.add(self._builder.and_(*column), digit + 1)
                column[:] = [self._builder.xor(*column)]
        return [column[0] for column in self._columns]

    def majority(self, a: Any, b: Any, c: Any) -> Any:
        if self._has_ternary_logic:
            return self._ternary(a, b, c, 0xE8)
        build = self._builder
        return build.or_(build.and_(a, b), build.and_(c, build.xor(a, b)))

    def _full_add(self, a: Any, b: Any, c: Any) -> tuple[Any, Any]:
        if self._has_ternary_logic:
            # The carry is read off the sum, so each instruction may overwrite a dead input.
            total = self._ternary(a, b, c, 0x96)
            return total, self._ternary(b, c, total, 0xD4)
        return self._builder.xor(self._builder.xor(a, b), c), self.majority(a, b, c)

    def _ternary(self, a: Any, b: Any, c: Any, truth_table: int) -> Any:
        function = cgutils.get_or_insert_function(
            self._builder.module,
            ir.FunctionType(_PLANE, [_PLANE, _PLANE, _PLANE, _I32]),
            "llvm.x86.avx512.pternlog.q.512",
        )
        return self._builder.call(function, [a, b, c, _I32(truth_table)])


def _fill_with_bit(builder: Any, number: Any, bit: int) -> Any:
    word = builder.ashr(builder.shl(number, _I64(63 - bit)), _I64(63))
    first = builder.insert_element(ir.Constant(_PLANE, None), word, _I32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_I32, WORDS), None))


@intrinsic
def _test_block(
    _: Any, shape: Any, planes: Any, block: Any, plans: Any, q: Any, cut: Any, below: Any, out: Any
) -> Any:
    """Finds the items of a block whose total is at least `cut`, or less than it if `below`.

    Returns a bit for each word of 64 items that has such an item. If there is one, `out` gets
    the digits of the totals, one plane each, and then the plane that marks those items.
    """
    counted, digits = 4 * shape[0].count, shape[1].count
    whole = types.int64
    signature = types.uint64(shape, planes, whole, plans, whole, whole, whole, out)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def row(array: int, index: Any) -> Any:
            view = context.make_array(signature.args[array])(context, builder, values[array])
            length = builder.extract_value(view.shape, 1)
            return builder.gep(view.data, [builder.mul(index, length)])

        def plane_at(start: Any, word: Any) -> Any:
            return builder.bitcast(builder.gep(start, [word]), _PLANE.as_pointer())

        block_start, plan = row(1, values[2]), row(3, values[4])

        def planned(step: int) -> Any:
            return builder.zext(builder.load(builder.gep(plan, [_I64(step)])), _I64)

        adder = _PlaneAdder(context, builder, digits)
        for step in range(counted):
            adder.add(builder.load(plane_at(block_start, planned(step)), align=8), 1)
        stored = builder.gep(block_start, [planned(counted)])
        for digit in range(digits):
            adder.add(builder.load(plane_at(stored, _I64(digit * WORDS)), align=8), digit)
        totals = adder.digits()

        # total >= cut exactly when total + ~cut + 1 carries out of the top digit.
        carry = ir.Constant(_PLANE, [-1] * WORDS)
        for digit, total in enumerate(totals):
            complement = _fill_with_bit(builder, builder.not_(values[5]), digit)
            carry = adder.majority(carry, total, complement)
        passed = builder.xor(carry, _fill_with_bit(builder, values[6], 0))
        nonzero = builder.icmp_unsigned("!=", passed, ir.Constant(_PLANE, None))
        words = builder.zext(builder.bitcast(nonzero, ir.IntType(WORDS)), _I64)
        with builder.if_then(cgutils.is_not_null(builder, words), likely=False):
            for index, plane in enumerate([*totals, passed]):
                builder.store(plane, plane_at(row(7, _I64(index)), _I64(0)), align=8)
        return words

    return signature, generate


@intrinsic
def _prefetch(_: Any, planes: Any, word: Any) -> Any:
    """Asks for a word's cache line to be brought into the L2 cache. Never faults."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        start = context.make_array(planes)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(start, [values[1]]), cgutils.voidptr_t)
        signature = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(2), _I32(1)])

    return types.void(planes, types.int64), generate


@njit(nogil=True, cache=True)
def _plan(query: np.ndarray, term_planes: tuple[int, int], plan: np.ndarray) -> tuple[int, int]:
    """Lists the first word of each plane that a query counts, then that of its stored term.

    Returns the query's count of ones, and 1 if it counts the planes of its zeros.
    """
    bits = 8 * len(query)
    ones = 0
    for bit in range(bits):
        ones += query[bit >> 3] >> (bit & 7) & 1
    by_zeros = 1 if 2 * ones > bits else 0
    step = 0
    for bit in range(bits):
        plan[step] = bit * WORDS
        step += (query[bit >> 3] >> (bit & 7) & 1) ^ by_zeros
    plan[step:] = bits * WORDS  # The plane of zeros pads every plan to one length.
    plan[-1] = term_planes[by_zeros] * WORDS
    return ones, by_zeros


@njit(nogil=True, cache=True)
def _keep_within(found: np.ndarray, count: int, bound: int) -> int:
    """Drops the entries beyond `bound`, keeping their order. An entry is distance << 32 | id."""
    kept = np.uint64(0)
    for entry in found[:count]:
        found[kept] = entry
        kept += np.uint64(entry >> 32 <= bound)
    return int(kept)


@njit(nogil=True, cache=True)
def _write_sorted(
    found: np.ndarray, histogram: np.ndarray, ids: np.ndarray, distances: np.ndarray
) -> None:
    total = 0
    for distance in range(len(histogram)):
        histogram[distance], total = total, total + histogram[distance]
    for entry in found:
        level = np.uint64(entry >> 32)
        rank = histogram[level]
        histogram[level] = rank + 1
        if rank < len(ids):
            ids[rank] = entry & 0xFFFFFFFF
            distances[rank] = level
    for rank in range(len(found), len(ids)):
        ids[rank] = -1
        distances[rank] = NO_DISTANCE


@njit(nogil=True, cache=True)
def scan(
    shape: tuple[tuple[int, ...], tuple[int, ...]],
    planes: np.ndarray,
    term_planes: tuple[int, int],
    floors: np.ndarray,
    top_offset: int,
    first_block: int,
    end_block: int,
    allowed: np.ndarray,
    queries: np.ndarray,
    excluded_starts: np.ndarray,
    excluded: np.ndarray,
    ids: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Writes each query's nearest items among the given blocks to `ids` and `distances`.

    The first five arguments are the fields of a `layout.SlicedCodes`. After the range of blocks:

    Args:
        allowed: uint64 [8 * blocks], a bit for each item that may be returned.
        queries: uint8 [queries, bytes].
        excluded_starts: Where each query's part of `excluded` starts, and the last one ends.
        excluded: Item ids, rising within each query.
        ids: int64 [queries, k].
        distances: int32 [queries, k].
    """
    query_count, k = ids.shape
    bits, digits = 8 * len(shape[0]), len(shape[1])
    levels = bits + top_offset + 1
    capacity = min(8 * k, (end_block - first_block) * BLOCK) + 2 * BLOCK
    found = np.empty((query_count, capacity), np.int64)
    histograms = np.zeros((query_count, levels), np.uint32)
    plans = np.empty((query_count, bits // 2 + 1), np.uint16)
    states = np.zeros((query_count, 6), np.int64)
    for q in range(query_count):
        ones, by_zeros = _plan(queries[q], term_planes, plans[q])
        # The distance is base + total by zeros, and base - total by ones.
        base = ones - bits if by_zeros else ones + bits + top_offset
        states[q, 0], states[q, 1] = base, by_zeros
        states[q, 2], states[q, 3] = levels, excluded_starts[q]
    totals = np.empty((digits + 1, WORDS), np.uint64)
    tile = max(2, _TILE_BYTES // (8 * planes.shape[1]))
    # Each query of a group fetches its share of the next tile, so memory and arithmetic overlap.
    share = -(-tile * planes.shape[1] // WORDS // query_count) if query_count >= 8 else 0
    one = np.uint64(1)

    for tile_start in range(first_block, end_block, tile):
        tile_end = min(tile_start + tile, end_block)
        for q in range(query_count):
            base, by_zeros, bound = states[q, 0], states[q, 1], states[q, 2]
            if floors[tile_start] >= bound:
                continue
            for line in range(q * share, (q + 1) * share):
                _prefetch(planes, tile_end * planes.shape[1] + line * WORDS)
            block = tile_start
            while block < tile_end:
                cut = min(max(bound - base if by_zeros else base - bound + 1, 0), 2**digits - 1)
                words = np.uint64(0)
                while words == 0 and block < tile_end:
                    words = _test_block(shape, planes, block, plans, q, cut, by_zeros, totals)
                    block += 1
                if words == 0:
                    break

                # `nearer` counts the entries strictly inside the bound, and ends below k.
                cursor, nearer, count = states[q, 3], states[q, 4], states[q, 5]
                first_id = (block - 1) * BLOCK
                while cursor < excluded_starts[q + 1] and excluded[cursor] < first_id + BLOCK:
                    place = excluded[cursor] - first_id
                    if place >= 0:
                        totals[digits, place >> 6] &= ~(one << np.uint64(place & 63))
                    cursor += 1
                while words:
                    word = trailing_zeros(words)
                    words &= words - one
                    lanes = totals[digits, word] & allowed[np.uint64(first_id >> 6) + word]
                    while lanes:
                        lane = trailing_zeros(lanes)
                        lanes &= lanes - one
                        total = 0
                        for digit in range(digits):
                            total |= np.int64(totals[digit, word] >> lane & one) << digit
                        distance = base + total if by_zeros else base - total
                        item = first_id + 64 * np.int64(word) + np.int64(lane)
                        found[q, np.uint64(count)] = distance << 32 | item
                        histograms[q, np.uint64(distance)] += 1
                        count += 1
                        nearer += 1
                while nearer >= k:
                    bound -= 1
                    nearer -= histograms[q, bound]
                if count > capacity - BLOCK:
                    count = _keep_within(found[q], count, bound)
                states[q, 2], states[q, 3], states[q, 4], states[q, 5] = (
                    bound,
                    cursor,
                    nearer,
                    count,
                )

    for q in range(query_count):
        count = _keep_within(found[q], states[q, 5], states[q, 2])
        _write_sorted(found[q, :count], histograms[q], ids[q], distances[q])
