import contextlib
import logging
import socket

import pytest

from service import server
from service.logs import PlainLines
from service.settings import BadSetting, read_settings
from tests.server import never_listening


@pytest.fixture
def no_start(monkeypatch):
    return never_listening(monkeypatch)


def test_keys_are_split_at_commas_and_never_shown(monkeypatch):
    monkeypatch.setenv("TILECAST_API_KEYS", " first, second ,")
    monkeypatch.setenv("TILECAST_STORE", "redis://:third@127.0.0.1/0")
    settings = read_settings()
    assert settings.keys == ["first", "second"]
    assert not any(secret in repr(settings) for secret in ("first", "second", "third"))


@pytest.mark.parametrize(
    ("name", "value"), [("API_KEYS", " , "), ("API_KEYS", "sécret"), ("MAX_USERS", "many"), ("FRAME_THREADS", "-7")]
)
def test_a_bad_setting_is_named_and_its_value_is_not(monkeypatch, name, value):
    monkeypatch.setenv(f"TILECAST_{name}", value)
    with pytest.raises(BadSetting, match=f"TILECAST_{name}") as caught:
        read_settings()
    assert value not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("API_KEY", "API_KEYS"),
        ("APIKEYS", "API_KEYS"),
        ("KEYS", "API_KEYS"),
        ("STORAGE", "STORE"),
        ("STORE_URL", "STORE"),
        ("MAX_USER", "MAX_USERS"),
        ("MAX_USERS\x1b[2J", "MAX_USERS"),
    ],
)
def test_a_mistyped_variable_stops_the_start_and_names_the_right_one(monkeypatch, no_start, name, meant):
    monkeypatch.setenv(f"TILECAST_{name}", "secret")
    with pytest.raises(SystemExit, match=rf"(mean|set) TILECAST_{meant}\b") as caught:
        server.serve("127.0.0.1", 0)
    assert "secret" not in str(caught.value)
    assert str(caught.value).isprintable()


def test_a_clients_key_beside_the_servers_and_what_kubernetes_sets_stop_nothing(monkeypatch, no_start):
    for name in ("API_KEY", "API_KEYS", "URL", "PORT", "SERVICE_HOST", "SERVICE_PORT", "PORT_8000_TCP_ADDR"):
        monkeypatch.setenv(f"TILECAST_{name}", "value")
    server.serve("127.0.0.1", 0)
    assert no_start == ["127.0.0.1"]


@pytest.mark.parametrize(
    ("host", "variables", "starts"),
    [
        ("0.0.0.0", {}, False),
        ("::", {}, False),
        ("", {}, False),
        ("0.0.0.0", {"PUBLISHED_ON": "0.0.0.0"}, False),
        ("0.0.0.0", {"PUBLISHED_ON": "127.0.0.1"}, True),
        ("0.0.0.0", {"PUBLISHED_ON": "0.0.0.0", "API_KEYS": "key"}, True),
        ("0.0.0.0", {"API_KEYS": "key"}, True),
        ("localhost", {}, True),
        ("::1", {}, True),
    ],
)
def test_only_loopback_is_served_without_a_key(monkeypatch, no_start, host, variables, starts):
    for name, value in variables.items():
        monkeypatch.setenv(f"TILECAST_{name}", value)
    with contextlib.nullcontext() if starts else pytest.raises(SystemExit, match="set TILECAST_API_KEYS"):
        server.serve(host, 0)
    assert len(no_start) == starts


def test_no_control_character_reaches_a_terminal_through_the_log():
    text = "ann\x1b[2J\r\x9b"
    fault = ValueError(text)
    record = logging.LogRecord("service", logging.ERROR, "", 0, "cell %s\n", (text,), (ValueError, fault, None))
    record.fields = {"detail": text}
    lines = PlainLines().format(record).split("\n")
    assert [(line.isprintable(), "ann" in line) for line in lines] == [(True, True)] * 2


def test_a_port_in_use_ends_the_program_with_one_line(monkeypatch):
    monkeypatch.setenv("TILECAST_STORE", "sqlite:///:memory:")
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(SystemExit, match=r"cannot listen .* --port"):
        server.serve("127.0.0.1", taken.getsockname()[1])
