"""All that a frame needs of a scenario and its plan, worked out once for each revision."""

import threading
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from schemas.base import Wire
from schemas.scenario import Scenario
from service.channels import Shape
from service.path_loss import PlannedGains
from solvers.arrays import BoolArray, FloatArray
from solvers.frame.problem import Consumption, Nr, Radio

# TS 38.104 6.5.2: what a base station may have with 256QAM.
_DEFAULT_EVM = 0.035
_EXPECTED_COST = {"radiated": "expected_power_w", "consumed": "expected_consumed_w", "resources": "expected_occupancy"}
# On one subcarrier, in multiplications: allocating to a stream, and a beam's search for each pair of its users.
_STREAM_WORK = 1000
_PAIR_WORK = 20
# Layers and CSI error take about this many rounds of such work, and layers an inverse of the users' size in each.
_SPATIAL_ROUNDS = 40
# NR's search inverts nothing of that size, and takes about this many times the work of one layer.
_NR_ROUNDS = 20
# The cache's size. A compiled plan takes about this much for its objects, and this much for each (stream, user).
_CACHE_BYTES = 128 * 2**20
_PLAN_BYTES = 4096
_MEMBER_BYTES = 10


@dataclass(frozen=True, slots=True)
class CompiledPlan:
    """A plan's streams, as arrays.

    snr_per_w: (users,) gain / (noise · Γ · margin). bare_snr_per_w: the same for CSI that includes the gain.
    members: (streams, users) who must decode a stream. takers: those of them who have tiles or the background in it.
    streams: the plan's, in the wire form.
    work: a rough count of the arithmetic in one frame of one layer, without NR or a CSI error. spatial_work: with any.
    margin, csi_error, priority, blocked: as a FrameProblem takes them. snr_gap: Γ, linear.
    quality: the level that each user plays. grouping: the scenario's. expected_cost: the plan's, by its objective.
    """

    revision: int | None
    shape: Shape
    radio: Radio
    snr_per_w: FloatArray
    bare_snr_per_w: FloatArray
    gains: PlannedGains
    members: BoolArray
    takers: BoolArray
    rate_bps: FloatArray
    streams: list[Wire]
    work: int
    spatial_work: int
    snr_gap: float
    margin: FloatArray
    csi_error: FloatArray | None
    priority: FloatArray
    blocked: BoolArray | None
    quality: list[int]
    grouping: str
    expected_cost: float | None

    @classmethod
    def of(cls, scenario: Scenario, plan: Wire, revision: int | None) -> "CompiledPlan":
        shape = Shape.of(scenario)
        users = scenario.users
        streams = plan["streams"]
        members, takers = _members_and_takers(shape.users, plan)
        margin = from_db(scenario.radio.snr_gap_db + np.array([user.snr_margin_db for user in users], np.float64))
        error = from_db(np.array([-np.inf if user.csi_error_db is None else user.csi_error_db for user in users]))
        bare_snr_per_w = 1 / scenario.radio.noise_w / margin
        gain = np.array([user.gain for user in users], np.float64)

        gram_work = len(users) ** 2 * shape.antennas
        stream_work = sum(_STREAM_WORK + _PAIR_WORK * len(stream["users"]) ** 2 for stream in streams)
        inverse_work = len(users) ** 3 if scenario.radio.layers > 1 else 0
        work = gram_work + stream_work
        ideal_work = gram_work + _SPATIAL_ROUNDS * (stream_work + inverse_work)
        return cls(
            revision=revision,
            shape=shape,
            radio=radio_of(scenario),
            snr_per_w=bare_snr_per_w * gain,
            bare_snr_per_w=bare_snr_per_w,
            gains=PlannedGains.of(gain, np.array(plan["planned_gains"] or gain, np.float64)),
            members=members,
            takers=takers,
            rate_bps=np.array([stream["rate_bps"] for stream in streams], np.float64),
            streams=[{**stream, "users": stream["users"].copy()} for stream in streams],
            work=shape.subcarriers * work,
            spatial_work=shape.subcarriers * (_NR_ROUNDS * work if scenario.radio.nr else ideal_work),
            snr_gap=10 ** (scenario.radio.snr_gap_db / 10),
            margin=margin,
            csi_error=error if error.any() else None,
            priority=np.array([user.priority for user in users], np.float64),
            blocked=mask_of(scenario.radio.blocked, shape.subcarriers),
            quality=[user["quality"] for user in plan["users"]],
            grouping=scenario.grouping,
            expected_cost=plan.get(_EXPECTED_COST[scenario.objective]),
        )


class PlanCache:
    """A cell has two places, for its odd and its even revision, so older ones leave at once. Threads may share one."""

    def __init__(self) -> None:
        self._entries: OrderedDict[tuple[str, int], tuple[str, CompiledPlan]] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def find(self, name: str, revision: int, stamp: str) -> CompiledPlan | None:
        key = name, revision % 2
        with self._lock:
            entry = self._entries.get(key)
            if entry is None or entry[0] != stamp:
                return None
            self._entries.move_to_end(key)
            return entry[1]

    def keep(self, name: str, revision: int, stamp: str, plan: CompiledPlan) -> None:
        key = name, revision % 2
        with self._lock:
            self._remove(key)
            self._entries[key] = stamp, plan
            self._bytes += _size(plan)
            while self._bytes > _CACHE_BYTES and len(self._entries) > 1:
                self._remove(next(iter(self._entries)))

    def drop(self, name: str) -> None:
        with self._lock:
            self._remove((name, 0))
            self._remove((name, 1))

    def _remove(self, key: tuple[str, int]) -> None:
        if entry := self._entries.pop(key, None):
            self._bytes -= _size(entry[1])


def _size(plan: CompiledPlan) -> int:
    return _PLAN_BYTES + _MEMBER_BYTES * plan.members.size


def mask_of(indices: list[int] | None, length: int) -> BoolArray | None:
    if not indices:
        return None
    mask = np.zeros(length, np.bool_)
    mask[indices] = True
    return mask


def from_db(decibels: FloatArray) -> FloatArray:
    return np.asarray(10 ** (decibels / 10), np.float64)


def radio_of(scenario: Scenario) -> Radio:
    """Return the solvers' radio, with every default filled in."""
    radio = scenario.radio
    nr = _nr_of(scenario)
    if nr is None:
        assert radio.subcarrier_bandwidth_hz is not None
        bandwidth_hz = radio.subcarrier_bandwidth_hz
    else:
        # What an ideal code would have: one resource block's data symbols per second.
        bandwidth_hz = nr.data_res * radio.slots * 1000 / nr.frame_ms
    consumption = None
    if model := radio.consumption:
        sets = tuple(tuple(sorted(antennas)) for antennas in model.antenna_sets or ())
        consumption = Consumption(float(model.sleep_w), float(model.antenna_w), float(model.efficiency), sets)
    return Radio(
        bandwidth_hz=bandwidth_hz,
        slots=radio.slots,
        max_power_w=radio.max_power_w,
        mcs_table=radio.mcs_table,
        layers=radio.layers,
        nr=nr,
        overload=scenario.overload or ("shed" if scenario.objective == "radiated" else "fill"),
        objective=scenario.objective,
        consumption=consumption,
        evm=0.0 if nr is None else _DEFAULT_EVM if radio.evm is None else float(radio.evm),
    )


def _nr_of(scenario: Scenario) -> Nr | None:
    radio = scenario.radio
    if (nr := radio.nr) is None:
        return None
    shared_w = None if scenario.objective == "radiated" else radio.max_power_w
    return Nr(
        frame_ms=float(nr.frame_ms),
        symbols=nr.symbols,
        dmrs_res=radio.dmrs_res,
        rbg_size=radio.rbg_size,
        prg_size=nr.prg_size,
        blocks_per_slot=radio.blocks_per_slot,
        groups_per_user=nr.groups_per_user,
        mcs_sinr_db=None if nr.mcs_sinr_db is None else tuple(map(float, nr.mcs_sinr_db)),
        max_rank=nr.max_rank,
        max_rb_power_w=nr.max_rb_power_w or (shared_w and shared_w / radio.subcarriers),
        max_antenna_power_w=nr.max_antenna_power_w or (shared_w and shared_w / radio.antennas),
    )


def _members_and_takers(users: list[str], plan: Wire) -> tuple[BoolArray, BoolArray]:
    number = {name: index for index, name in enumerate(users)}
    streams = plan["streams"]
    taking = [set(stream["users"] if stream["background"] else ()) for stream in streams]
    for message in plan["messages"]:
        taking[message["stream"]].update(message["users"])
    members = np.zeros((len(streams), len(users)), np.bool_)
    takers = np.zeros_like(members)
    for index, stream in enumerate(streams):
        members[index, [number[name] for name in stream["users"]]] = True
        takers[index, [number[name] for name in taking[index]]] = True
    return members, takers
