"""The routes. Their docstrings go into /openapi.json."""

from typing import Annotated

from fastapi import FastAPI, Query, Request, Response
from prometheus_client.exposition import CONTENT_TYPE_LATEST

from schemas import wire
from schemas.base import CELL_NAME
from service.http.exchange import Exchange
from service.http.openapi import described
from service.http.operations import Operations
from service.warm import FAMILIES

_DEFAULT_PAGE = 100
_LONGEST_PAGE = 10_000


def add_routes(app: FastAPI, operations: Operations) -> None:
    _add_api(app, operations)
    _add_health(app, operations)


def _add_api(app: FastAPI, operations: Operations) -> None:
    def exchange_of(request: Request, *parameters: str) -> Exchange:
        return Exchange(request.scope, request.receive, operations.settings, parameters)

    @app.put("/v1/cells/{cell}", **described("put_cell"))
    async def put_cell(request: Request) -> Response:
        """Make a cell, or replace its scenario. The plan is stored durably before it is answered, and until then frames
        are served from the previous one. Send an `Idempotency-Key`, so that a PUT whose answer was lost can safely be
        sent again.
        """
        with exchange_of(request) as exchange:
            return await operations.put_cell(request.path_params["cell"], exchange)

    @app.patch("/v1/cells/{cell}", **described("patch_cell"))
    async def patch_cell(request: Request) -> Response:
        """Call this when viewers turn, join or leave. It makes one revision and answers as a PUT does. Stored samples
        stay with their users.
        """
        with exchange_of(request) as exchange:
            return await operations.patch_cell(request.path_params["cell"], exchange)

    @app.post("/v1/cells/{cell}/frames", **described("schedule"))
    async def schedule(request: Request) -> Response:
        """Turn one frame's channels into grants, with the cell's plan. Nothing is stored. A frame that cannot be served
        in full is still a 200, with `status` `degraded` and a `reason`.
        """
        with exchange_of(request) as exchange:
            return await operations.schedule(request.path_params["cell"], exchange)

    @app.post("/v1/schedule", **described("schedule_once"))
    async def schedule_once(request: Request) -> Response:
        """Both steps at once. Nothing is stored."""
        with exchange_of(request) as exchange:
            return await operations.schedule_once(exchange)

    @app.get("/v1/cells/{cell}", **described("get_cell"))
    async def get_cell(request: Request) -> Response:
        """The last accepted scenario, which can be PUT back as it is, and its plan."""
        with exchange_of(request) as exchange:
            return await operations.get_cell(request.path_params["cell"], exchange)

    @app.delete("/v1/cells/{cell}", **described("delete_cell"))
    async def delete_cell(request: Request) -> Response:
        """Writes of this cell that are under way answer 409. Its revisions are never used again."""
        with exchange_of(request) as exchange:
            return await operations.delete_cell(request.path_params["cell"], exchange)

    @app.get("/v1/cells", **described("list_cells"))
    async def list_cells(
        request: Request,
        limit: Annotated[int, Query(ge=1, le=_LONGEST_PAGE, description="Cells on a page.")] = _DEFAULT_PAGE,
        after: Annotated[str, Query(pattern=f"^$|{CELL_NAME}", description="The previous page's `next`.")] = "",
    ) -> Response:
        """In order of name, a page at a time."""
        with exchange_of(request, "limit", "after") as exchange:
            return await operations.list_cells(limit, after or None, exchange)


def _add_health(app: FastAPI, operations: Operations) -> None:
    key_required = bool(operations.settings.keys)

    def health(status: str) -> Response:
        compiling = [family for family in FAMILIES if not operations.warm or family not in operations.families]
        value = {"status": status, "ready": operations.warm, "compiling": compiling, "api_key_required": key_required}
        return Response(wire.encode(value, wire.JSON), media_type=wire.JSON)

    @app.get("/health/live", **described("live"))
    async def live() -> Response:
        """Answers as long as the process does."""
        return health("live")

    @app.get("/health/ready", **described("ready"))
    async def ready() -> Response:
        """Passes when the kernels are compiled and the store is reachable."""
        await operations.check_ready()
        return health("ready")

    @app.get("/metrics", **described("metrics"))
    async def metrics() -> Response:
        """Queue and solve times by method, gaps, degraded frames and refusals."""
        return Response(operations.metrics.text(), media_type=CONTENT_TYPE_LATEST)
