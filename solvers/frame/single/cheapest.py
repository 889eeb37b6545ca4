"""Picking the cheapest slots from a row of subcarriers."""

from solvers.arrays import CountArray, FloatArray
from solvers.kernel import inlined, leaf
from solvers.simd.f64x4 import either, unsigned

# The dearest of more subcarriers than this is kept on top of a heap. With fewer it is quicker to look at them all,
# which takes no branch.
HEAP_FROM = 48


@leaf
def _sift(value: FloatArray, order: CountArray, place: int, size: int) -> None:
    moving = order[place]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and value[order[child + 1]] > value[order[child]]
        if value[order[child]] <= value[moving]:
            break
        order[place], place = order[child], child
    order[place] = moving


@inlined
def _lift_dearest(value: FloatArray, order: CountArray, size: int, unsettled: int) -> float:
    """Put the dearest of the first `size` in front and return its value. A heap is mended in `unsettled` top places."""
    if size > HEAP_FROM:
        for place in range(unsettled - 1, -1, -1):
            _sift(value, order, place, size)
        return float(value[order[0]])
    top, dearest = 0, value[unsigned(order[0])]
    for place in range(1, size):
        own = value[unsigned(order[unsigned(place)])]
        top, dearest = either(own > dearest, place, top), max(dearest, own)
    order[0], order[unsigned(top)] = order[unsigned(top)], order[0]
    return float(dearest)


@inlined
def pick_cheapest(value: FloatArray, order: CountArray, count: int, slots: int) -> tuple[int, int]:
    """Bring the subcarriers of the `count` cheapest slots to the front of the permutation `order`.

    Returns how many they are, and how many slots are taken of the first, the dearest; the others are taken whole.
    It is quickest when `order` comes from a call with like values.
    """
    size = (count + slots - 1) // slots if slots > 1 else count
    limit = _lift_dearest(value, order, size, size // 2)
    for place in range(unsigned(size), unsigned(len(order))):
        if value[unsigned(order[place])] < limit:
            order[0], order[place] = order[place], order[0]
            limit = _lift_dearest(value, order, size, 1)
    return size, count - (size - 1) * slots
