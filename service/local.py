"""The API's operations with no server: the same checks, answers and errors, on plain values in the wire form."""

import threading
import weakref

from schemas.base import Wire
from schemas.patch import CellPatch
from service.cells import Cells, Stored, Write
from service.checks import check_name, read_frame, read_one_shot, read_scenario, validate
from service.compiled_plan import CompiledPlan
from service.errors import within
from service.planning import PlanJob, one_shot_answer
from service.scheduling import FrameJob
from service.settings import read_settings
from service.stores import open_store
from service.warm import warm_up
from service.work.job import Caller, Job
from service.work.processes import Processes


class LocalService:
    """Cells live in memory. Each method raises ApiError when refused. The limits are the server's settings.

    Work runs in the calling thread, but for the methods that use CVXPY: only a process can be stopped in those.
    """

    def __init__(self) -> None:
        self._settings = read_settings()
        self._cells = Cells(open_store("sqlite:///:memory:", self._settings.max_cells))
        self._processes = Processes(self._settings.worker_memory_bytes)
        self._patching = threading.Lock()
        self.close = weakref.finalize(self, _close, self._cells, self._processes)

    def put_cell(self, name: str, body: object) -> Wire:
        return self._write(self._cells.begin_put(check_name(name), read_scenario(body, self._settings)))

    def patch_cell(self, name: str, body: object) -> Wire:
        with self._patching:
            return self._write(self._cells.begin_patch(check_name(name), validate(CellPatch, body), self._settings))

    def schedule(self, name: str, body: object) -> Wire:
        check_name(name)
        frame = read_frame(body)
        return self._run(FrameJob.of(frame, self._cells.compiled_plan(name, frame.revision), self._settings))

    def schedule_once(self, body: object) -> Wire:
        request = read_one_shot(body, self._settings)
        with within("/scenario"):
            plan = self._run(PlanJob.of(request.scenario, self._settings))
        with within("/frame"):
            job = FrameJob.of(request.frame, CompiledPlan.of(request.scenario, plan, None), self._settings)
            return one_shot_answer(request.scenario, request.frame, plan, self._run(job))

    def get_cell(self, name: str) -> Wire:
        return self._cells.read(check_name(name))[0]

    def delete_cell(self, name: str) -> None:
        self._cells.delete(check_name(name))

    def list_cells(self, limit: int, after: str | None) -> Wire:
        return self._cells.page(limit, after)

    def _write(self, write: Stored | Write) -> Wire:
        if isinstance(write, Stored):
            return write.plan
        return self._cells.commit(write, self._run(PlanJob.of(write.scenario, self._settings, write.previous))).plan

    def _run(self, job: Job) -> Wire:
        # Compiling must not use up a time limit, or the first answer would differ from the next.
        warm_up()
        if job.killable:
            return self._processes.run(job, Caller())
        job.load()
        return Caller().run(job)


def _close(cells: Cells, processes: Processes) -> None:
    processes.close()
    cells.close()
