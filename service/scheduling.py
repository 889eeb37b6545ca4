"""A frame to its schedule, in the wire form."""

import time
from dataclasses import dataclass

import numpy as np

from schemas.base import Wire
from schemas.frame import Frame
from schemas.radio import table_needs_nr
from schemas.tensor import PackedTensor
from service.channels import Shape, frame_channel
from service.checks import check_lists, check_method
from service.compiled_plan import CompiledPlan, from_db, mask_of
from service.errors import ApiError, refusal
from service.schedule_answer import schedule_answer
from service.settings import Settings
from service.warm import Family, family_of, warm_up_for_a_job
from solvers.arrays import ComplexArray, FloatArray
from solvers.deadline import Deadline
from solvers.errors import Impossible, SolverFailure
from solvers.frame.admission import serve
from solvers.frame.problem import FrameProblem
from solvers.methods import FRAME_METHODS, frame_method

# A frame of more work than this would hold a thread for about a second, beyond the reach of its time limit.
_MOST_WORK_IN_A_THREAD = 4 * 10**9
# Only a worker's memory is bounded. This leaves the estimate room to err below the 300 MB that the manual gives.
_MAX_BYTES_IN_A_THREAD = 240 * 10**6


@dataclass(frozen=True, slots=True)
class FrameJob:
    """A `Job` that schedules one frame. `spent_s` went into normalising its CSI."""

    plan: CompiledPlan
    problem: FrameProblem
    method: str
    number: int | None
    target_gap: float | None
    time_limit_ms: float
    packed: bool
    spent_s: float
    warnings: list[str]

    @classmethod
    def of(cls, frame: Frame, plan: CompiledPlan, settings: Settings) -> "FrameJob":
        started = time.perf_counter()
        channel = frame_channel(frame, plan.shape)
        problem = _problem(frame, plan, channel)
        row = FRAME_METHODS[frame.method]
        check_method(FRAME_METHODS, frame.method, "/method", problem.spatial, plan.radio.nr is not None)
        warnings = plan.gains.check_frame(channel, frame.includes_gain)
        spent_s = time.perf_counter() - started
        default_ms = settings.frame_time_limit_ms if row.quick else settings.slow_time_limit_ms
        limit_ms = min(frame.time_limit_ms or default_ms, settings.max_time_limit_ms)
        packed = type(frame.csi) is PackedTensor
        return cls(plan, problem, frame.method, frame.frame, frame.target_gap, limit_ms, packed, spent_s, warnings)

    @property
    def quick(self) -> bool:
        """Whether it is one pass of a quick method over a frame of ordinary size."""
        return self.target_gap is None and not self.slow

    @property
    def slow(self) -> bool:
        """Whether it belongs in a worker process."""
        work = self.plan.spatial_work if self.problem.spatial else self.plan.work
        large = work > _MOST_WORK_IN_A_THREAD or _memory_bytes(self.problem) > _MAX_BYTES_IN_A_THREAD
        return large or not FRAME_METHODS[self.method].quick

    @property
    def killable(self) -> bool:
        return FRAME_METHODS[self.method].killable

    @property
    def always_answers(self) -> bool:
        return FRAME_METHODS[self.method].quick

    @property
    def family(self) -> Family:
        return family_of(self.problem.radio, self.problem.spatial)

    def load(self) -> None:
        warm_up_for_a_job(self.family)
        frame_method(self.method)

    def run(self, deadline: Deadline) -> Wire:
        method = frame_method(self.method)
        started = time.perf_counter()
        try:
            schedule = serve(method, self.problem, self.target_gap, deadline)
        except Impossible as error:
            # A solver may blame a field of the scenario, which this request does not hold.
            pointer = error.pointer if error.pointer[1:] in Frame.model_fields else "/csi"
            raise refusal(pointer, error.detail, "impossible") from None
        except SolverFailure as error:
            raise refusal("/method", str(error), "method-failed") from None
        solve_ms = 1e3 * (self.spent_s + time.perf_counter() - started)
        return {
            "revision": self.plan.revision,
            "frame": self.number,
            "method": self.method,
            **schedule_answer(self.plan, self.problem, schedule, self.packed),
            "warnings": self.warnings,
            "solve_ms": solve_ms,
        }

    def fallback(self) -> None:
        return None

    def out_of_time(self) -> ApiError:
        quick = next(name for name, row in FRAME_METHODS.items() if row.quick)
        other = "" if FRAME_METHODS[self.method].quick else f", or use method `{quick}`"
        detail = f"`{self.method}` had no schedule after {self.time_limit_ms:g} ms: raise `time_limit_ms`{other}"
        return ApiError("out-of-time", detail)

    def out_of_memory(self) -> ApiError:
        streams, subcarriers = len(self.plan.rate_bps), self.plan.shape.subcarriers
        detail = (
            f"`{self.method}` needs more memory for {streams:,} streams on {subcarriers:,} subcarriers than a worker "
            "has: use a smaller cell, or raise TILECAST_WORKER_MEMORY_BYTES"
        )
        return refusal("/method", detail, "over-limit")


def _memory_bytes(problem: FrameProblem) -> int:
    """Estimate a frame's peak memory. The factors are measured, and tests hold the largest frames to them."""
    radio = problem.radio
    subcarriers: int = problem.channel.shape[0]
    antennas: int = problem.channel.shape[-1]
    streams, users = map(int, problem.members.shape)
    if radio.nr is None:
        copies_bytes = 55 * problem.channel.size + 24 * subcarriers * users**2
        return (copies_bytes if problem.spatial else 12 * problem.channel.size) + 60 * subcarriers * streams
    # The search has a covariance for each block of a slot, and beams for each slot that differs from the others.
    blocks = min(radio.nr.blocks_per_slot, streams)
    turns = max(streams // radio.nr.blocks_per_slot + 1, int(problem.members.sum(axis=0).max(initial=0)))
    slots = min(radio.slots, max(16, 2 * turns))
    beam_bytes = antennas * (40 * radio.layers + 8 * blocks * radio.nr.max_rank) * subcarriers // radio.nr.prg_size
    return 30 * problem.channel.size + 128 * (1 + blocks) * antennas**2 + slots * beam_bytes


def _problem(frame: Frame, plan: CompiledPlan, channel: ComplexArray) -> FrameProblem:
    """Return the problem, with the frame's own margins, errors, rates and `blocked` in place of the plan's."""
    check_lists(frame, plan.shape)
    snr_per_w = plan.bare_snr_per_w if frame.includes_gain else plan.snr_per_w
    margin = plan.margin
    csi_error = plan.csi_error
    if frame.snr_margin_db is not None:
        given = plan.snr_gap * from_db(_by_user(frame.snr_margin_db, frame, plan.shape))
        margin = np.where(np.isnan(given), plan.margin, given)
        snr_per_w = snr_per_w * (plan.margin / margin)
    if frame.csi_error_db is not None:
        csi_error = _csi_error(from_db(_by_user(frame.csi_error_db, frame, plan.shape)), plan)
    return FrameProblem(
        channel=channel,
        snr_per_w=snr_per_w,
        members=plan.members,
        rate_bps=plan.rate_bps if frame.rates_bps is None else _rates(frame.rates_bps, plan),
        radio=plan.radio,
        channel_gain=plan.gains.gain if frame.includes_gain else None,
        margin=margin,
        csi_error=csi_error,
        blocked=plan.blocked if frame.blocked is None else mask_of(frame.blocked, plan.shape.subcarriers),
        priority=plan.priority,
        resume=frame.resume,
    )


def _by_user(values: list[float | None], frame: Frame, shape: Shape) -> FloatArray:
    """Return (the cell's users,) from values along the frame's user axis, with NaN where none is given."""
    if frame.users is not None and frame.users != shape.users:
        value_of = dict(zip(frame.users, values, strict=True))
        values = [value_of.get(name) for name in shape.users]
    return np.array(values, np.float64)


def _csi_error(given: FloatArray, plan: CompiledPlan) -> FloatArray | None:
    error = np.where(np.isnan(given), 0.0 if plan.csi_error is None else plan.csi_error, given)
    if not error.any():
        return None
    if plan.radio.mcs_table and plan.radio.nr is None:
        raise refusal("/csi_error_db", table_needs_nr("a CSI error"))
    return error


def _rates(values: list[float | None], plan: CompiledPlan) -> FloatArray:
    if len(values) != len(plan.rate_bps):
        detail = f"{len(values)} rates, but the plan has {len(plan.rate_bps)} streams: give one for each, or null"
        raise refusal("/rates_bps", detail)
    given = np.array(values, np.float64)
    return np.where(np.isnan(given), plan.rate_bps, given)
