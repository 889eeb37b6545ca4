"""The `redis://` store: one Valkey or Redis server, shared by replicas on any machines."""

import functools
import logging
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import parse_qs, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from service.stores import redis_scripts as scripts
from service.stores.base import (
    REMEMBERED_DELETES,
    Changed,
    Head,
    Page,
    Record,
    StoreUnavailable,
    StoreUnusable,
    Summary,
    Superseded,
    Ticket,
    TooManyCells,
    newer_format,
    receipt_id,
)

_log = logging.getLogger(__name__)

_DEFAULT_PORT = 6379

# The service's threads bound the connections in use. This is above any number of them.
_MAX_CONNECTIONS = 4096

# Names and stamps are ASCII. This encoding also reads, and writes back, one that was damaged.
_TEXT = "latin-1"

_OPTIONS = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")

_URL_FORM = (
    "TILECAST_STORE must be redis://[[USER]:PASSWORD@]HOST[:PORT][/DB], with any of / ? # @ % in the password "
    f"percent-encoded. Only rediss:// takes options: {', '.join(_OPTIONS)}"
)


def _address(url: str) -> str:
    """Check the URL and return its HOST:PORT/DB. No part of a bad URL is echoed, as any may be half a password."""
    try:
        parts = urlsplit(url)
        port = _DEFAULT_PORT if parts.port is None else parts.port
        options = set(parse_qs(parts.query, strict_parsing=True))
    except ValueError:
        raise StoreUnusable(_URL_FORM) from None
    unknown = options - set(_OPTIONS if parts.scheme == "rediss" else ())
    if unknown or parts.fragment or not parts.hostname or not re.fullmatch(r"/?[0-9]*", parts.path):
        raise StoreUnusable(_URL_FORM)
    return f"{parts.hostname}:{port}/{parts.path.lstrip('/') or 0}"


class RedisStore:
    """See `Store` for what each method promises. A server that is down is tried again at each call."""

    def __init__(self, url: str, max_cells: int, timeout_s: float, allow_volatile: bool) -> None:
        self._where = _address(url)
        self._max_cells = max_cells
        self._allow_volatile = allow_volatile
        self._new_client = functools.partial(
            redis.Redis.from_url,
            url,
            protocol=2,
            max_connections=_MAX_CONNECTIONS,
            socket_timeout=timeout_s,
            socket_connect_timeout=timeout_s,
            socket_keepalive=True,
            # One more try at once, for a connection that broke: every write has a receipt. Never after a timeout.
            retry=Retry(NoBackoff(), 1, (redis.ConnectionError,)),
        )
        self._client = self._new_client()
        self._script = functools.cache(self._client.register_script)
        try:
            self.ping()
        except StoreUnusable:
            self.close()
            raise
        except StoreUnavailable as error:
            _log.warning("%s. Waiting for it", error)

    def begin(self, name: str) -> Ticket:
        (number,) = self._run(scripts.BEGIN, name, self._max_cells)[1]
        self._check_durable()
        return Ticket(name, number)

    def commit(
        self, ticket: Ticket, data: bytes, users: int, if_stamp: str | None = None, key: str | None = None
    ) -> Head:
        arguments = self._max_cells, ticket.number, ticket.stamp, users, data, _condition(if_stamp)
        receipt = receipt_id("commit", ticket.name, key or ticket.stamp)
        return _head(*self._run(scripts.COMMIT, ticket.name, *arguments, receipt=receipt)[1])

    def receipt(self, name: str, key: str) -> Head | None:
        found, values = self._run(scripts.RECEIPT, name, receipt=receipt_id("commit", name, key))
        return _head(*values) if found else None

    def head(self, name: str) -> Head | None:
        found, values = self._run(scripts.HEAD, name)
        return _head(*values) if found else None

    def read(self, name: str, revision: int | None = None) -> Record | None:
        found, values = self._run(scripts.READ, name, "current" if revision is None else revision)
        return Record(values[0], values[1].decode(_TEXT), values[2]) if found else None

    def delete(self, name: str, if_stamp: str | None = None, key: str | None = None) -> bool:
        self.ping()
        receipt = receipt_id("delete", name, key or secrets.token_hex(8))
        return self._run(scripts.DELETE, name, REMEMBERED_DELETES, _condition(if_stamp), receipt=receipt)[0]

    def was_deleted(self, name: str, key: str) -> bool | None:
        found, values = self._run(scripts.RECEIPT, name, receipt=receipt_id("delete", name, key))
        return bool(_head(*values).stamp) if found else None

    def raise_floor(self, revision: int) -> None:
        self._run(scripts.RAISE_FLOOR, "", revision)

    def page(self, after: str | None, limit: int) -> Page:
        _, rows = self._run(scripts.PAGE, after or "", limit + 1)
        return Page.of([Summary(name.decode(_TEXT), revision, users) for name, revision, users in rows], limit)

    def ping(self) -> None:
        self._run(scripts.PING, "")
        self._check_durable()

    def close(self) -> None:
        self._client.connection_pool.disconnect()

    def _check_durable(self) -> None:
        """Asked before each write, since the address may have come to name another server.

        A hosted server may hide its settings, and what it hides is taken on trust.
        """
        if self._allow_volatile:
            return
        asking = self._client.pipeline(transaction=False)
        asking.info("persistence").info("memory").config_get("appendfsync")
        with self._errors():
            answers = asking.execute(raise_on_error=False)
        known = {name: value for answer in answers if isinstance(answer, dict) for name, value in answer.items()}
        needed = {
            "appendonly yes": known.get("aof_enabled") == 0,
            "appendfsync always": known.get("appendfsync", "always") != "always",
            "maxmemory-policy noeviction": known.get("maxmemory") and known.get("maxmemory_policy") != "noeviction",
        }
        if commands := [f"`CONFIG SET {setting}`" for setting, lacking in needed.items() if lacking]:
            raise StoreUnusable(
                f"the store at {self._where} can lose answered writes. While it runs, send it {', '.join(commands)}. "
                "Only then put the same in its file: restarted with a new `appendonly yes`, it comes up empty. "
                "To accept the risk, set TILECAST_ALLOW_VOLATILE_STORE=true"
            )

    def _run(self, source: str, name: str, *arguments: str | int | bytes, receipt: str = "") -> tuple[bool, list[Any]]:
        """Run a script, raise what it refused, and return whether it found what it looked for, and its values."""
        keys = [*scripts.SHARED_KEYS, scripts.CELL_PREFIX + name, scripts.RECEIPT_PREFIX + receipt]
        run = functools.partial(self._script(source), keys, [name, *arguments])
        with self._errors():
            try:
                answer: Any = run(self._client)
            except redis.ReadOnlyError:
                # After a failover our connections lead to the old primary, and the address to the new one.
                self._client = self._new_client()
                answer = run(self._client)
        word, *values = answer
        if word == b"newer":
            raise newer_format(self._where, values[0])
        if word == b"superseded":
            raise Superseded(name)
        if word == b"changed":
            raise Changed
        if word == b"full":
            raise TooManyCells(self._max_cells)
        return word == b"ok", values

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except redis.AuthenticationError:
            # The server's own words may quote the command that carried the password.
            raise StoreUnavailable(f"the store at {self._where} refused the password in TILECAST_STORE") from None
        except redis.ReadOnlyError:
            raise StoreUnavailable(f"the store at {self._where} is a read-only replica, not the primary") from None
        except (redis.RedisError, OSError) as error:
            password = self._client.connection_pool.connection_kwargs.get("password")
            reason = str(error).replace(password, "***") if password else str(error)
            raise StoreUnavailable(f"the store at {self._where} is unavailable: {reason.rstrip('. ')}") from None


def _head(revision: int, stamp: bytes, previous_stamp: bytes) -> Head:
    return Head(revision, stamp.decode(_TEXT), previous_stamp.decode(_TEXT) or None)


def _condition(if_stamp: str | None) -> bytes:
    return b"" if if_stamp is None else b"=" + if_stamp.encode(_TEXT)
