"""The `redis://` store: one Valkey or Redis server, shared by replicas on any machines.

Each call is a Lua script. The server runs it whole, so no reader sees half a write. The keys are:

    tilecast:counters          hash: format, ticket, ticket_floor, revision_floor
    tilecast:cells             sorted set of the cells' names, all of score 0, which sorts them by their bytes
    tilecast:deleted           sorted set of deleted names, scored by the DELETE's ticket
    tilecast:deleted-revisions hash: a deleted name's last revision
    tilecast:cell:NAME         hash: ticket, revision, users, stamp, previous_stamp, and the content of the even and
                               the odd revision in data0 and data1, so that a PUT copies nothing
    tilecast:receipt:ID        hash, which expires: a write's revision, stamp and previous_stamp. A DELETE's has the
                               stamp of what it removed, or an empty one

Each script gets those keys in that order, and the name as its first argument. Its answer starts with a word.
"""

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

from service.stores.base import (
    FORMAT,
    RECEIPT_S,
    REMEMBERED_DELETES,
    Changed,
    Head,
    Record,
    StoreUnavailable,
    StoreUnusable,
    Summary,
    Superseded,
    Ticket,
    TooManyCells,
    Verb,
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

_SHARED_KEYS = ("tilecast:counters", "tilecast:cells", "tilecast:deleted", "tilecast:deleted-revisions")
_CELL_PREFIX = "tilecast:cell:"
_RECEIPT_PREFIX = "tilecast:receipt:"

_START = f"""
local counters, cells, deleted, deleted_revisions, cell, receipt = unpack(KEYS)
local name = ARGV[1]
local function number(key, field) return tonumber(redis.call('HGET', key, field)) or 0 end
local format = number(counters, 'format')
if format > {FORMAT} then return {{'newer', format}} end

local function next_ticket()
    redis.call('HSET', counters, 'format', {FORMAT})
    return redis.call('HINCRBY', counters, 'ticket', 1)
end

-- The name's last ticket, revision and stamp: from the live cell, else from its DELETE, else the floors.
local function last_write()
    local live = redis.call('HMGET', cell, 'ticket', 'revision', 'stamp')
    if live[1] then return tonumber(live[1]) or 0, tonumber(live[2]), live[3] end
    local ticket = redis.call('ZSCORE', deleted, name)
    local revision = math.max(number(deleted_revisions, name), number(counters, 'revision_floor'))
    return tonumber(ticket) or number(counters, 'ticket_floor'), revision, false
end

-- A write's condition comes as '' for none, or as '=' and the stamp that the cell must have.
local function changed(condition, stamp) return condition ~= '' and condition ~= '=' .. (stamp or '') end

local function head(key)
    local live = redis.call('HMGET', key, 'revision', 'stamp', 'previous_stamp')
    if not live[1] then return {{'absent'}} end
    return {{'ok', tonumber(live[1]) or 0, live[2] or '', live[3] or ''}}
end

local function keep_receipt(revision, stamp, previous_stamp)
    redis.call('HSET', receipt, 'revision', revision, 'stamp', stamp, 'previous_stamp', previous_stamp)
    redis.call('EXPIRE', receipt, {RECEIPT_S})
end
"""

# A write that changes nothing. A read-only replica refuses it, and a server that is out of memory does not.
_PING = _START + "redis.call('HDEL', counters, 'ping') return {'ok'}"

_HEAD = _START + "return head(cell)"

_RECEIPT = _START + "return head(receipt)"

_RAISE_FLOOR = f"""{_START}
redis.call('HSET', counters, 'revision_floor', math.max(tonumber(ARGV[2]), number(counters, 'revision_floor')))
return {{'ok'}}
"""

_BEGIN = f"""{_START}
local max_cells = tonumber(ARGV[2])
if redis.call('EXISTS', cell) == 0 and redis.call('ZCARD', cells) >= max_cells then return {{'full'}} end
return {{'ok', next_ticket()}}
"""

_COMMIT = f"""{_START}
local max_cells, ticket, stamp, users, data = tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4], ARGV[5], ARGV[6]
local last_ticket, last_revision, last_stamp = last_write()
local done = head(receipt)
if done[3] == stamp then return done end  -- This very call, sent again because its answer was lost.
if done[1] == 'ok' or changed(ARGV[7], last_stamp) then return {{'changed'}} end
if ticket <= last_ticket then return {{'superseded'}} end
if not last_stamp and redis.call('ZCARD', cells) >= max_cells then return {{'full'}} end

-- A server that is out of memory refuses only a script's first write, so the content goes first.
local revision = last_revision + 1
redis.call('HSET', cell, 'data' .. revision % 2, data, 'ticket', ticket, 'revision', revision, 'users', users,
           'stamp', stamp, 'previous_stamp', last_stamp or '')
redis.call('ZADD', cells, 0, name)
redis.call('ZREM', deleted, name)
redis.call('HDEL', deleted_revisions, name)
-- A server that lost its data while this PUT computed must not hand out lower tickets afterwards.
redis.call('HSET', counters, 'format', {FORMAT}, 'ticket', math.max(ticket, number(counters, 'ticket')))
keep_receipt(revision, stamp, last_stamp or '')
return head(cell)
"""

_READ = f"""{_START}
local live = head(cell)
if live[1] ~= 'ok' then return live end
local revision = tonumber(ARGV[2]) or live[2]
local stamp = (revision == live[2] and live[3]) or (revision == live[2] - 1 and live[4]) or ''
if stamp == '' then return {{'absent'}} end
return {{'ok', revision, stamp, redis.call('HGET', cell, 'data' .. revision % 2) or ''}}
"""

_DELETE = f"""{_START}
local remembered = tonumber(ARGV[2])
local done = head(receipt)
if done[1] == 'ok' then return {{done[3] ~= '' and 'ok' or 'absent'}} end
local _, last_revision, last_stamp = last_write()
if changed(ARGV[3], last_stamp) then return {{'changed'}} end
redis.call('DEL', cell)  -- First, so that a server that is out of memory lets the rest through.
redis.call('ZREM', cells, name)
redis.call('ZADD', deleted, next_ticket(), name)
redis.call('HSET', deleted_revisions, name, last_revision)
if redis.call('ZCARD', deleted) > remembered then
    local oldest = redis.call('ZPOPMIN', deleted)
    local floor = math.max(number(counters, 'revision_floor'), number(deleted_revisions, oldest[1]))
    redis.call('HSET', counters, 'ticket_floor', oldest[2], 'revision_floor', floor)
    redis.call('HDEL', deleted_revisions, oldest[1])
end
keep_receipt(last_revision, last_stamp or '', '')
return {{last_stamp and 'ok' or 'absent'}}
"""

_PAGE = f"""{_START}
local answer = {{'ok'}}
for _, found in ipairs(redis.call('ZRANGEBYLEX', cells, '(' .. name, '+', 'LIMIT', 0, ARGV[2])) do
    local key = '{_CELL_PREFIX}' .. found
    table.insert(answer, {{found, number(key, 'revision'), number(key, 'users')}})
end
return answer
"""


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
        (number,) = self._run(_BEGIN, name, self._max_cells)[1]
        self._check_durable()
        return Ticket(name, number)

    def commit(
        self, ticket: Ticket, data: bytes, users: int, if_stamp: str | None = None, key: str | None = None
    ) -> Head:
        arguments = self._max_cells, ticket.number, ticket.stamp, users, data, _condition(if_stamp)
        receipt = receipt_id("commit", ticket.name, key or ticket.stamp)
        return _head(*self._run(_COMMIT, ticket.name, *arguments, receipt=receipt)[1])

    def receipt(self, name: str, key: str, verb: Verb = "commit") -> Head | None:
        found, values = self._run(_RECEIPT, name, receipt=receipt_id(verb, name, key))
        return _head(*values) if found else None

    def head(self, name: str) -> Head | None:
        found, values = self._run(_HEAD, name)
        return _head(*values) if found else None

    def read(self, name: str, revision: int | None = None) -> Record | None:
        found, values = self._run(_READ, name, "current" if revision is None else revision)
        return Record(values[0], values[1].decode(_TEXT), values[2]) if found else None

    def delete(self, name: str, if_stamp: str | None = None, key: str | None = None) -> bool:
        self.ping()
        receipt = receipt_id("delete", name, key or secrets.token_hex(8))
        return self._run(_DELETE, name, REMEMBERED_DELETES, _condition(if_stamp), receipt=receipt)[0]

    def raise_floor(self, revision: int) -> None:
        self._run(_RAISE_FLOOR, "", revision)

    def page(self, after: str | None, limit: int) -> list[Summary]:
        _, rows = self._run(_PAGE, after or "", limit)
        return [Summary(name.decode(_TEXT), revision, users) for name, revision, users in rows]

    def ping(self) -> None:
        self._run(_PING, "")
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
        asking.info("persistence")
        asking.info("memory")
        asking.config_get("appendfsync")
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
        keys = [*_SHARED_KEYS, _CELL_PREFIX + name, _RECEIPT_PREFIX + receipt]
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


def _head(revision: int, stamp: bytes, previous_stamp: bytes) -> Head:
    return Head(revision, stamp.decode(_TEXT), previous_stamp.decode(_TEXT) or None)


def _condition(if_stamp: str | None) -> bytes:
    return b"" if if_stamp is None else b"=" + if_stamp.encode(_TEXT)
