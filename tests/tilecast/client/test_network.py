"""Proxies, slow answers and lost answers, from small servers on loopback."""

import asyncio
import contextlib
import os
import socketserver
import threading
import time

import httpx
import msgpack
import pytest

import tilecast

PAGE = msgpack.packb({"cells": [], "next": None, "padding": bytes(200)})
HEAD = b"HTTP/1.1 200 OK\r\nContent-Type: application/msgpack\r\nContent-Length: %d\r\n\r\n" % len(PAGE)


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@pytest.fixture(params=["Client", "AsyncClient"])
def connect(request):
    """Return a function that makes a client, and one with which to get a call's result."""
    with asyncio.Runner() as runner:
        yield getattr(tilecast, request.param), runner.run if request.param == "AsyncClient" else lambda result: result


@contextlib.contextmanager
def listening(converse):
    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with contextlib.suppress(OSError):
                converse(self.request)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


def test_a_socks_proxy_in_the_environment_is_used(connect, monkeypatch):
    (make, result), asked = connect, []

    def proxy_and_server(peer):
        for reply in (b"\x05\x00", b"\x05\x00\x00\x01" + bytes(6), HEAD + PAGE):
            asked.append(peer.recv(4096))
            peer.sendall(reply)

    with listening(proxy_and_server) as address:
        monkeypatch.setenv("ALL_PROXY", f"socks5://{address}")
        monkeypatch.setenv("NO_PROXY", "localhost,::1,.edge.test")
        assert result(make("http://tilecast.invalid").list_cells()) == []
    assert b"tilecast.invalid" in asked[1]


def test_a_proxy_that_cannot_be_used_is_one_clear_error(connect, monkeypatch):
    make, result = connect
    for name, value in (("ALL_PROXY", "socks4://me:secret@proxy.invalid"), ("NO_PROXY", "fd00::/8")):
        monkeypatch.setenv(name, value)
        with pytest.raises(tilecast.TilecastError, match=name) as refusal:
            make("http://tilecast.invalid")
        assert "secret" not in str(refusal.value)
        monkeypatch.delenv(name)
    with listening(lambda peer: peer.recv(99) and peer.sendall(b"not SOCKS")) as address:
        monkeypatch.setenv("ALL_PROXY", f"socks5://{address}")
        with pytest.raises(tilecast.TilecastError, match="no answer"):
            result(make("http://tilecast.invalid").list_cells())


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_loopback_is_reached_directly_whatever_the_environment_says(connect, monkeypatch, host):
    make, result = connect
    monkeypatch.setenv("ALL_PROXY", "socks4://proxy.invalid")
    with listening(lambda peer: peer.recv(4096) and peer.sendall(HEAD + PAGE)) as address:
        assert result(make(address.replace("127.0.0.1", host)).list_cells()) == []


@pytest.mark.parametrize("at_once", [0, len(HEAD)], ids=["head", "body"])
def test_the_timeout_bounds_an_answer_that_trickles_in(connect, at_once):
    make, result = connect

    def trickle(peer):
        peer.recv(4096)
        peer.sendall((HEAD + PAGE)[:at_once])
        for byte in (HEAD + PAGE)[at_once:]:
            time.sleep(0.02)
            peer.sendall(bytes([byte]))

    with listening(trickle) as address, pytest.raises(tilecast.TilecastError, match="`timeout_s`"):
        result(make(address, timeout_s=0.3).list_cells())


@pytest.mark.parametrize("method", ["PUT", "PATCH"])
def test_a_write_keeps_its_key_until_it_is_known_whether_it_was_stored(connect, method):
    (make, result), keys = connect, []
    refusal = {"type": "/problems/some", "detail": "no"}
    busy, invalid = httpx.Response(503, json=refusal, headers={"Retry-After": "0"}), httpx.Response(422, json=refusal)
    answers = iter([httpx.ReadError("reset"), busy, httpx.ReadTimeout(""), invalid, httpx.ReadTimeout(""), invalid])

    def answer(request):
        keys.append(request.headers["Idempotency-Key"])
        if isinstance(given := next(answers), Exception):
            raise given
        return given

    client = make("http://tilecast.invalid", transport=httpx.MockTransport(answer))
    for scenario in ({"a": 1}, {"a": 1}, {"a": 1}, {"a": 2}):
        with pytest.raises(tilecast.TilecastError):
            result(client.put_cell("a", scenario) if method == "PUT" else client.patch_cell("a", selection=scenario))
    assert [keys.index(key) for key in keys] == [0, 0, 0, 0, 4, 5]
