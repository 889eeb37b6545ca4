"""The ASGI application."""

import functools
import re
from collections.abc import Awaitable, Callable
from importlib.metadata import version
from typing import Annotated, NoReturn

from fastapi import FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from prometheus_client.exposition import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException
from starlette.routing import Match
from starlette.types import ASGIApp, Receive, Scope, Send

from schemas import wire
from schemas.base import CELL_NAME
from schemas.problem import in_words, pointer
from service.errors import ApiError
from service.http.exchange import Exchange
from service.http.middleware import RequestMiddleware
from service.http.openapi import ROUTES, document
from service.http.operations import Operations
from service.http.pages import add_pages
from service.warm import FAMILIES

_FRAMES = re.compile(r"/v1/cells/([^/]+)/frames")
_DEFAULT_PAGE = 100
_LONGEST_PAGE = 10_000

Endpoint = Callable[..., Awaitable[Response]]


def create_app(operations: Operations) -> FastAPI:
    keys = operations.settings.keys
    app = FastAPI(title="Tilecast", version=version("tilecast"), docs_url=None, redoc_url=None, redirect_slashes=False)
    app.add_middleware(_FrameShortcut, operations=operations)
    app.add_middleware(RequestMiddleware, keys=keys, metrics=operations.metrics)
    app.add_exception_handler(HTTPException, _no_such_route)
    app.add_exception_handler(RequestValidationError, _bad_parameter)
    _add_routes(app, operations)
    add_pages(app, operations.settings)
    app.openapi = functools.cache(lambda: document(app, bool(keys)))  # type: ignore[method-assign]
    return app


def _add_routes(app: FastAPI, operations: Operations) -> None:
    settings = operations.settings

    def with_exchange(operation: Endpoint) -> Endpoint:
        async def endpoint(request: Request) -> Response:
            with Exchange(request.scope, request.receive, settings) as exchange:
                return await operation(*request.path_params.values(), exchange)

        return endpoint

    async def list_cells(
        request: Request,
        limit: Annotated[int, Query(ge=1, le=_LONGEST_PAGE, description="Cells on a page.")] = _DEFAULT_PAGE,
        after: Annotated[str, Query(pattern=f"^$|{CELL_NAME}", description="The previous page's `next`.")] = "",
    ) -> Response:
        with Exchange(request.scope, request.receive, settings, ("limit", "after")) as exchange:
            return await operations.list_cells(limit, after or None, exchange)

    def health(status: str) -> Response:
        compiling = [family for family in FAMILIES if not operations.warm or family not in operations.families]
        value = {"ready": operations.warm, "compiling": compiling, "api_key_required": bool(settings.keys)}
        return Response(wire.encode({"status": status, **value}, wire.JSON), media_type=wire.JSON)

    async def live() -> Response:
        return health("live")

    async def ready() -> Response:
        await operations.check_ready()
        return health("ready")

    async def metrics() -> Response:
        return Response(operations.metrics.text(), media_type=CONTENT_TYPE_LATEST)

    own: dict[str, Endpoint] = {"list_cells": list_cells, "live": live, "ready": ready, "metrics": metrics}
    for name, route in ROUTES.items():
        endpoint = own.get(name) or with_exchange(getattr(operations, name))
        app.add_api_route(endpoint=endpoint, operation_id=name, **route)


class _FrameShortcut:
    """Serves frames before FastAPI's routing, which takes as long as all the rest of a frame's handling.

    The route itself stays, to be described and to answer other methods.
    """

    def __init__(self, app: ASGIApp, operations: Operations) -> None:
        self._app = app
        self._operations = operations

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["method"] != "POST" or not (match := _FRAMES.fullmatch(scope["path"])):
            return await self._app(scope, receive, send)
        scope["operation"] = "schedule"
        with Exchange(scope, receive, self._operations.settings) as exchange:
            response = await self._operations.schedule(match[1], exchange)
        await response(scope, receive, send)


async def _no_such_route(request: Request, error: Exception) -> NoReturn:
    if not isinstance(error, HTTPException) or error.status_code != 405:
        raise ApiError("not-found", "there is no such route: /docs lists them")
    routes = (route for route in request.app.routes if route.matches(request.scope)[0] != Match.NONE)
    methods = {method for route in routes for method in getattr(route, "methods", ())}
    if not methods or "GET" in methods:
        methods |= {"GET", "HEAD"}
    request.scope["allow"] = allowed = ", ".join(sorted(methods))
    raise ApiError("method-not-allowed", f"this route takes {allowed}")


async def _bad_parameter(request: Request, error: Exception) -> NoReturn:
    assert isinstance(error, RequestValidationError)
    raise ApiError("invalid", faults=[(pointer(fault["loc"][-1:]), in_words(fault)) for fault in error.errors()])
