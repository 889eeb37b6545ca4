"""The API's operations as HTTP requests, with retries, idempotency keys and a bound on each try's time."""

import asyncio
import hashlib
import ipaddress
import time
import uuid
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from email.utils import mktime_tz, parsedate_tz
from itertools import count
from numbers import Real
from typing import Any, TypeVar

import httpx
import msgpack
import socksio

from tilecast._client.errors import TilecastError
from tilecast._client.wire import Wire

Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)

MSGPACK = "application/msgpack"
# A proxy's own 503 may not say how long to wait.
DEFAULT_WAIT_S = 1.0
# Told to wait longer than this, a caller would rather hear of it than seem to hang.
LONGEST_WAIT_S = 60.0
# One write may wait for its timeout again and again, each time that the peer has taken a little.
_PIECE_BYTES = 2**18
# A timeout of zero would make the socket non-blocking.
_SHORTEST_S = 1e-6
_WRITES = ("PUT", "PATCH", "DELETE")
# The connection broke after the request had begun. A write can be sent again: its key keeps it from acting twice.
_BROKEN = (httpx.ReadError, httpx.WriteError, httpx.RemoteProtocolError)
# httpx lets a SOCKS proxy's malformed reply through as it is.
_NO_ANSWER = (httpx.RequestError, socksio.SOCKSError, TimeoutError)

_ends_at: ContextVar[float | None] = ContextVar("ends_at", default=None)


class HttpEngine:
    def __init__(self, settings: dict[str, Any], retries: int) -> None:
        self._http = _open(httpx.Client, settings)
        self._retries = retries
        self._limit_s = _limit_s(settings)
        self._keys = IdempotencyKeys()

    def call(self, operation: str, *arguments: Any) -> Wire:
        request = _request(self._http, operation, arguments)
        with self._keys.keyed(request):
            for attempt in count():
                outcome = self._try(request)
                if attempt >= self._retries or (wait_s := _wait_s(request, outcome)) is None:
                    break
                time.sleep(wait_s)
            return _answer(request, outcome)

    def close(self) -> None:
        self._http.close()

    def _try(self, request: httpx.Request) -> httpx.Response | Exception:
        try:
            with _deadline(request, self._limit_s):
                return self._http.send(request)
        except _NO_ANSWER as error:
            return error


class AsyncHttpEngine:
    def __init__(self, settings: dict[str, Any], retries: int) -> None:
        self._http = _open(httpx.AsyncClient, settings)
        self._retries = retries
        self._limit_s = _limit_s(settings)
        self._keys = IdempotencyKeys()

    async def call(self, operation: str, *arguments: Any) -> Wire:
        request = _request(self._http, operation, arguments)
        with self._keys.keyed(request):
            for attempt in count():
                outcome = await self._try(request)
                if attempt >= self._retries or (wait_s := _wait_s(request, outcome)) is None:
                    break
                await asyncio.sleep(wait_s)
            return _answer(request, outcome)

    async def close(self) -> None:
        await self._http.aclose()

    async def _try(self, request: httpx.Request) -> httpx.Response | Exception:
        try:
            async with asyncio.timeout(self._limit_s):
                return await self._http.send(request)
        except _NO_ANSWER as error:
            return error


class IdempotencyKeys:
    """Gives each write a new key, unless it repeats the cell's last one and no one knows whether that was stored."""

    def __init__(self) -> None:
        self._in_doubt: dict[str, tuple[bytes, str]] = {}

    @contextmanager
    def keyed(self, request: httpx.Request) -> Iterator[None]:
        """Surrounds all the tries of one request."""
        if request.method not in _WRITES:
            yield
            return
        last = self._in_doubt.pop(request.url.path, None)
        key = last[1] if last and last[0] == _digest(request) else str(uuid.uuid4())
        request.headers["Idempotency-Key"] = key
        try:
            yield
        except BaseException as error:
            if not (isinstance(error, TilecastError) and 400 <= (error.status or 0) < 500):
                self._in_doubt[request.url.path] = _digest(request), key
            raise


def _digest(request: httpx.Request) -> bytes:
    return hashlib.sha256(request.method.encode() + request.content).digest()


def http_settings(url: str, api_key: str | None, timeout_s: float | None, options: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of an httpx client. The caller's `options` have the last word."""
    try:
        base_url = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL as error:
        raise TilecastError({"detail": f"{url!r} is not a URL such as http://127.0.0.1:8000 ({error})"}) from None
    if not base_url.host:
        raise TilecastError({"detail": f"{url!r} is not a URL such as http://127.0.0.1:8000"})
    headers = httpx.Headers({"Accept": MSGPACK})
    if api_key and (key := api_key.strip()):
        # httpx would refuse such a header with an error that quotes it.
        if not (key.isascii() and key.isprintable()):
            raise TilecastError({"detail": "an API key is printable ASCII, on one line"})
        headers["Authorization"] = f"Bearer {key}"
    headers.update(options.get("headers") or {})
    settings = {"base_url": base_url, "timeout": timeout_s, **options, "headers": headers}
    # A proxy elsewhere cannot reach this machine's loopback.
    if _is_loopback(base_url.host) and settings.get("trust_env", True):
        settings["trust_env"] = False
        # Beside proxies, httpx takes only the certificate authorities from the environment.
        if base_url.scheme == "https" and settings.get("verify", True) is True:
            settings["verify"] = httpx.create_ssl_context()
    return settings


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _open(client: Callable[..., Http], settings: dict[str, Any]) -> Http:
    try:
        return client(**settings)
    except (ValueError, httpx.InvalidURL):
        # httpx's own message quotes the value, which may hold a password.
        detail = (
            "httpx cannot read a proxy setting. `proxy`, HTTP_PROXY, HTTPS_PROXY and ALL_PROXY must be http://, "
            "https://, socks5:// or socks5h:// URLs, and NO_PROXY a list of hosts, with no brackets or IPv6 ranges: "
            "correct it, or pass trust_env=False"
        )
        raise TilecastError({"detail": detail}) from None


def _limit_s(settings: dict[str, Any]) -> float | None:
    """An `httpx.Timeout` among the caller's options keeps httpx's meaning: a limit for each step."""
    timeout = settings["timeout"]
    return float(timeout) if isinstance(timeout, Real) else None


class _FrameBody(httpx.SyncByteStream, httpx.AsyncByteStream):
    """A frame in MessagePack. A venue's CSI is megabytes, so it comes last and is sent from where it lies."""

    def __init__(self, frame: Wire) -> None:
        fields = dict(frame)
        tensor = dict(fields.pop("csi"))
        data = tensor.pop("data")
        # An empty `bin 8` is two bytes. A `bin 32` of the data's length takes its place.
        head = msgpack.packb({**fields, "csi": {**tensor, "data": b""}})[:-2] + b"\xc6" + len(data).to_bytes(4)
        rest = (
            memoryview(data)[start : start + _PIECE_BYTES] for start in range(_PIECE_BYTES, len(data), _PIECE_BYTES)
        )
        self._pieces: list[Any] = [head + data[:_PIECE_BYTES], *rest]

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._pieces)

    async def __aiter__(self) -> AsyncIterator[bytes]:
        for piece in self._pieces:
            yield piece


def _request(http: httpx.Client | httpx.AsyncClient, operation: str, arguments: tuple[Any, ...]) -> httpx.Request:
    def with_body(method: str, path: str, body: Wire) -> httpx.Request:
        return http.build_request(method, path, content=msgpack.packb(body), headers={"Content-Type": MSGPACK})

    match operation, arguments:
        case "schedule", (name, frame):
            body = _FrameBody(frame)
            headers = {"Content-Type": MSGPACK, "Content-Length": str(sum(map(len, body)))}
            request = http.build_request("POST", f"/v1/cells/{name}/frames", content=body, headers=headers)
            # httpx has wrapped it in a stream that only a blocking client can send.
            request.stream = body
            return request
        case "put_cell", (name, scenario):
            return with_body("PUT", f"/v1/cells/{name}", scenario)
        case "patch_cell", (name, patch):
            return with_body("PATCH", f"/v1/cells/{name}", patch)
        case "schedule_once", (both,):
            return with_body("POST", "/v1/schedule", both)
        case "get_cell", (name,):
            return http.build_request("GET", f"/v1/cells/{name}")
        case "delete_cell", (name,):
            return http.build_request("DELETE", f"/v1/cells/{name}")
        case "list_cells", (limit, after):
            return http.build_request(
                "GET", "/v1/cells", params={"limit": limit, **({"after": after} if after else {})}
            )
    raise AssertionError(operation)


def _wait_s(request: httpx.Request, response: httpx.Response | Exception) -> float | None:
    """Return how long to wait before another try, or None if there should be none."""
    if isinstance(response, Exception):
        return 0.0 if request.method in _WRITES and isinstance(response, _BROKEN) else None
    if response.status_code != 503:
        return None
    told = response.headers.get("Retry-After", "")
    try:
        wait_s = float(told)
    except ValueError:
        date = parsedate_tz(told)
        wait_s = mktime_tz(date) - time.time() if date else DEFAULT_WAIT_S
    return max(wait_s, 0.0) if wait_s <= LONGEST_WAIT_S else None


def _answer(request: httpx.Request, response: httpx.Response | Exception) -> Wire:
    if isinstance(response, Exception):
        raise _no_answer(request, response) from response
    if response.status_code == 204:
        return {}
    is_msgpack = response.headers.get("Content-Type", "").startswith(MSGPACK)
    try:
        body = msgpack.unpackb(response.content) if is_msgpack else response.json()
    except ValueError:
        body = None
    if isinstance(body, dict) and response.is_success and is_msgpack:
        return body
    if isinstance(body, dict) and response.is_error and "type" in body:
        if response.status_code == 404 and (prefix := response.request.url.path.rpartition("/v1/")[0]):
            body["detail"] = f"{body.get('detail')} (asked under {prefix}; a server's URL has no /v1 or /docs)"
        raise TilecastError({**body, "status": response.status_code})
    detail = (
        f"{_shown(response.request)} answered {response.status_code} {response.reason_phrase}, "
        "but not as Tilecast does; check the URL, and any proxy in between"
    )
    raise TilecastError({"status": response.status_code, "detail": detail})


def _no_answer(request: httpx.Request, error: Exception) -> TilecastError:
    hint = "; is `tilecast serve` running there?" if isinstance(error, httpx.ConnectError) else ""
    if isinstance(error, httpx.TimeoutException | TimeoutError):
        hint = "; `timeout_s` sets how long a try may take"
    return TilecastError({"detail": f"no answer from {_shown(request)} ({str(error) or type(error).__name__}){hint}"})


def _shown(request: httpx.Request) -> str:
    return str(request.url.copy_with(userinfo=b""))


@contextmanager
def _deadline(request: httpx.Request, limit_s: float | None) -> Iterator[None]:
    """Make the sending of this request raise an httpx timeout once `limit_s` has passed.

    httpx bounds each read and each write, so an answer that trickles in never times out. Its `trace` extension hands
    over every new connection, whose calls are then given only the time that the request has left.
    """
    request.extensions["trace"] = _bind_new_connections
    token = _ends_at.set(None if limit_s is None else time.monotonic() + limit_s)
    try:
        yield
    finally:
        _ends_at.reset(token)


def _bind_new_connections(event: str, info: dict[str, Any]) -> None:
    if event.endswith((".connect_tcp.complete", ".connect_unix_socket.complete")):
        _bind(info["return_value"])


def _bind(stream: Any) -> Any:
    """stream: an `httpcore.NetworkStream`."""
    read, write, start_tls = stream.read, stream.write, stream.start_tls

    def bounded_read(max_bytes: int, timeout: float | None = None) -> Any:
        return read(max_bytes, _left_s(timeout, httpx.ReadTimeout))

    def bounded_write(buffer: bytes, timeout: float | None = None) -> None:
        for start in range(0, len(buffer), _PIECE_BYTES):
            write(buffer[start : start + _PIECE_BYTES], _left_s(timeout, httpx.WriteTimeout))

    def bounded_start_tls(ssl_context: Any, server_hostname: str | None = None, timeout: float | None = None) -> Any:
        return _bind(start_tls(ssl_context, server_hostname, _left_s(timeout, httpx.ConnectTimeout)))

    stream.read, stream.write, stream.start_tls = bounded_read, bounded_write, bounded_start_tls
    return stream


def _left_s(timeout_s: float | None, error: type[httpx.TimeoutException]) -> float | None:
    if (ends_at := _ends_at.get()) is None:
        return timeout_s
    if (left_s := ends_at - time.monotonic()) < _SHORTEST_S:
        raise error("timed out")
    return left_s if timeout_s is None else min(left_s, timeout_s)
