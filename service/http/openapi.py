"""The OpenAPI document. Routes read their own bodies, to bound them and for speed, so their models are named here."""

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
from service.http.conditional import MAX_KEY_LENGTH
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
_MERGE_PATCH = "application/merge-patch+json"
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
    tag: str,
    summary: str,
    answers: dict[int, Json],
    problems: tuple[int, ...] = (),
    body: tuple[type[BaseModel], Json] | None = None,
    of_a_cell: bool = False,
    headers: tuple[Json, ...] = (),
) -> Json:
    """Return the arguments of FastAPI's route decorator. body: its model and its named examples."""
    extra: Json = {"parameters": [_CELL_PARAMETER, *headers]} if of_a_cell else {}
    if body is not None:
        schema = {"schema": _named(body[0])}
        content: Json = {wire.JSON: {**schema, "examples": body[1]}, wire.MSGPACK: schema}
        if body[0] is CellPatch:
            content[_MERGE_PATCH] = content[wire.JSON]
        extra["requestBody"] = {"required": True, "content": content}
        problems += (400, 413, 415, 504)
    return {
        "tags": [tag],
        "summary": summary,
        "status_code": min(answers),
        "responses": answers | {status: _problem(status) for status in sorted(problems)},
        "response_class": Response,
        "openapi_extra": extra,
    }


_OF_V1 = (401, 403, 422, 503)
_HEALTHY = {200: _answer(Health, "The check passed.", (wire.JSON,))}
_METRICS = {200: {"description": "Prometheus text.", "content": {"text/plain": {"schema": {"type": "string"}}}}}

_ROUTES = {
    "put_cell": _route(
        "Plan",
        "Plan a cell",
        {200: _answer(Plan, "The cell's new plan.") | _TAGGED, 201: _answer(Plan, "The plan of a new cell.") | _TAGGED},
        (*_OF_V1, 409, 412),
        (Scenario, examples.SCENARIOS),
        of_a_cell=True,
        headers=(_IDEMPOTENCY_KEY, *_CONDITIONS),
    ),
    "patch_cell": _route(
        "Plan",
        "Turn, join or leave",
        {200: _answer(Plan, "The cell's new plan.") | _TAGGED},
        (*_OF_V1, 404, 409, 412),
        (CellPatch, examples.PATCHES),
        of_a_cell=True,
        headers=(_IDEMPOTENCY_KEY, *_CONDITIONS),
    ),
    "schedule": _route(
        "Schedule",
        "Schedule a frame",
        {200: _answer(Schedule, "The schedule.")},
        (*_OF_V1, 404, 409),
        (Frame, examples.FRAMES),
        of_a_cell=True,
    ),
    "schedule_once": _route(
        "Schedule",
        "Plan and schedule at once",
        {200: _answer(OneShotAnswer, "The plan and the schedule.")},
        _OF_V1,
        (OneShot, examples.ONE_SHOTS),
    ),
    "get_cell": _route(
        "Cells",
        "Read a cell",
        {200: _answer(Cell, "The cell.") | _TAGGED, 304: {"description": "The cell is as `If-None-Match` says."}},
        (*_OF_V1, 404, 412),
        of_a_cell=True,
        headers=_CONDITIONS,
    ),
    "delete_cell": _route(
        "Cells",
        "Delete a cell",
        {204: {"description": "It is gone."}},
        (*_OF_V1, 404, 412),
        of_a_cell=True,
        headers=(_IDEMPOTENCY_KEY, *_CONDITIONS),
    ),
    "list_cells": _route("Cells", "List the cells", {200: _answer(CellList, "One page.")}, _OF_V1),
    "live": _route("Operate", "Is it running?", _HEALTHY),
    "ready": _route("Operate", "Can it serve?", _HEALTHY, (503,)),
    "metrics": _route("Operate", "Read the metrics", _METRICS),
}


def described(operation: str) -> Json:
    """Return the arguments of an operation's route decorator."""
    return {"operation_id": operation, **_ROUTES[operation]}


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
