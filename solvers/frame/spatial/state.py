"""What the search for a layered schedule is given, and what it works on.

A resource is some of one subcarrier's slots. Each of its layers carries one stream, and the layer's receivers are that
stream's users. Channels are scaled so that the noise is 1, and powers are in the `unit_w` of `links.py`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from solvers.kernel import leaf

# The cost that stands for "no beam reaches". It is finite, so that kernels need no special case for it.
DEAD = 1e120

RESOURCE = np.dtype([("subcarrier", np.int64), ("slots", np.float64), ("layers", np.int64), ("receivers", np.int64)])
LAYER = np.dtype(
    [
        ("stream", np.int64),
        ("first", np.int64),  # Its receivers are first … end − 1.
        ("end", np.int64),
        ("age", np.int64),  # Rounds since it was added.
        ("idle", np.int64),  # Rounds in a row in which water-filling gave it nothing.
        ("cost", np.float64),  # Power plus priced interference, for each unit of SINR.
        ("log_cost", np.float64),
        ("power", np.float64),  # Power alone, for each unit of SINR.
        ("nats", np.float64),  # What water-filling wants it to carry in each slot.
        ("sinr", np.float64),  # What it is sent at, which follows `nats` with some damping.
        ("priced", np.float64),  # SINR times cost.
        ("pull", np.float64),  # The last change of that which water-filling asked for.
        ("step", np.float64),  # The part of such a change that is made.
    ]
)
RECEIVER = np.dtype(
    [
        ("weight", np.complex128),  # Its channel's coefficient in the layer's whitened beam.
        ("multiplier", np.float64),  # Of its SINR constraint, for each unit of SINR.
        ("price", np.float64),  # Of interference at it.
        ("noise", np.float64),  # With interference.
    ]
)
LEVEL = np.dtype(
    [
        ("demand", np.float64),  # Nats, summed over slots.
        ("log_level", np.float64),  # Of the water.
        ("followed", np.float64),  # The `log_level` that the powers last followed, and the factor that it has risen by.
        ("rise", np.float64),
        ("held", np.float64),  # Slots in which the stream has a layer.
        ("active", np.float64),  # Those that are under water.
        ("carried", np.float64),  # This and the least `log_cost` are scratch for `water_fill`.
        ("lowest", np.float64),
    ]
)


class Cell(NamedTuple):
    """gram: (subcarriers, users, users) g_kᴴg_l.
    margin, leak: (users,) the factor on the SINR that each needs, and what it hears of each unit of power through its
        CSI error.
    users: the streams' users in turn; stream j's are users[start[j] : start[j + 1]].
    conflict: (streams, streams) which may not share a resource. Each conflicts with itself.
    log_alone: (subcarriers, streams) the logarithm of a stream's cost without interference.
    demand: (streams,) nats, summed over slots.
    """

    gram: ComplexArray
    margin: FloatArray
    leak: FloatArray
    users: IntArray
    start: IntArray
    conflict: BoolArray
    log_alone: FloatArray
    demand: FloatArray


class State(NamedTuple):
    """The last resource is spare room for trials.

    resources: (resources + 1,) of RESOURCE. layers: (resources + 1, layers) of LAYER.
    receivers: (resources + 1, receivers) of RECEIVER, and user: the same shape, who each of them is.
    heard: (resources + 1, layers, receivers) the power that each receiver hears of each layer, for each unit of SINR.
    levels: (streams,) of LEVEL.
    """

    resources: NDArray[Any]
    layers: NDArray[Any]
    receivers: NDArray[Any]
    user: IntArray
    heard: FloatArray
    levels: NDArray[Any]


def new_state(cell: Cell, subcarrier: IntArray, slots: IntArray, layers: int) -> State:
    """Return empty resources, each of so many slots of a subcarrier, with room for `layers` streams on each."""
    rows, sizes = len(subcarrier) + 1, np.sort(np.diff(cell.start))
    receivers = min(len(cell.margin), int(sizes[-layers:].sum()))
    resources, levels = np.zeros(rows, RESOURCE), np.zeros(len(cell.demand), LEVEL)
    resources["subcarrier"][:-1], resources["slots"][:-1], levels["demand"] = subcarrier, slots, cell.demand
    return State(
        resources,
        np.zeros((rows, layers), LAYER),
        np.zeros((rows, receivers), RECEIVER),
        np.zeros((rows, receivers), np.int64),
        np.zeros((rows, layers, receivers)),
        levels,
    )


def copy_of(state: State) -> State:
    """Return a copy without what is `heard`, which its first beams will set."""
    # NumPy would copy records a field at a time, which is slow.
    resources, layers, receivers, user, levels = (
        array.view(np.int64).copy().view(array.dtype) for array in (*state[:4], state.levels)
    )
    return State(resources, layers, receivers, user, np.zeros(state.heard.shape), levels)


@leaf
def layer_of(state: State, resource: int, stream: int) -> int:
    """Return the layer that carries the stream, or −1."""
    for place in range(state.resources[resource].layers):
        if state.layers[resource, place].stream == stream:
            return place
    return -1


@leaf
def try_streams(cell: Cell, state: State, resource: int, streams: IntArray) -> None:
    """Make the spare resource a copy of this one that carries `streams`. Those that it has keep their beams."""
    spare, count = len(state.resources) - 1, 0
    for place in range(len(streams)):
        stream, before = streams[place], layer_of(state, resource, streams[place])
        layer, size = state.layers[spare, place], cell.start[stream + 1] - cell.start[stream]
        if before >= 0:
            state.layers[spare, place] = state.layers[resource, before]
        else:
            layer.stream, layer.age, layer.idle, layer.nats, layer.sinr, layer.power = stream, 0, 0, 0.0, 0.0, 0.0
            layer.log_cost = cell.log_alone[state.resources[resource].subcarrier, stream]
            layer.cost = np.exp(layer.log_cost)
        for member in range(size):
            state.user[spare, count + member] = cell.users[cell.start[stream] + member]
            if before >= 0:
                state.receivers[spare, count + member] = state.receivers[resource, layer.first + member]
            else:
                receiver = state.receivers[spare, count + member]
                receiver.weight, receiver.multiplier, receiver.price, receiver.noise = 0j, 0.0, 0.0, 1.0
        layer.first, layer.end = count, count + size
        count += size
    state.resources[spare] = state.resources[resource]
    state.resources[spare].layers, state.resources[spare].receivers = len(streams), count


@leaf
def adopt_trial(state: State, resource: int) -> None:
    """Copy the spare resource over this one. What its receivers hear is stale until its beams are updated."""
    spare = len(state.resources) - 1
    state.resources[resource] = state.resources[spare]
    for place in range(state.resources[spare].layers):
        state.layers[resource, place] = state.layers[spare, place]
    for place in range(state.resources[spare].receivers):
        state.receivers[resource, place] = state.receivers[spare, place]
        state.user[resource, place] = state.user[spare, place]
