"""A scenario to its plan, in the wire form."""

import dataclasses
import functools
import time
from dataclasses import dataclass

import numpy as np

from schemas.base import Wire
from schemas.frame import Frame
from schemas.scenario import Scenario, User
from schemas.video import Video
from service.channels import sample_channels
from service.checks import scenario_warnings
from service.compiled_plan import CompiledPlan, mask_of, radio_of
from service.errors import ApiError, refusal
from service.groups import with_groups
from service.path_loss import mean_power
from service.settings import Settings
from service.warm import Family, family_of, warm_up_for_a_job
from solvers.arrays import FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.errors import Impossible, SolverFailure
from solvers.geometry.viewport import Viewport, tiles_in_view
from solvers.methods import SELECTION_METHODS, selection_method
from solvers.plan import problem as solver

# Only thousands of large audiences with long ids make a plan this large.
_LARGEST_PLAN_BYTES = 256 * 2**20
_QUOTES_AND_COMMA = 3
_DEFAULT_REGROUP_GAIN = 0.05


@dataclass(frozen=True, slots=True)
class PlanJob:
    """A `Job` that plans a checked scenario. The answer's `cell` and `revision` are null.

    given_up: the method was killed at its time limit, so the plan is the one that needs no search.
    previous: the cell's stored plan, whose groups and levels the search starts from.
    """

    scenario: Scenario
    time_limit_ms: float
    given_up: bool = False
    previous: CompiledPlan | None = None

    @classmethod
    def of(cls, scenario: Scenario, settings: Settings, previous: CompiledPlan | None = None) -> "PlanJob":
        selection = scenario.selection
        quick = SELECTION_METHODS[selection.method].quick
        default_ms = settings.plan_time_limit_ms if quick else settings.slow_time_limit_ms
        limit_ms = min(selection.time_limit_ms or default_ms, settings.max_time_limit_ms)
        return cls(scenario, limit_ms, previous=previous)

    @property
    def method(self) -> str:
        return "none" if self.given_up else self.scenario.selection.method

    @property
    def slow(self) -> bool:
        return not SELECTION_METHODS[self.method].quick

    @property
    def killable(self) -> bool:
        return SELECTION_METHODS[self.method].killable

    @property
    def always_answers(self) -> bool:
        return False

    @property
    def family(self) -> Family:
        csi_errs = any(user.csi_error_db is not None for user in self.scenario.users)
        return family_of(radio_of(self.scenario), csi_errs)

    def load(self) -> None:
        warm_up_for_a_job(self.family)
        selection_method(self.method)

    def run(self, deadline: Deadline) -> Wire:
        # Imported here, since a server's own process makes no plans.
        from solvers.plan.planner import make_plan

        started = time.perf_counter()
        problem = problem_of(self.scenario, self.previous)
        try:
            plan = make_plan(problem, selection_method(self.method), deadline)
        except Impossible as error:
            raise refusal(self._in_the_scenario(error.pointer), error.detail, "impossible") from None
        except SolverFailure as error:
            raise refusal("/selection/method", str(error), "method-failed") from None
        return with_groups(self._answer(problem, plan, 1e3 * (time.perf_counter() - started)))

    def trial(self) -> "PlanJob | None":
        """Return a job that ends at once, and is refused if this one is too large to search."""
        return dataclasses.replace(self, time_limit_ms=0) if SELECTION_METHODS[self.method].refuses_at_once else None

    def fallback(self) -> "PlanJob | None":
        return dataclasses.replace(self, given_up=True) if self.killable else None

    def out_of_time(self) -> ApiError:
        detail = f"there was no plan after {self.time_limit_ms:g} ms: raise `selection.time_limit_ms`"
        return ApiError("out-of-time", detail)

    def out_of_memory(self) -> ApiError:
        detail = (
            f"selection `{self.method}` needs more memory for this cell than a worker has: "
            "use fewer users or tiles, or raise TILECAST_WORKER_MEMORY_BYTES"
        )
        return refusal("/selection/method", detail, "over-limit")

    def _in_the_scenario(self, pointer: str) -> str:
        """The frame solver, which scores plans, may blame a frame's CSI."""
        if pointer != "/csi":
            return pointer
        return "/radio/noise_w" if self.scenario.selection.csi is None else "/selection/csi"

    def _answer(self, problem: solver.PlanProblem, plan: solver.Plan, solve_ms: float) -> Wire:
        ids = np.array([user.id for user in problem.users], dtype=object)
        _check_size(plan, np.array([len(user.id.encode()) + _QUOTES_AND_COMMA for user in problem.users], np.int64))

        # An audience is named once for each of its levels, and may be large.
        @functools.cache
        def named(users: bytes) -> list[str]:
            return list(ids[np.frombuffer(users, np.int64)])

        background = [False] * len(plan.rate_bps) if plan.background is None else plan.background.tolist()
        return {
            "cell": None,
            "revision": None,
            "method": self.scenario.selection.method,
            "status": "degraded" if plan.degraded else "ok",
            "reason": plan.reason,
            "timed_out": bool(plan.timed_out or self.given_up),
            "users": [
                {"id": user.id, "quality": quality, "tiles": user.tiles.tolist()}
                for user, quality in zip(problem.users, plan.quality.tolist(), strict=True)
            ],
            "messages": [
                {
                    "audience": named(message.audience.astype(np.int64, copy=False).tobytes()),
                    "tiles": message.tiles.tolist(),
                    "level": int(message.level),
                    "users": ids[message.users].tolist(),
                    "rate_bps": float(message.rate_bps),
                    "stream": int(message.stream),
                }
                for message in plan.messages
            ],
            "streams": [
                {"users": ids[members].tolist(), "rate_bps": rate_bps, "background": carries}
                for members, rate_bps, carries in zip(plan.members, plan.rate_bps.tolist(), background, strict=True)
            ],
            "transcoding_power_w": float(plan.transcoding_power_w),
            "expected_power_w": float(plan.expected_power_w),
            "expected_occupancy": None if plan.expected_occupancy is None else float(plan.expected_occupancy),
            "expected_consumed_w": None if plan.expected_consumed_w is None else float(plan.expected_consumed_w),
            "planned_gains": _planned_gains(problem).tolist(),
            "warnings": scenario_warnings(self.scenario),
            "solve_ms": solve_ms,
        }


def one_shot_answer(scenario: Scenario, frame: Frame, plan: Wire, schedule: Wire) -> Wire:
    """A plan for one frame need not fit the samples: it is not degraded if that frame carries all that is wanted."""
    if plan["status"] == "degraded" and schedule["status"] == "ok" and frame.rates_bps is None:
        played = [user["quality"] for user in plan["users"]]
        if played == [user.quality for user in scenario.users]:
            plan = plan | {"status": "ok", "reason": None}
    return {"plan": plan, "schedule": schedule}


def _check_size(plan: solver.Plan, id_bytes: IntArray) -> None:
    size = int(plan.members.sum(axis=0) @ id_bytes)
    if len(plan.messages) * 2 * int(id_bytes.sum()) + size > _LARGEST_PLAN_BYTES:
        size += sum(int(id_bytes[message.audience].sum() + id_bytes[message.users].sum()) for message in plan.messages)
    if size > _LARGEST_PLAN_BYTES:
        detail = (
            f"the plan's {len(plan.messages):,} messages would take {size // 2**20:,} MiB to write out, but the limit "
            f"is {_LARGEST_PLAN_BYTES // 2**20} MiB: use shorter ids, or fewer tiles"
        )
        raise refusal("/users", detail, "over-limit")


def _planned_gains(problem: solver.PlanProblem) -> FloatArray:
    """Return (users,) the mean power gain of the channels that the plan is made for, path loss included."""
    gain = np.array([user.gain for user in problem.users], np.float64)
    if problem.csi is None:
        return gain
    sampled = mean_power(problem.csi.reshape(-1, *problem.csi.shape[2:])) * (1 if problem.csi_includes_gain else gain)
    return sampled if problem.csi_known is None else np.where(problem.csi_known, sampled, gain)


def problem_of(scenario: Scenario, previous: CompiledPlan | None = None) -> solver.PlanProblem:
    radio = scenario.radio
    selection = scenario.selection
    csi, known = sample_channels(scenario) or (None, None)
    streams, quality = _start(previous, scenario)
    return solver.PlanProblem(
        users=tuple(_user(user, scenario.video) for user in scenario.users),
        tile_rates_bps=np.array(scenario.video.tile_rates_bps, np.float64),
        antennas=radio.antennas,
        subcarriers=radio.subcarriers,
        noise_w=radio.noise_w,
        radio=radio_of(scenario),
        snr_gap_db=float(radio.snr_gap_db),
        grouping=scenario.grouping,
        weight=float(selection.weight),
        samples=selection.samples,
        seed=selection.seed,
        csi=csi,
        csi_known=None if known is None or known.all() else known,
        csi_includes_gain=csi is not None and bool(selection.includes_gain),
        background_bps=float(scenario.video.background_bps),
        previous=streams,
        previous_quality=quality,
        previous_cost=previous.expected_cost if previous and streams else None,
        receive_antennas=radio.receive_antennas,
        blocked=mask_of(radio.blocked, radio.subcarriers),
        regroup_gain=_DEFAULT_REGROUP_GAIN if selection.regroup_gain is None else float(selection.regroup_gain),
    )


def _start(last: CompiledPlan | None, scenario: Scenario) -> tuple[tuple[tuple[int, ...], ...] | None, IntArray | None]:
    """Return the last plan's streams and levels for this scenario's users, or None if they are no start for it."""
    if last is None or last.grouping != scenario.grouping:
        return None, None
    number = {user.id: index for index, user in enumerate(scenario.users)}
    streams = (sorted(number[name] for name in stream["users"] if name in number) for stream in last.streams)
    played = dict(zip(last.shape.users, last.quality, strict=True))
    quality = np.array([played.get(name, 0) for name in number], np.int64)
    return tuple(tuple(users) for users in streams if users) or None, quality


def _user(user: User, video: Video) -> solver.User:
    return solver.User(**user.model_dump(exclude={"tiles", "viewport"}), tiles=_tiles(user, video))


def _tiles(user: User, video: Video) -> IntArray:
    if user.viewport is None:
        return np.unique(np.array(user.tiles, np.int64))
    return tiles_in_view(Viewport(**user.viewport.model_dump(exclude_none=True)), video.columns, video.rows)
