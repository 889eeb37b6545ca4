"""The viewer, the explorer and the problems' pages. Addresses are relative, so they work under a proxy's prefix."""

import mimetypes
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import orjson
from fastapi import FastAPI, Query
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, Response
from fastapi.staticfiles import StaticFiles
from pydantic import Json
from starlette.types import Scope

from schemas.radio import NEEDS_NR
from service.checks import read_scenario
from service.compiled_plan import radio_of
from service.errors import ApiError, refusal
from service.http.openapi import without_messagepack
from service.http.problem_pages import problem_page
from service.settings import Settings

_VIEWER = Path(__file__).parents[1] / "viewer"

# The browser itself refuses anything from another host.
_HEADERS = {
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' data: blob:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


class _Files(StaticFiles):
    """Checked on each use, so that a page never mixes the scripts of two releases."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        return response


def add_pages(app: FastAPI, settings: Settings) -> None:
    # Windows may have scripts registered as plain text, which a browser will not run as modules.
    mimetypes.add_type("text/javascript", ".js")

    @app.get("/viewer/nr-link.json", include_in_schema=False)
    def nr_link(radio: Annotated[Json[Any], Query()]) -> Response:
        """The link model's tables for a scenario's `radio`, with which the viewer receives its blocks."""
        from solvers.frame.nr.link import GRID_DB, block_tables, information

        video = {"columns": 1, "rows": 1, "tile_rates_bps": [1]}
        scenario = read_scenario({"radio": radio, "video": video, "users": []}, settings)
        filled = radio_of(scenario)
        if filled.nr is None:
            raise refusal("/radio", NEEDS_NR)
        tables = {
            **block_tables(filled, scenario.radio.subcarriers)._asdict(),
            "grid_db": GRID_DB,
            "information": {str(order): information(order) for order in (2, 4, 6, 8)},
            "data_res": filled.nr.data_res,
            "evm": filled.evm,
        }
        body = orjson.dumps(tables, default=lambda array: array.tolist())
        return Response(body, headers=_HEADERS, media_type="application/json")

    app.mount("/viewer", _Files(directory=_VIEWER))
    app.mount("/explorer", _Files(directory=str(files("fastapi_offline") / "static")))

    @app.get("/", include_in_schema=False)
    async def viewer() -> Response:
        return FileResponse(_VIEWER / "index.html", headers=_HEADERS)

    @app.get("/docs", include_in_schema=False)
    async def explorer() -> HTMLResponse:
        page = get_swagger_ui_html(
            openapi_url="docs/openapi.json",
            title="Tilecast API",
            swagger_js_url="explorer/swagger-ui-bundle.js",
            swagger_css_url="explorer/swagger-ui.css",
            swagger_favicon_url="viewer/icon.svg",
            swagger_ui_parameters={"validatorUrl": None, "displayRequestDuration": True},
        )
        page.headers.update(_HEADERS)
        return page

    @app.get("/docs/openapi.json", include_in_schema=False)
    async def explorer_document() -> Response:
        # With no server named, the explorer would send its requests, and their key, to the root of a proxy's host.
        return JSONResponse({**without_messagepack(app.openapi()), "servers": [{"url": ".."}]})

    @app.get("/problems/{kind}", include_in_schema=False)
    async def problem(kind: str) -> Response:
        if (page := problem_page(kind)) is None:
            raise ApiError("not-found", "there is no such type of problem")
        return HTMLResponse(page, headers=_HEADERS)
