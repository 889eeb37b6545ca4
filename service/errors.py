"""Every way in which a request can be refused, as RFC 9457 problems."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

# Kind: status, title. A problem's `type` is /problems/KIND.
KINDS = {
    "unreadable": (400, "Unreadable body"),
    "unauthorized": (401, "No valid API key"),
    "forbidden": (403, "Foreign host or origin"),
    "not-found": (404, "Not found"),
    "method-not-allowed": (405, "Method not allowed"),
    "stale-revision": (409, "Stale revision"),
    "superseded": (409, "Superseded"),
    "already-applied": (409, "Already applied"),
    "precondition-failed": (412, "Precondition failed"),
    "too-large": (413, "Body too large"),
    "unsupported-media-type": (415, "Unsupported media type"),
    "invalid": (422, "Invalid request"),
    "over-limit": (422, "Over a limit"),
    "impossible": (422, "Impossible request"),
    "key-reused": (422, "Idempotency-Key reused"),
    "method-failed": (422, "The method found no answer"),
    "internal": (500, "Internal error"),
    "busy": (503, "Busy"),
    "starting": (503, "Starting"),
    "stopping": (503, "Stopping"),
    "worker-lost": (503, "Worker lost"),
    "store-unavailable": (503, "Store unavailable"),
    "out-of-time": (504, "Out of time"),
}

Fault = tuple[str, str]


class ApiError(Exception):
    """A refusal. faults: (JSON pointer, what is wrong there); without a `detail`, the first of them stands for it."""

    def __init__(self, kind: str, detail: str = "", faults: Sequence[Fault] = ()) -> None:
        super().__init__(kind, detail, faults)
        self.kind = kind
        self.faults = faults
        self.status, self._title = KINDS[kind]
        self._detail = detail

    def __str__(self) -> str:
        if self._detail:
            return self._detail
        pointer, detail = self.faults[0]
        others = f" (and {len(self.faults) - 1} more)" if len(self.faults) > 1 else ""
        return f"{pointer or 'the body'}: {detail}{others}"

    @property
    def problem(self) -> dict[str, Any]:
        problem = {"type": f"/problems/{self.kind}", "title": self._title, "status": self.status, "detail": str(self)}
        errors = [{"pointer": pointer, "detail": detail} for pointer, detail in self.faults]
        return {**problem, "errors": errors} if errors else problem


class CallerGone(Exception):
    """No one waits for the answer any more."""


def refusal(pointer: str, detail: str, kind: str = "invalid") -> ApiError:
    """Return the error for one field at fault."""
    return ApiError(kind, faults=[(pointer, detail)])


@contextmanager
def within(prefix: str) -> Iterator[None]:
    """Put `prefix` before the pointers of any refusal, for a part that is nested in a larger body."""
    try:
        yield
    except ApiError as error:
        if not error.faults:
            raise
        raise ApiError(error.kind, faults=[(prefix + pointer, detail) for pointer, detail in error.faults]) from None
