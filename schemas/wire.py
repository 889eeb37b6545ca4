"""Bytes to plain values and back, in JSON and MessagePack.

One byte of a body can become 64 bytes of Python objects, so a body's values are counted before they are all built.
"""

import binascii
import codecs
from collections.abc import Sized
from typing import Any, Literal, TypeVar

import msgpack
import orjson
import pydantic_core

Encoding = Literal["application/json", "application/msgpack"]
JSON: Encoding = "application/json"
MSGPACK: Encoding = "application/msgpack"

# A list costs about as much time and memory as this many numbers, and an object with its fields far more.
_LIST_WEIGHT = 4
_FIELD_WEIGHT = 40
_MAX_FIELDS = 1024
# MessagePack lists are counted as they end, and up to 1,024 can be open at once, so each one's length is bounded too.
_LONGEST_LIST = 10_000
_LISTS_IN_A_BODY = 256
_PACK_IT = "send tensors in the packed form"

Container = TypeVar("Container", bound=Sized)


class Unreadable(ValueError):
    """The body is not in the encoding that it claims."""


class TooManyValues(ValueError):
    """The body would take too much memory once decoded."""


def decode(body: bytes, encoding: Encoding, most_values: int) -> Any:
    """Return a body's value. `most_values` bounds its numbers and strings; lists and fields count as several."""
    if not body:
        raise Unreadable("the body is empty")
    return _decode_json(body, most_values) if encoding == JSON else _decode_msgpack(body, most_values)


def encode(value: object, encoding: Encoding) -> bytes:
    """Return plain values as a body. Bytes become base64 in JSON."""
    if encoding == JSON:
        return orjson.dumps(value, default=_base64)
    return bytes(msgpack.packb(value))


def _base64(value: Any) -> str:
    return binascii.b2a_base64(value, newline=False).decode("ascii")


def _too_many(most_values: int) -> TooManyValues:
    return TooManyValues(f"the body holds more than the {most_values:,} values allowed: {_PACK_IT}")


def _too_deep() -> Unreadable:
    return Unreadable("the body is nested too deeply: no request needs more than ten levels of lists and objects")


def _decode_json(body: bytes, most_values: int) -> Any:
    if len(body) * _FIELD_WEIGHT > most_values:
        left = most_values
        for mark, weight in ((b",", 1), (b"[", _LIST_WEIGHT), (b"{", _LIST_WEIGHT), (b":", _FIELD_WEIGHT)):
            # Looking is far quicker than counting, and the bulk of a packed body holds none of these.
            left -= weight * body.count(mark, max(body.find(mark), 0), body.rfind(mark) + 1)
            if left < 0:
                raise _too_many(most_values)
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError:
        return _decode_json_leniently(body)


def _decode_json_leniently(body: bytes) -> Any:
    """Let NaN and Infinity through, so that validation can name their field, and drop the mark that Windows adds."""
    if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise Unreadable("the body is in UTF-16, but JSON must be in UTF-8")
    try:
        return pydantic_core.from_json(body.removeprefix(codecs.BOM_UTF8), allow_inf_nan=True)
    except ValueError as error:
        if "recursion limit" in str(error):
            raise _too_deep() from None
        raise Unreadable(f"the body is not valid JSON: {error}") from None


def _no_extension(code: int, data: bytes) -> None:
    raise ValueError(f"extension type {code} has no meaning here")


def _decode_msgpack(body: bytes, most_values: int) -> Any:
    left, longest_list = most_values, max(_LONGEST_LIST, most_values // _LISTS_IN_A_BODY)

    def count(container: Container) -> Container:
        nonlocal left
        left -= _LIST_WEIGHT + len(container) * (1 if type(container) is list else _FIELD_WEIGHT)
        if left < 0:
            raise _too_many(most_values)
        return container

    # A short body cannot hold too many values, and counting them takes longer than decoding.
    hook = count if len(body) * _FIELD_WEIGHT > most_values else None
    try:
        return msgpack.unpackb(
            body,
            list_hook=hook,
            object_hook=hook,
            ext_hook=_no_extension,
            max_array_len=longest_list,
            max_map_len=_MAX_FIELDS,
        )
    except TooManyValues:
        raise
    except msgpack.StackError:
        raise _too_deep() from None
    except msgpack.ExtraData:
        raise Unreadable("the body is not one MessagePack value: is it JSON?") from None
    except (ValueError, OverflowError) as error:
        if "max_array_len" in str(error):
            raise TooManyValues(f"a list in the body is longer than {longest_list:,}: {_PACK_IT}") from None
        if "max_map_len" in str(error):
            raise TooManyValues(f"an object in the body has over {_MAX_FIELDS:,} fields: send it as JSON") from None
        raise Unreadable(f"the body is not valid MessagePack: {str(error)[:200] or 'unknown type code'}") from None
