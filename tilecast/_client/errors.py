"""The one error that the clients raise."""

from typing import Any

from tilecast.wording import printable


class TilecastError(Exception):
    """A request was refused, or got no answer. `problem` is the service's whole RFC 9457 answer."""

    def __init__(self, problem: dict[str, Any]) -> None:
        super().__init__(problem)
        self.problem = problem
        self.status: int | None = problem.get("status")
        """The HTTP status, from `Local` too. None when no answer came."""
        self.type: str = problem.get("type", "about:blank")
        """The kind of error, to branch on. It is `/problems/` and a kind, such as `stale-revision`."""
        self.detail: str = problem.get("detail") or problem.get("title", "")
        self.errors: list[dict[str, str]] = problem.get("errors") or []
        """For bad input, a `pointer` and a `detail` for each field at fault."""

    def __str__(self) -> str:
        faults = [f"{fault.get('pointer')}: {fault.get('detail')}" for fault in self.errors]
        return "\n  ".join(map(printable, [self.detail, *(fault for fault in faults if fault not in self.detail)]))


def invalid(pointer: str, detail: str) -> TilecastError:
    """Return the error for input that cannot even be sent, in the form that the service would give it."""
    errors = [{"pointer": pointer, "detail": detail}]
    kind = {"type": "/problems/invalid", "title": "Invalid request", "status": 422}
    return TilecastError({**kind, "detail": f"{pointer}: {detail}", "errors": errors})
