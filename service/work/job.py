"""A piece of solving, and the caller who waits for it."""

from collections.abc import Callable
from typing import Protocol

from schemas.base import Wire
from service.errors import ApiError, CallerGone
from solvers.deadline import Deadline
from solvers.errors import OutOfTime


class Job(Protocol):
    """Can be pickled, and so run in this process or in a worker."""

    @property
    def time_limit_ms(self) -> float: ...

    @property
    def killable(self) -> bool:
        """Whether it calls a native solver that may not notice the deadline."""

    @property
    def always_answers(self) -> bool:
        """Whether it gives a late answer rather than none. Then only its caller's leaving gets it killed."""

    def load(self) -> None:
        """Import its method and warm its kernels. This does not count against the time limit."""

    def run(self, deadline: Deadline) -> Wire:
        """Return the answer, or raise ApiError, OutOfTime or MemoryError."""

    def fallback(self) -> "Job | None":
        """Return a quick job that can answer for this one, if this one had to be killed."""

    def out_of_time(self) -> ApiError: ...

    def out_of_memory(self) -> ApiError: ...


class Caller:
    """Lets one thread stop the work that another does for a request."""

    __slots__ = ("_deadline", "gone", "on_leave")

    def __init__(self) -> None:
        self.gone = False
        self.on_leave: Callable[[], None] | None = None
        self._deadline: Deadline | None = None

    def leave(self) -> None:
        self.gone = True
        if self._deadline is not None:
            self._deadline.cancel()
        if self.on_leave is not None:
            self.on_leave()
            self.on_leave = None

    def run(self, job: Job) -> Wire:
        """Run a job in this thread."""
        self._deadline = deadline = Deadline(job.time_limit_ms)
        self.check()
        try:
            answer = job.run(deadline)
        except OutOfTime:
            raise job.out_of_time() from None
        except MemoryError:
            raise job.out_of_memory() from None
        self.check()
        return answer

    def check(self) -> None:
        if self.gone:
            raise CallerGone
