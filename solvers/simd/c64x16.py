"""Sixteen complex64 numbers as a pair of f32x16 vectors, arrays of both kinds, and their linear algebra.

The last axis of an array of lanes is WIDTH times as long as its count of vectors, and `get` and `put` index it by
vector. A complex array holds a vector's real parts before its imaginary parts, so only those two can read it.
For `solvers.kernel` functions only, but for `lanes`.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from solvers.pinned import inlined, leaf
from solvers.simd.f32x16 import WIDTH, F32x16, repeat, root
from solvers.simd.vectors import VectorType, greater, repeated, shuffled

C64x16: TypeAlias = Any
Lanes: TypeAlias = NDArray[Any]

_REAL: Any = VectorType(types.float32, WIDTH)
_COMPLEX: Any = types.UniTuple(_REAL, 2)
_WHOLE = ir.VectorType(ir.IntType(32), WIDTH)
_ALIGNMENT = 4 * WIDTH


def lanes(dtype: type, *shape: int) -> Lanes:
    """Return an array of so many vectors, not yet set, in which no vector lies across two cache lines."""
    size = math.prod(shape) * WIDTH * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    return np.ndarray((*shape[:-1], shape[-1] * WIDTH), dtype, raw, -raw.ctypes.data % _ALIGNMENT)


def _pointers(context: Any, builder: Any, kind: Any, array: Any, kinds: Any, index: Any) -> list[Any]:
    """Return where a vector lies: one place for a real vector, and two for a complex one."""
    places = [
        context.cast(builder, *each, types.intp)
        for each in zip(cgutils.unpack_tuple(builder, index), kinds, strict=True)
    ]
    places[-1] = builder.mul(places[-1], places[-1].type(WIDTH))
    fields = context.make_array(kind)(context, builder, array)
    item = cgutils.get_item_pointer(context, builder, kind, fields, places, boundscheck=context.enable_boundscheck)
    first = builder.bitcast(item, _REAL.llvm.as_pointer())
    return [first] if kind.dtype == types.float32 else [first, builder.gep(first, [ir.IntType(32)(1)])]


def _get(typing: Any, array: Any, *index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [
            builder.load(at, align=4) for at in _pointers(context, builder, array, arguments[0], index, arguments[1])
        ]
        return parts[0] if len(parts) == 1 else context.make_tuple(builder, _COMPLEX, parts)

    kind = _REAL if array.dtype == types.float32 else _COMPLEX
    return (kind(array, types.StarArgTuple.from_types(index)), generate) if len(index) == array.ndim else None


def _put(typing: Any, value: Any, array: Any, *index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [arguments[0]] if value == _REAL else cgutils.unpack_tuple(builder, arguments[0])
        for part, at in zip(parts, _pointers(context, builder, array, arguments[1], index, arguments[2]), strict=True):
            builder.store(part, at, align=4)

    return (
        (types.void(value, array, types.StarArgTuple.from_types(index)), generate) if len(index) == array.ndim else None
    )


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for half in (8, 4, 2, 1):
            halves = (shuffled(builder, vector, list(range(start, start + half))) for start in (0, half))
            vector = combine(builder, *halves)
        return builder.fpext(builder.extract_element(vector, ir.IntType(32)(0)), ir.DoubleType())

    return intrinsic(lambda typing, vector: (types.float64(_REAL), generate))


def _split(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _WHOLE)
        shift = _WHOLE([23] * WIDTH)
        exponent = builder.ashr(builder.sub(bits, _WHOLE([0x3F3504F3] * WIDTH)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _REAL.llvm)
        return context.make_tuple(builder, _COMPLEX, [builder.sitofp(exponent, _REAL.llvm), mantissa])

    return _COMPLEX(_REAL), generate


def _segment(typing: Any, table: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(table)(context, builder, arguments[0]).data
        whole = builder.fptosi(arguments[1], _WHOLE)
        ends = []
        for step in (0, 1):
            vector = _REAL.llvm(ir.Undefined)
            places = builder.add(whole, repeated(builder, ir.IntType(32)(step), _WHOLE))
            for lane in map(ir.IntType(32), range(WIDTH)):
                number = builder.load(builder.gep(data, [builder.extract_element(places, lane)]))
                vector = builder.insert_element(vector, number, lane)
            ends.append(vector)
        part = builder.fsub(arguments[1], builder.sitofp(whole, _REAL.llvm))
        return context.make_tuple(builder, signature.return_type, [*ends, part])

    return types.UniTuple(_REAL, 3)(table, _REAL), generate


# get(array, *index) and put(vector, array, *index).
get: Callable[..., Any] = intrinsic(_get)
put: Callable[..., None] = intrinsic(_put)
total: Callable[[F32x16], float] = _reduction(lambda builder, one, other: builder.fadd(one, other))
largest: Callable[[F32x16], float] = _reduction(
    lambda builder, one, other: builder.select(builder.fcmp_ordered(">", one, other), one, other)
)
# A positive number as a power of 2 and a factor within √2 of 1.
_exponent_and_mantissa: Callable[[F32x16], tuple[F32x16, F32x16]] = intrinsic(_split)
_table_segment: Callable[[Any, F32x16], tuple[F32x16, F32x16, F32x16]] = intrinsic(_segment)


@inlined
def log(value: F32x16) -> F32x16:
    """Return the natural logarithm of positive numbers, to about 1e-6."""
    exponent, mantissa = _exponent_and_mantissa(value)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    return exponent * math.log(2) + ratio * (2.0 + square * (2 / 3 + square * 0.4087))


@inlined
def interpolate(table: Lanes, position: F32x16) -> tuple[F32x16, F32x16]:
    """Return a float32 table's values and slopes at positions from 0 to under its last."""
    low, high, part = _table_segment(table, position)
    return low + part * (high - low), high - low


@inlined
def real(value: float) -> C64x16:
    return repeat(value), repeat(0.0)


@inlined
def add(one: C64x16, other: C64x16) -> C64x16:
    return one[0] + other[0], one[1] + other[1]


@inlined
def scaled(value: C64x16, factor: Any) -> C64x16:
    return value[0] * factor, value[1] * factor


@inlined
def conj(value: C64x16) -> C64x16:
    return value[0], 0.0 - value[1]


@inlined
def abs2(value: C64x16) -> F32x16:
    return value[0] * value[0] + value[1] * value[1]


@inlined
def add_product(start: C64x16, one: C64x16, other: C64x16) -> C64x16:
    return start[0] + one[0] * other[0] - one[1] * other[1], start[1] + one[0] * other[1] + one[1] * other[0]


@inlined
def dot(one: Lanes, other: Lanes, length: int) -> C64x16:
    """Return oneᴴ·other over their first `length` vectors. Four sums keep the multipliers busy."""
    re_re = im_im = re_im = im_re = repeat(0.0)
    for place in range(length):
        left = get(one, place)
        right = get(other, place)
        re_re += left[0] * right[0]
        im_im += left[1] * right[1]
        re_im += left[0] * right[1]
        im_re += left[1] * right[0]
    return re_re + im_im, re_im - im_re


@inlined
def two_dots(first: Lanes, second: Lanes, other: Lanes, length: int) -> tuple[C64x16, C64x16]:
    """Return `dot(first, other)` and `dot(second, other)`, in the time of one."""
    re_re = im_im = re_im = im_re = re_re2 = im_im2 = re_im2 = im_re2 = repeat(0.0)
    for place in range(length):
        right = get(other, place)
        left = get(first, place)
        re_re += left[0] * right[0]
        im_im += left[1] * right[1]
        re_im += left[0] * right[1]
        im_re += left[1] * right[0]
        left = get(second, place)
        re_re2 += left[0] * right[0]
        im_im2 += left[1] * right[1]
        re_im2 += left[0] * right[1]
        im_re2 += left[1] * right[0]
    return (re_re + im_im, re_im - im_re), (re_re2 + im_im2, re_im2 - im_re2)


@inlined
def add_multiple(target: Lanes, factor: C64x16, source: Lanes, length: int) -> None:
    for place in range(length):
        put(add_product(get(target, place), factor, get(source, place)), target, place)


@inlined
def copy(target: Lanes, factor: Any, source: Lanes, length: int) -> None:
    """Set `target` to a real factor times `source`."""
    for place in range(length):
        put(scaled(get(source, place), factor), target, place)


@inlined
def clear(target: Lanes, length: int) -> None:
    for place in range(length):
        put(real(0.0), target, place)


@leaf
def cholesky(matrix: Lanes, size: int, min_pivot: F32x16) -> None:
    """Replace a Hermitian matrix's lower triangle by its Cholesky factor L, with 1/L_ii on the diagonal."""
    for column in range(size):
        pivot = get(matrix, column, column)[0] - dot(matrix[column], matrix[column], column)[0]
        inverse = 1.0 / root(greater(pivot, min_pivot))
        put((inverse, repeat(0.0)), matrix, column, column)
        for row in range(column + 1, size):
            rest = add(get(matrix, row, column), scaled(dot(matrix[column], matrix[row], column), -1.0))
            put(scaled(rest, inverse), matrix, row, column)


@leaf
def solve(factor: Lanes, size: int, vector: Lanes) -> None:
    """Replace a vector b by the x of L·Lᴴ·x = b. It works on conjugates, so that both sweeps run along L's rows."""
    for row in range(size):
        rest = add(conj(get(vector, row)), scaled(dot(factor[row], vector, row), -1.0))
        put(scaled(rest, get(factor, row, row)[0]), vector, row)
    for row in range(size - 1, -1, -1):
        value = scaled(get(vector, row), get(factor, row, row)[0])
        add_multiple(vector, scaled(value, -1.0), factor[row], row)
        put(conj(value), vector, row)
