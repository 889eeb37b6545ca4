"""The API's operations, each as its steps on the right queues. The event loop only passes work between them."""

import asyncio
from collections.abc import Callable
from functools import partial
from weakref import WeakValueDictionary

from starlette.responses import Response

from schemas.base import Wire
from schemas.patch import CellPatch
from schemas.scenario import Scenario
from service.cells import Cells, Stored, Write
from service.checks import check_name, read_frame, read_one_shot, read_scenario, validate
from service.compiled_plan import CompiledPlan
from service.conditions import Conditions, version_of
from service.errors import ApiError, within
from service.http.exchange import VALUE_BYTES, BodyBudget, Exchange
from service.metrics import Metrics
from service.planning import PlanJob, one_shot_answer
from service.scheduling import FrameJob
from service.settings import Settings
from service.warm import Family
from service.work.job import Caller, Job
from service.work.processes import Processes
from service.work.thread_pool import ThreadPool

# CSI that has waited this long is worth nothing, and its caller is better off with a refusal.
_LONGEST_FRAME_WAIT_S = 2.0
_SMALL_FRAMES_RESERVE_BYTES = 64 * 2**20
# Calls to the store, and decoding and encoding outside the frames' threads: brief work, unless the store has stalled.
_STORE_THREADS = 4
_CODING_THREADS = 2
_BRIEF_QUEUE = 256
_LONGEST_STORE_WAIT_S = 5.0
_LONGEST_TURN_WAIT_S = 30.0
_POLL_S = 0.05


class Operations:
    """Frames of method `fast` run on threads of this process, since their kernels release the GIL. Plans and the other
    methods would hold it, so they run in worker processes: in two sets, so that a long `dc` holds up no head turn.
    Frames with a `target_gap` can take seconds, so they have threads of their own. So have reads of the store, since
    its writes can wait seconds for a lock. Frames and plans are queued by cell, so that no cell crowds out another.
    """

    def __init__(
        self, settings: Settings, cells: Cells, planners: Processes, slow: Processes, metrics: Metrics
    ) -> None:
        self.settings = settings
        self.metrics = metrics
        self.warm = False
        self.families: set[Family] = {"one_layer"}
        self._cells = cells
        self._turns = WeakValueDictionary[str, asyncio.Lock]()
        self._frames = ThreadPool(
            "frames", settings.frame_threads, settings.frame_queue, _LONGEST_FRAME_WAIT_S, spare=True
        )
        self._refining = ThreadPool("refining", settings.frame_threads, settings.frame_queue, spare=True)
        self._plans = ThreadPool("plans", settings.plan_workers, settings.plan_queue)
        self._slow = ThreadPool("slow", settings.slow_workers, settings.slow_queue)
        self._store = ThreadPool("store", _STORE_THREADS, _BRIEF_QUEUE, _LONGEST_STORE_WAIT_S)
        self._reads = ThreadPool("reads", _STORE_THREADS, _BRIEF_QUEUE, _LONGEST_STORE_WAIT_S)
        self._coding = ThreadPool("coding", _CODING_THREADS, _BRIEF_QUEUE)
        self._health = ThreadPool("health", 1, _BRIEF_QUEUE, _LONGEST_FRAME_WAIT_S)
        self._processes = {self._plans: planners, self._slow: slow}
        self._frame_bodies, self._plan_bodies = BodyBudget(settings, _SMALL_FRAMES_RESERVE_BYTES), BodyBudget(settings)
        for pool in (self._frames, self._refining, self._plans, self._slow, self._store, self._reads):
            metrics.watch(pool)

    async def schedule(self, name: str, exchange: Exchange) -> Response:
        check_name(name)
        self._check_warm()
        self._frames.check_room(name)
        await exchange.read(self._frame_bodies)

        def from_body_to_answer() -> tuple[Wire, Response] | FrameJob:
            frame = exchange.parse(read_frame)
            job = FrameJob.of(frame, self._cells.compiled_plan(name, frame.revision), self.settings)
            if not job.quick or job.family not in self.families:
                return job
            schedule = exchange.caller.run(job)
            return schedule, exchange.answer(schedule)

        outcome, waited_s = await self._frames.submit(from_body_to_answer, exchange.caller, name)
        if isinstance(outcome, FrameJob):
            return await self._answer(exchange, await self._run_frame(outcome, exchange, name))
        # Counted once the answer is on its way.
        asyncio.get_running_loop().call_soon(self.metrics.solved, "frame", outcome[0], waited_s)
        return outcome[1]

    async def put_cell(self, name: str, exchange: Exchange) -> Response:
        check_name(name)
        conditions = exchange.conditions()
        await exchange.read(self._plan_bodies)
        scenario = await self._coding.run(lambda: exchange.parse(partial(read_scenario, settings=self.settings)))
        exchange.hold(_tiles_bytes(scenario))
        return await self._write(partial(self._cells.begin_put, name, scenario, conditions), exchange)

    async def patch_cell(self, name: str, exchange: Exchange) -> Response:
        check_name(name)
        conditions = exchange.conditions()
        await exchange.read(self._plan_bodies)
        patch = await self._coding.run(lambda: exchange.parse(partial(validate, CellPatch)))
        # A cell's patches take turns, since of two that were planned side by side only one could be stored.
        turn = self._turns.setdefault(name, asyncio.Lock())
        try:
            async with asyncio.timeout(_LONGEST_TURN_WAIT_S):
                await turn.acquire()
        except TimeoutError:
            detail = f"too many patches of cell {name!r} are waiting: send their changes in one"
            raise ApiError("busy", detail) from None
        try:
            exchange.caller.check()
            return await self._write(partial(self._cells.begin_patch, name, patch, self.settings, conditions), exchange)
        finally:
            turn.release()

    async def schedule_once(self, exchange: Exchange) -> Response:
        await exchange.read(self._plan_bodies)

        def frame_job() -> FrameJob:
            return FrameJob.of(request.frame, CompiledPlan.of(request.scenario, plan, None), self.settings)

        request = await self._coding.run(lambda: exchange.parse(partial(read_one_shot, settings=self.settings)))
        exchange.hold(_tiles_bytes(request.scenario))
        with within("/scenario"):
            plan = await self._plan(request.scenario, exchange)
        with within("/frame"):
            schedule = await self._run_frame(await self._coding.run(frame_job), exchange)
        return await self._answer(exchange, one_shot_answer(request.scenario, request.frame, plan, schedule))

    async def get_cell(self, name: str, exchange: Exchange) -> Response:
        check_name(name)
        if_match = exchange.versions(b"if-match")

        def read() -> Response:
            if if_match is None and exchange.versions(b"if-none-match"):
                head = self._cells.head(name)
                if unchanged := exchange.not_modified(version_of(head.revision, head.stamp)):
                    return unchanged
            cell, head = self._cells.read(name)
            Conditions(if_match=if_match).check(name, head)
            version = version_of(head.revision, head.stamp)
            return exchange.not_modified(version) or exchange.answer(cell, 200, version)

        return await self._reads.run(read)

    async def delete_cell(self, name: str, exchange: Exchange) -> Response:
        await self._store.run(partial(self._cells.delete, check_name(name), exchange.conditions()))
        return Response(status_code=204)

    async def list_cells(self, limit: int, after: str | None, exchange: Exchange) -> Response:
        return await self._reads.run(lambda: exchange.answer(self._cells.page(limit, after)))

    async def check_ready(self) -> None:
        self._check_warm()
        await self._health.run(self._cells.ping)

    async def _write(self, begin: Callable[[], Stored | Write], exchange: Exchange) -> Response:
        def answer(stored: Stored) -> Response:
            return exchange.answer(stored.plan, 201 if stored.created else 200, stored.version)

        def commit(write: Write, plan: Wire) -> Response:
            exchange.caller.check()
            return answer(self._cells.commit(write, plan))

        begun = await self._store.run(begin)
        if isinstance(begun, Stored):
            return await self._coding.run(partial(answer, begun))
        plan = await self._plan(begun.scenario, exchange, begun.ticket.name, begun.previous)
        return await self._store.run(partial(commit, begun, plan))

    def _check_warm(self) -> None:
        if not self.warm:
            raise ApiError("starting", "the solvers are being compiled or loaded: wait for /health/ready")

    async def _wait_for_kernels(self, family: Family, caller: Caller) -> None:
        """The request holds no thread meanwhile, and its time limit has not started."""
        while not self.warm or family not in self.families:
            caller.check()
            await asyncio.sleep(_POLL_S)

    async def _plan(
        self, scenario: Scenario, exchange: Exchange, name: str = "", previous: CompiledPlan | None = None
    ) -> Wire:
        job = PlanJob.of(scenario, self.settings, previous)
        await self._wait_for_kernels(job.family, exchange.caller)
        # A refusal should not have to wait its turn among the slow methods.
        if trial := job.trial():
            try:
                await self._submit(self._plans, trial, exchange.caller, name)
            except ApiError as error:
                # Any other fault may be that of the one selection which the trial had time for.
                if "/selection/method" in dict(error.faults):
                    raise
        plan, waited_s = await self._submit(self._slow if job.slow else self._plans, job, exchange.caller, name)
        self.metrics.solved("plan", plan, waited_s)
        return plan

    async def _run_frame(self, job: FrameJob, exchange: Exchange, name: str = "") -> Wire:
        await self._wait_for_kernels(job.family, exchange.caller)
        pool = self._slow if job.slow else self._frames if job.quick else self._refining
        schedule, waited_s = await self._submit(pool, job, exchange.caller, name)
        self.metrics.solved("frame", schedule, waited_s)
        return schedule

    def _submit(self, pool: ThreadPool, job: Job, caller: Caller, name: str) -> asyncio.Future[tuple[Wire, float]]:
        processes = self._processes.get(pool)
        return pool.submit(partial(processes.run, job, caller) if processes else partial(caller.run, job), caller, name)

    async def _answer(self, exchange: Exchange, value: Wire) -> Response:
        return await self._coding.run(partial(exchange.answer, value))


def _tiles_bytes(scenario: Scenario) -> int:
    """While a scenario waits for a worker, its lists of tiles take ten times what they did in its body."""
    return VALUE_BYTES * sum(len(user.tiles or ()) for user in scenario.users)
