"""What every request passes through: its id, its key or its origin, errors as problem+json, the log and the metrics."""

import asyncio
import functools
import hashlib
import hmac
import itertools
import logging
import re
import secrets
import time

import orjson
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.errors import ApiError, CallerGone
from service.metrics import Metrics
from service.settings import is_loopback

_log = logging.getLogger(__name__)

PROBLEM_JSON = "application/problem+json"
RETRY_AFTER_S = 1

_REQUEST_ID = re.compile(rb"[A-Za-z0-9._:/+=-]{1,128}")
# As in nginx's log.
_CALLER_GONE = 499
# When these succeed they are logged at level debug: a cell sends up to 2,000 frames a second.
_ROUTINE = ("schedule", "live", "ready", "metrics", "other")
# An overloaded server refuses thousands of requests a second. The metrics count them all.
_LOG_BUSY_EVERY_S = 1.0
_LONGEST_LOGGED = 300


class RequestMiddleware:
    """ASGI middleware, for a server with no lifespan events and no WebSockets."""

    def __init__(self, app: ASGIApp, keys: list[str], metrics: Metrics) -> None:
        self._app = app
        self._digests = [_digest(key.encode()) for key in keys]
        self._metrics = metrics
        self._id_prefix = secrets.token_hex(4).encode()
        self._numbers = itertools.count(1)
        self._busy_logged_at = -_LOG_BUSY_EVERY_S

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, status = time.perf_counter(), 0
        headers, method = dict(scope["headers"]), scope["method"]
        if method == "HEAD":
            # Every route answers it as a GET. Uvicorn leaves the body out, going by its own copy of the scope.
            scope = {**scope, "method": "GET"}
        request_id = headers.get(b"x-request-id", b"")
        if not _REQUEST_ID.fullmatch(request_id):
            request_id = b"%s-%d" % (self._id_prefix, next(self._numbers))

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if not status:
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id)]
            await send(message)

        error = None
        try:
            if not self._digests:
                _check_local(headers.get(b"host", b"localhost"), headers.get(b"origin"))
            elif scope["path"].startswith("/v1"):
                self._check_key(headers.get(b"authorization", b""))
            await self._app(scope, receive, send_with_id)
        except ApiError as refusal:
            error = ApiError(*refusal.args)
        except CallerGone:
            status = _CALLER_GONE
        except asyncio.CancelledError:
            error = ApiError("stopping", "the service is stopping, and this request did not finish in time")
        except Exception:
            _log.exception("a request failed", extra={"fields": {"request_id": request_id.decode()}})
            error = ApiError("internal", f"a fault in Tilecast: the log has it under request {request_id.decode()}")
        if error is not None and not status:
            self._metrics.refused(error.kind)
            await _problem_response(error, scope.get("allow"))(scope, receive, send_with_id)
        self._record(scope, method, request_id, status, error, time.perf_counter() - started)

    def _check_key(self, authorization: bytes) -> None:
        scheme, _, key = authorization.partition(b" ")
        # Digests are all of one length, and every one is compared, so the time taken says nothing of any key.
        given = _digest(key.strip())
        matches = [hmac.compare_digest(given, digest) for digest in self._digests]
        if scheme.lower() != b"bearer" or not key.strip():
            found = "the Authorization header holds no bearer key" if authorization else "no API key was sent"
            raise ApiError("unauthorized", f"{found}: send `Authorization: Bearer KEY`, with one of the server's keys")
        if not any(matches):
            twice = key.strip().lower().startswith(b"bearer ")
            fix = "it starts with a second `Bearer`: give the key alone" if twice else "it is not in TILECAST_API_KEYS"
            raise ApiError("unauthorized", f"the API key that was sent is wrong, as {fix}")

    def _record(
        self, scope: Scope, method: str, request_id: bytes, status: int, error: ApiError | None, seconds: float
    ) -> None:
        operation = scope.get("operation") or getattr(scope.get("route"), "operation_id", None) or "other"
        self._metrics.answered(operation, status, seconds)
        if error is None or error.kind == "starting":
            level = logging.DEBUG if operation in _ROUTINE else logging.INFO
        else:
            level = logging.WARNING if status >= 500 else logging.INFO
        if error is not None and error.kind == "busy":
            if time.monotonic() < self._busy_logged_at + _LOG_BUSY_EVERY_S:
                level = logging.DEBUG
            else:
                self._busy_logged_at = time.monotonic()
        if _log.isEnabledFor(level):
            fields = {
                "request_id": request_id.decode(),
                "method": method,
                "path": scope["path"][:_LONGEST_LOGGED],
                "status": status,
                "duration_ms": round(1e3 * seconds, 3),
            }
            problem = {"problem": error.kind, "detail": str(error)[:_LONGEST_LOGGED]} if error else {}
            _log.log(level, "request", extra={"fields": fields | problem})


@functools.lru_cache(64)
def _check_local(host: bytes, origin: bytes | None) -> None:
    """Keep web pages from a server with no keys. A page names itself in Origin, or after DNS rebinding in Host."""
    if not is_loopback(re.sub(r":\d*$", "", host.decode("latin-1"))):
        fault = "to loopback names, such as localhost or 127.0.0.1"
    elif origin is not None and origin.lower().partition(b"://")[2] != host.lower():
        fault = "its own pages, and this request's Origin is not its Host"
    else:
        return
    raise ApiError("forbidden", f"a server with no keys answers only {fault}. For more, set TILECAST_API_KEYS")


def _problem_response(error: ApiError, allow: str | None) -> Response:
    headers = {
        401: {"WWW-Authenticate": "Bearer"},
        405: {"Allow": allow or ""},
        503: {"Retry-After": str(RETRY_AFTER_S)},
    }.get(error.status)
    return Response(orjson.dumps(error.problem), error.status, headers, PROBLEM_JSON)


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()
