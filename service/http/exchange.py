"""One request: its body read within bounds, its conditions, its answer's encoding, and whether its caller waits."""

import asyncio
import contextlib
import functools
import re
import threading
from collections.abc import Callable
from typing import Self, TypeVar
from urllib.parse import parse_qsl

from starlette.responses import Response
from starlette.types import Receive, Scope

from schemas import wire
from schemas.problem import pointer
from service.conditions import ANY, Conditions
from service.errors import ApiError, CallerGone, refusal
from service.settings import Settings
from service.work.job import Caller

Parsed = TypeVar("Parsed")

_MSGPACK_TYPES = (wire.MSGPACK, "application/x-msgpack", "application/vnd.msgpack")
# A body that has begun must end within this time, since it holds memory that others may need.
_UPLOAD_S = 120
# Most frames are answered sooner than this, and are spared the cost of a task that watches their connection.
_WATCH_AFTER_S = 0.01
_SMALL_BYTES = 2**20
# What a number takes in a Python list.
VALUE_BYTES = 40
MAX_KEY_LENGTH = 255
# A strong tag names bytes, so each encoding of a version has its own.
_TAG_SUFFIXES = {wire.JSON: "", wire.MSGPACK: ".msgpack"}
# A tag whose quotes a shell has taken is read too: ignoring it would make a guarded write an unguarded one.
_TAG = re.compile(r'(W/)?(?:"([^"]*)"|([^\s,"]+))')


class BodyBudget:
    """Bounds the memory of all the requests of one kind that are under way, to what the largest one may take."""

    def __init__(self, settings: Settings, reserve_bytes: int = 0) -> None:
        """reserve_bytes: further memory that only small bodies may take, so that large ones cannot shut them out."""
        self.reserve_bytes = reserve_bytes
        self.free_bytes = settings.max_body_bytes + VALUE_BYTES * settings.max_body_values
        # While it is parsed a body takes many times its size, so large ones take turns. They share the GIL anyway.
        self.parsing = threading.Lock()


class Exchange:
    """Use it as a context manager: leaving it stops the request's work, and gives its memory back to the budget."""

    _budget: BodyBudget

    def __init__(self, scope: Scope, receive: Receive, settings: Settings, parameters: tuple[str, ...] = ()) -> None:
        """parameters: those that the route reads from its query. Any other is refused."""
        if query := scope["query_string"]:
            _check_query(query, parameters)
        self.caller = Caller()
        self._settings = settings
        self._receive = receive
        self._header_lines: list[tuple[bytes, bytes]] = scope["headers"]
        self._headers: dict[bytes, bytes] = dict(scope["headers"])
        self._body: list[bytes] = []
        self._held_bytes = 0
        self._watcher: asyncio.TimerHandle | asyncio.Task[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.caller.leave()
        self._body.clear()
        if self._watcher is not None:
            self._watcher.cancel()
        if self._held_bytes:
            self._budget.free_bytes += self._held_bytes

    async def read(self, budget: BodyBudget) -> None:
        """Take the body in, refusing it as soon as it is known to be too large. From then on, watch the caller."""
        _body_encoding(self._headers.get(b"content-type", b""))
        if self._headers.get(b"content-encoding", b"").lower() not in (b"", b"identity"):
            raise ApiError("unsupported-media-type", "compressed bodies are not read: pack tensors in place of that")
        if int(self._headers.get(b"content-length", 0)) > self._settings.max_body_bytes:
            raise self._too_large()
        self._budget = budget
        if await self._read_chunk():
            try:
                async with asyncio.timeout(_UPLOAD_S):
                    while await self._read_chunk():
                        pass
            except TimeoutError:
                raise ApiError("unreadable", f"the body had not ended after {_UPLOAD_S} s") from None
        self._watcher = asyncio.get_running_loop().call_later(_WATCH_AFTER_S, self._start_watching)

    def parse(self, read: Callable[[object], Parsed]) -> Parsed:
        """Decode the body, once, and return what `read` makes of it. This takes time: call it off the event loop."""
        with self._budget.parsing if self._held_bytes > _SMALL_BYTES else contextlib.nullcontext():
            self.caller.check()
            return read(self._decode())

    def hold(self, size_bytes: int) -> None:
        """Count memory against the budget until the request ends."""
        reserve_bytes = self._budget.reserve_bytes if self._held_bytes + size_bytes <= _SMALL_BYTES else 0
        if size_bytes > self._budget.free_bytes + reserve_bytes:
            raise ApiError("busy", "too many large requests are in memory: try again")
        self._budget.free_bytes -= size_bytes
        self._held_bytes += size_bytes

    def answer(self, value: object, status: int = 200, version: str | None = None) -> Response:
        """version: of the cell that the answer shows."""
        encoding = self._encoding()
        return Response(wire.encode(value, encoding), status, self._answer_headers(version), encoding)

    def not_modified(self, version: str) -> Response | None:
        """Return a 304 if the caller already has this version of the cell."""
        headers = self._answer_headers(version)
        cached = {ANY, headers["ETag"].strip('"')} & self._tags(b"if-none-match")
        return Response(None, 304, headers) if cached else None

    def versions(self, header: bytes) -> frozenset[str] | None:
        """Return what If-Match or If-None-Match names (RFC 9110, section 13). Either encoding's tag will do."""
        if header not in self._headers:
            return None
        return frozenset(tag.removesuffix(_TAG_SUFFIXES[wire.MSGPACK]) for tag in self._tags(header))

    def conditions(self) -> Conditions:
        """Return a write's. The IETF's draft puts Idempotency-Key in quotes, and most callers do not. Both are read."""
        key = self._joined(b"idempotency-key").strip().removeprefix('"').removesuffix('"')
        if b"idempotency-key" in self._headers and not 0 < len(key) <= MAX_KEY_LENGTH:
            detail = f"a key has 1 to {MAX_KEY_LENGTH} characters: send a new UUID with each write"
            raise refusal("/Idempotency-Key", detail)
        return Conditions(key or None, self.versions(b"if-match"), self.versions(b"if-none-match"))

    def _tags(self, header: bytes) -> set[str]:
        found = _TAG.findall(self._joined(header))
        return {quoted or bare for weak, quoted, bare in found if not (weak and header == b"if-match")}

    def _joined(self, header: bytes) -> str:
        return b",".join(value for name, value in self._header_lines if name == header).decode("latin-1")

    def _encoding(self) -> wire.Encoding:
        return _answer_encoding(self._headers.get(b"accept", b""))

    def _answer_headers(self, version: str | None) -> dict[str, str]:
        if version is None:
            return {"Vary": "Accept"}
        return {"Vary": "Accept", "ETag": f'"{version}{_TAG_SUFFIXES[self._encoding()]}"', "Cache-Control": "no-cache"}

    def _decode(self) -> object:
        body = b"".join(self._body)
        self._body.clear()
        try:
            encoding = _body_encoding(self._headers.get(b"content-type", b""))
            return wire.decode(body, encoding, self._settings.max_body_values)
        except wire.Unreadable as error:
            raise ApiError("unreadable", str(error)) from None
        except wire.TooManyValues as error:
            raise ApiError("too-large", f"{error}, or raise TILECAST_MAX_BODY_VALUES") from None

    async def _read_chunk(self) -> bool:
        """Return whether there is more."""
        message = await self._receive()
        if message["type"] != "http.request":
            raise CallerGone
        chunk = message.get("body", b"")
        if self._held_bytes + len(chunk) > self._settings.max_body_bytes:
            raise self._too_large()
        self.hold(len(chunk))
        self._body.append(chunk)
        return bool(message.get("more_body"))

    def _start_watching(self) -> None:
        self._watcher = asyncio.create_task(self._watch())

    async def _watch(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self.caller.leave()

    def _too_large(self) -> ApiError:
        limit = f"the limit of {self._settings.max_body_bytes:,} bytes"
        fix = "send tensors packed, as complex64 in MessagePack, or raise TILECAST_MAX_BODY_BYTES"
        return ApiError("too-large", f"the body is over {limit}: {fix}")


def _check_query(query: bytes, parameters: tuple[str, ...]) -> None:
    """Ignored, a frame's `?revision=3` would get another plan's schedule, and `?next=` the same page for ever."""
    for name, _ in parse_qsl(query.decode("latin-1"), keep_blank_values=True):
        if name not in parameters:
            known = " and ".join(f"`{parameter}`" for parameter in parameters) or "none"
            raise refusal(pointer([name]), f"unknown query parameter: this route takes {known}")


@functools.lru_cache(64)
def _body_encoding(content_type: bytes) -> wire.Encoding:
    media_type = content_type.decode("latin-1").partition(";")[0].strip().lower()
    if media_type in _MSGPACK_TYPES:
        return wire.MSGPACK
    if media_type in (wire.JSON, "application/merge-patch+json", ""):
        return wire.JSON
    detail = f"the body's type is {media_type[:80]}: send `Content-Type: {wire.JSON}`, or {wire.MSGPACK}"
    raise ApiError("unsupported-media-type", detail)


@functools.lru_cache(64)
def _answer_encoding(accept: bytes) -> wire.Encoding:
    """Return the encoding of highest weight: of two alike the first named, and JSON if neither is."""
    best, best_rank = wire.JSON, (0.0, True)
    for offer in accept.decode("latin-1").lower().split(","):
        media_type, *parameters = (part.strip() for part in offer.split(";"))
        try:
            weight = next((float(part[2:]) for part in parameters if part.startswith("q=")), 1.0)
        except ValueError:
            continue
        rank = weight, "*" not in media_type
        if rank > best_rank and media_type in (wire.JSON, "application/*", "*/*", *_MSGPACK_TYPES):
            best, best_rank = wire.MSGPACK if media_type in _MSGPACK_TYPES else wire.JSON, rank
    return best
