"""The routes and their OpenAPI document. They read their own bodies, within bounds, so their models are named here."""

import json
from typing import Any

from fastapi import FastAPI, Response
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from schemas import wire
from schemas.base import CELL_NAME
from schemas.frame import Frame, OneShot
from schemas.patch import CellPatch
from schemas.plan import Cell, CellList, Plan
from schemas.problem import Health, Problem
from schemas.scenario import Scenario
from schemas.schedule import OneShotAnswer, Schedule
from service.http import examples
from service.http.exchange import MAX_KEY_LENGTH
from service.http.middleware import PROBLEM_JSON

Json = dict[str, Any]

SUMMARY = "Least-cost multicast scheduling of tiled 360° video, with a proven gap in every answer."
DESCRIPTION = """PUT a cell's scenario, PATCH it when viewers turn, join or leave, and POST its channels for every radio
frame. The examples work as they are, from top to bottom. A frame's example goes with the cell's of the same name.

Bodies are JSON, or MessagePack with `Content-Type: application/msgpack`. `Accept` picks the answer's encoding.
The explorer at /docs offers only JSON, since it sends what is typed into it as text.
Unknown request fields are refused. Ignore answer fields that you do not know."""

# The explorer lists routes by tag, in this order: a cell is made before it is used, and deleted last.
TAGS = [
    {"name": "Plan", "description": "The slow timescale: which tiles go to whom, at which level, in which stream."},
    {"name": "Schedule", "description": "The fast timescale: subcarriers, beams and power for one frame."},
    {"name": "Cells", "description": "What is stored."},
    {"name": "Operate", "description": "Health and metrics. These need no key."},
]

_CELL_PARAMETER = {
    "name": "cell",
    "in": "path",
    "required": True,
    "description": "The cell's name.",
    "schema": {"type": "string", "pattern": CELL_NAME},
    "example": examples.CELL,
}


def _header(name: str, description: str) -> Json:
    return {"name": name, "in": "header", "description": description, "schema": {"type": "string"}}


_CONDITIONS = (
    _header("If-Match", "Go ahead only if the cell has this `ETag`. `*`: only if it exists."),
    _header("If-None-Match", "Go ahead only if the cell does not have this `ETag`. `*`: only if it does not exist."),
)
_IDEMPOTENCY_KEY = _header(
    "Idempotency-Key",
    f"Up to {MAX_KEY_LENGTH} characters, new for each write. With the same key, a write is never applied twice.",
)
_TAGGED = {"headers": {"ETag": {"description": "Names this revision of the cell.", "schema": {"type": "string"}}}}

# These reach every other model.
_MODELS = (OneShot, CellPatch, OneShotAnswer, Cell, CellList, Health, Problem)
_REFERENCE = "#/components/schemas/{model}"
_PROBLEMS = {
    400: "The body cannot be read.",
    401: "The server has API keys, and the request has none of them.",
    403: "The server has no API keys, and the request names a foreign host or origin.",
    404: "There is no such cell.",
    409: "`stale-revision`: that plan is no longer kept. `superseded`: another write finished first, and this one "
    "changed nothing. `already-applied`: this key's write was applied, and its plan is no longer kept.",
    412: "`If-Match` or `If-None-Match` does not hold. Nothing was changed.",
    413: "The body is too large.",
    415: "The body is neither JSON nor MessagePack.",
    422: "The request is invalid, over a limit or impossible. `errors` names the fields.",
    503: "The server is busy or starting, or its store is down. Try again after `Retry-After`.",
    504: "The method had no answer at its time limit.",
}


def _named(model: type[BaseModel]) -> Json:
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def _answer(model: type[BaseModel], description: str, encodings: tuple[str, ...] = (wire.JSON, wire.MSGPACK)) -> Json:
    return {"description": description, "content": {encoding: {"schema": _named(model)} for encoding in encodings}}


def _problem(status: int) -> Json:
    retry = {"headers": {"Retry-After": {"description": "Seconds to wait.", "schema": {"type": "integer"}}}}
    return _answer(Problem, _PROBLEMS[status], (PROBLEM_JSON,)) | (retry if status == 503 else {})


def _route(
    route: str,
    tag: str,
    summary: str,
    description: str,
    answers: dict[int, Json],
    problems: tuple[int, ...] = (),
    body: tuple[type[BaseModel], Json] | None = None,
) -> Json:
    """Return the arguments of FastAPI's `add_api_route`. body: its model and its named examples."""
    method, path = route.split()
    extra: Json = {"parameters": [_CELL_PARAMETER]} if "{cell}" in path else {}
    if path.startswith("/v1"):
        problems += (401, 403, 422, 503)
    if path.endswith("{cell}"):
        extra["parameters"] += _CONDITIONS if method == "GET" else (_IDEMPOTENCY_KEY, *_CONDITIONS)
        problems += (412,)
    if body is not None:
        schema = {"schema": _named(body[0])}
        content: Json = {wire.JSON: {**schema, "examples": body[1]}, wire.MSGPACK: schema}
        if method == "PATCH":
            content["application/merge-patch+json"] = content[wire.JSON]
        extra["requestBody"] = {"required": True, "content": content}
        problems += (400, 413, 415, 504)
    return {
        "path": path,
        "methods": [method],
        "tags": [tag],
        "summary": summary,
        "description": description,
        "status_code": min(answers),
        "responses": answers | {status: _problem(status) for status in sorted(problems)},
        "response_class": Response,
        "openapi_extra": extra,
    }


_HEALTHY = {200: _answer(Health, "The check passed.", (wire.JSON,))}

# By the name of the operation.
ROUTES = {
    "put_cell": _route(
        "PUT /v1/cells/{cell}",
        "Plan",
        "Plan a cell",
        "Make a cell, or replace its scenario. The plan is stored durably before it is answered, and until then frames "
        "are served from the previous one. Send an `Idempotency-Key`, so that a PUT whose answer was lost can safely "
        "be sent again.",
        {200: _answer(Plan, "The cell's new plan.") | _TAGGED, 201: _answer(Plan, "The plan of a new cell.") | _TAGGED},
        (409,),
        (Scenario, examples.SCENARIOS),
    ),
    "patch_cell": _route(
        "PATCH /v1/cells/{cell}",
        "Plan",
        "Turn, join or leave",
        "Call this when viewers turn, join or leave. It makes one revision and answers as a PUT does. Stored samples "
        "stay with their users.",
        {200: _answer(Plan, "The cell's new plan.") | _TAGGED},
        (404, 409),
        (CellPatch, examples.PATCHES),
    ),
    "schedule": _route(
        "POST /v1/cells/{cell}/frames",
        "Schedule",
        "Schedule a frame",
        "Turn one frame's channels into grants, with the cell's plan. Nothing is stored. A frame that cannot be served "
        "in full is still a 200, with `status` `degraded` and a `reason`.",
        {200: _answer(Schedule, "The schedule.")},
        (404, 409),
        (Frame, examples.FRAMES),
    ),
    "schedule_once": _route(
        "POST /v1/schedule",
        "Schedule",
        "Plan and schedule at once",
        "Both steps at once. Nothing is stored.",
        {200: _answer(OneShotAnswer, "The plan and the schedule.")},
        body=(OneShot, examples.ONE_SHOTS),
    ),
    "get_cell": _route(
        "GET /v1/cells/{cell}",
        "Cells",
        "Read a cell",
        "The last accepted scenario, which can be PUT back as it is, and its plan.",
        {200: _answer(Cell, "The cell.") | _TAGGED, 304: {"description": "The cell is as `If-None-Match` says."}},
        (404,),
    ),
    "delete_cell": _route(
        "DELETE /v1/cells/{cell}",
        "Cells",
        "Delete a cell",
        "Writes of this cell that are under way answer 409. Its revisions are never used again.",
        {204: {"description": "It is gone."}},
        (404,),
    ),
    "list_cells": _route(
        "GET /v1/cells", "Cells", "List the cells", "In order of name.", {200: _answer(CellList, "One page.")}
    ),
    "live": _route("GET /health/live", "Operate", "Is it running?", "Answers as long as the process does.", _HEALTHY),
    "ready": _route(
        "GET /health/ready", "Operate", "Can it serve?", "Passes once kernels and store are ready.", _HEALTHY, (503,)
    ),
    "metrics": _route(
        "GET /metrics",
        "Operate",
        "Read the metrics",
        "Queue and solve times by method, gaps, degraded frames and refusals.",
        {200: {"description": "Prometheus text.", "content": {"text/plain": {"schema": {"type": "string"}}}}},
    ),
}


def document(app: FastAPI, key_required: bool) -> Json:
    spec = get_openapi(
        title=app.title, version=app.version, summary=SUMMARY, description=DESCRIPTION, routes=app.routes, tags=TAGS
    )
    _, models = models_json_schema(
        [(model, "validation") for model in _MODELS], ref_template=_REFERENCE, schema_generator=_ForGenerators
    )
    scheme = {"type": "http", "scheme": "bearer", "description": "One of the keys in TILECAST_API_KEYS, if it has any."}
    spec["components"] = {"schemas": models["$defs"], "securitySchemes": {"ApiKey": scheme}}
    # A client that is generated from a keyless server must still be able to send a key.
    for path, operations in spec["paths"].items():
        for operation in operations.values() if path.startswith("/v1") else ():
            operation["security"] = [{"ApiKey": []}, *([] if key_required else [{}])]
    return spec


class _ForGenerators(GenerateJsonSchema):
    """Generators make a field with a `default` required, or send it unasked, and make a type of each `title`."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> Json:
        model = super().model_schema(schema)
        for field in model["properties"].values():
            if (default := field.pop("default", None)) is not None:
                field["description"] += f" Absent: {json.dumps(default)}."
        return model


def without_messagepack(part: Any) -> Any:
    """Return a copy of the document, or of a part of it, that offers no MessagePack bodies."""
    if not isinstance(part, dict):
        return part
    return {key: without_messagepack(value) for key, value in part.items() if key != wire.MSGPACK}
