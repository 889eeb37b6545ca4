"""NR's MCS tables, the size of a transport block (TS 38.214, 5.1.3.2) and its code blocks (TS 38.212, 5.2.2)."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import BoolArray, FloatArray, IntArray

# TS 38.214, tables 5.1.3.1-1 and 5.1.3.1-2.
MODULATION_ORDER = {
    "qam64": (
        2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 4, 4, 4, 4, 4, 4, 4, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6,
    ),
    "qam256": (
        2, 2, 2, 2, 2, 4, 4, 4, 4, 4, 4, 6, 6, 6, 6, 6, 6, 6, 6, 6, 8, 8, 8, 8, 8, 8, 8, 8,
    ),
}  # fmt: skip
CODE_RATE_X1024 = {
    "qam64": (
        120, 157, 193, 251, 308, 379, 449, 526, 602, 679, 340, 378, 434, 490, 553, 616, 658, 438, 466, 517, 567,
        616, 666, 719, 772, 822, 873, 910, 948,
    ),
    "qam256": (
        120, 193, 308, 449, 602, 378, 434, 490, 553, 616, 658, 466, 517, 567, 616, 666, 719, 772, 822, 873, 682.5,
        711, 754, 797, 841, 885, 916.5, 948,
    ),
}  # fmt: skip
# A resource block counts for at most this many resource elements.
_MAX_RES = 156
# Table 5.1.3.2-1: the sizes up to 3,824 bits.
_SMALL_SIZES = (
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184, 192, 208, 224, 240,
    256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528, 552, 576, 608, 640, 672, 704, 736, 768,
    808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672,
    1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104,
    3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip
_CRC_BITS = 24


def block_size_bits(data_res: int, rbs: ArrayLike, modulation_order: ArrayLike, code_rate_x1024: ArrayLike) -> IntArray:
    """Return the bits of a block on `rbs` resource blocks, counted once for each layer, of `data_res` elements each."""
    # Counted in 2048ths of a bit, so that the half code rates of qam256 and every tie stay exact.
    rate = np.rint(2 * np.asarray(code_rate_x1024)).astype(np.int64)
    info = min(_MAX_RES, data_res) * rate * np.asarray(rbs) * np.asarray(modulation_order)
    step = 2 ** np.maximum(3, _log2(info // 2048) - 6)
    small = np.take(_SMALL_SIZES, np.searchsorted(_SMALL_SIZES, info // (2048 * step) * step), mode="clip")
    payload = info - _CRC_BITS * 2048
    step = 2 ** np.maximum(0, _log2(payload // 2048) - 5)
    with_crc = np.maximum(3840, step * ((payload + 1024 * step) // (2048 * step))) + _CRC_BITS
    whole = 8 * code_blocks(with_crc - _CRC_BITS, rate / 2)
    return np.asarray(np.where(info <= 3824 * 2048, small, whole * -(-with_crc // whole) - _CRC_BITS))


def _log2(counts: IntArray) -> IntArray:
    return np.asarray(np.frexp(counts)[1] - 1, np.int64)


def has_second_graph(size_bits: IntArray, code_rate_x1024: FloatArray) -> BoolArray:
    """Return whether a transport block is encoded on LDPC base graph 2 (TS 38.212, 7.2.2)."""
    return (size_bits <= 292) | ((size_bits <= 3824) & (code_rate_x1024 <= 0.67 * 1024)) | (code_rate_x1024 <= 256)


def code_blocks(size_bits: IntArray, code_rate_x1024: FloatArray) -> IntArray:
    """Return how many LDPC code blocks a transport block is cut into."""
    room = np.where(has_second_graph(size_bits, code_rate_x1024), 3840, 8448) - _CRC_BITS
    return np.where(size_bits <= np.maximum(3824, room), 1, -(-(size_bits + _CRC_BITS) // room))


def bits_with_crcs(size_bits: IntArray, parts: IntArray) -> IntArray:
    """Return the bits that the encoder takes for a transport block of so many code blocks."""
    return size_bits + np.where(size_bits > 3824, _CRC_BITS, 16) + np.where(parts > 1, _CRC_BITS * parts, 0)


@functools.lru_cache(64)
def size_table(mcs_table: str, data_res: int, max_rbs: int) -> IntArray:
    """Return (max_rbs + 1, indices) the bits of a block of one layer on each count of RBs. Not to be changed."""
    rbs = np.arange(max_rbs + 1)[:, None]
    return np.where(rbs > 0, block_size_bits(data_res, rbs, MODULATION_ORDER[mcs_table], CODE_RATE_X1024[mcs_table]), 0)
