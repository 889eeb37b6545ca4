import codecs
import math

import msgpack
import pytest

from schemas.wire import JSON, MSGPACK, TooManyValues, Unreadable, decode, encode

VALUE = {"id": "é<>", "numbers": [1, 2.5, 1e-300], "none": None}


@pytest.mark.parametrize("encoding", [JSON, MSGPACK])
def test_a_value_comes_back_as_it_went(encoding):
    assert decode(encode(VALUE, encoding), encoding, 1000) == VALUE


def test_bytes_become_base64_in_json():
    assert encode({"data": b"\x00\xff"}, JSON) == b'{"data":"AP8="}'


def test_the_mark_that_windows_adds_is_dropped():
    assert decode(codecs.BOM_UTF8 + b'{"a": 1}', JSON, 1000) == {"a": 1}


def test_nan_is_let_through_so_that_its_field_can_be_named():
    assert math.isnan(decode(b"[NaN]", JSON, 1000)[0])


@pytest.mark.parametrize(
    ("body", "encoding", "words"),
    [
        (b"", JSON, "empty"),
        (b'{"a": ', JSON, "not valid JSON"),
        ('{"a": 1}'.encode("utf-16"), JSON, "UTF-16"),
        (b'"\\ud800"', JSON, "not valid JSON"),
        (b"[" * 5000 + b"]" * 5000, JSON, "nested too deeply"),
        (b'{"a": 1}', MSGPACK, "is it JSON"),
        (b"\x91" * 5000, MSGPACK, "nested too deeply"),
        (b"\xc6\xff\xff\xff\xff", MSGPACK, "not valid MessagePack"),
        (b"\x81\x01\x01", MSGPACK, "not valid MessagePack"),
        (msgpack.packb(msgpack.ExtType(5, b"x")), MSGPACK, "extension"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_body_is_told_why(body, encoding, words):
    with pytest.raises(Unreadable, match=words):
        decode(body, encoding, 10**6)


@pytest.mark.parametrize("encoding", [JSON, MSGPACK])
@pytest.mark.parametrize(
    "value", [[0] * 1001, [[]] * 300, {str(k): 0 for k in range(30)}], ids=["numbers", "lists", "fields"]
)
def test_too_many_values_are_refused(encoding, value):
    with pytest.raises(TooManyValues):
        decode(encode(value, encoding), encoding, 1000)


def test_a_list_that_lies_about_its_length_reserves_no_memory():
    with pytest.raises(TooManyValues):
        decode(b"\xdd\xff\xff\xff\xff", MSGPACK, 10**6)


@pytest.mark.parametrize("opening", [b"[", b'{"a":', b"[[1],"])
def test_a_million_open_brackets_are_refused_before_they_are_built(opening):
    with pytest.raises(TooManyValues):
        decode(opening * 10**6, JSON, 3_000_000)
