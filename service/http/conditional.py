"""The headers of conditional requests (RFC 9110, section 13), and `Idempotency-Key`."""

import re
from collections.abc import Iterable
from dataclasses import replace

from schemas import wire
from service.conditions import ANY, Conditions
from service.errors import refusal

MAX_KEY_LENGTH = 255

# A strong tag names bytes, so each encoding of a version has its own.
_SUFFIXES = {wire.JSON: "", wire.MSGPACK: ".msgpack"}
# A tag whose quotes a shell has taken is read too: ignoring it would make a guarded write an unguarded one.
_TAG = re.compile(r'(W/)?(?:"([^"]*)"|([^\s,"]+))')

Headers = Iterable[tuple[bytes, bytes]]


def entity_tag(version: str, encoding: wire.Encoding) -> str:
    return f'"{version}{_SUFFIXES[encoding]}"'


def conditions_of(headers: Headers) -> Conditions:
    """Return `If-Match` and `If-None-Match`. For a write, the tag of either encoding stands for its version."""
    return Conditions(
        None, _versions(headers, b"if-match", weak=False), _versions(headers, b"if-none-match", weak=True)
    )


def conditions_of_a_write(headers: Headers) -> Conditions:
    """Add `Idempotency-Key`. The IETF's draft puts the key in quotes, and most callers do not. Both are read."""
    if (text := _joined(headers, b"idempotency-key")) is None:
        return conditions_of(headers)
    key = text.strip().removeprefix('"').removesuffix('"')
    if not 0 < len(key) <= MAX_KEY_LENGTH:
        raise refusal(
            "/Idempotency-Key", f"a key has 1 to {MAX_KEY_LENGTH} characters: send a new UUID with each write"
        )
    return replace(conditions_of(headers), idempotency_key=key)


def is_cached(headers: Headers, tag: str) -> bool:
    """Say whether a GET's `If-None-Match` names the very answer that it would get."""
    return not {ANY, tag.strip('"')}.isdisjoint(_tags(_joined(headers, b"if-none-match") or "", weak=True))


def _versions(headers: Headers, name: bytes, weak: bool) -> frozenset[str] | None:
    if (text := _joined(headers, name)) is None:
        return None
    return frozenset(tag.removesuffix(_SUFFIXES[wire.MSGPACK]) for tag in _tags(text, weak))


def _tags(text: str, weak: bool) -> list[str]:
    return [quoted or bare for is_weak, quoted, bare in _TAG.findall(text) if weak or not is_weak]


def _joined(headers: Headers, name: bytes) -> str | None:
    lines = [value for header, value in headers if header == name]
    return b",".join(lines).decode("latin-1") if lines else None
