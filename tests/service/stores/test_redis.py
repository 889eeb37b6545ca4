import re
import signal
import subprocess
import traceback
from urllib.parse import quote

import pytest

from service.stores import open_store
from service.stores.base import FORMAT, StoreUnavailable, StoreUnusable
from tests.deploy.programs import RedisServer, Relay, find_program, free_port, wait_until
from tests.service.stores.test_contract import put, remember_deletes


@pytest.fixture
def url(redis_server):
    return redis_server.url


def every_call(store, ticket):
    yield from (store.ping, lambda: store.commit(ticket, b"", 1), lambda: store.page(None, 1))
    yield from (lambda call=call: call("a") for call in (store.begin, store.head, store.read, store.delete))


def contents(server):
    return {key: server.client.dump(key) for key in server.client.scan_iter()}


def test_a_killed_server_is_unavailable_and_comes_back_with_every_answered_put(redis_server, store):
    head, ticket = put(store, "a"), store.begin("a")
    redis_server.kill()
    for call in every_call(store, ticket):
        with pytest.raises(StoreUnavailable):
            call()
    redis_server.start()
    assert store.head("a") == head
    assert store.commit(ticket, b"", 1).revision == 2


def test_a_restart_between_two_calls_goes_unnoticed(redis_server, store):
    head = put(store, "a")
    redis_server.kill()
    redis_server.start()
    assert store.head("a") == head


def test_a_server_that_starts_after_the_store_is_opened_is_found(redis_server, opened, caplog):
    redis_server.kill()
    store = opened(redis_server.url)
    assert "Waiting for it" in caplog.text
    redis_server.start()
    assert put(store, "a").revision == 1


def test_a_frozen_server_times_out_and_its_late_answer_goes_to_no_other_call(redis_server, store, opened):
    put(store, "a", b"a's")
    put(store, "b", b"b's")
    impatient = opened(redis_server.url, timeout_s=1)
    redis_server.process.send_signal(signal.SIGSTOP)
    with pytest.raises(StoreUnavailable, match="Timeout"):
        impatient.read("a")
    redis_server.process.send_signal(signal.SIGCONT)
    assert impatient.read("b").data == b"b's"


def test_a_server_out_of_memory_refuses_puts_whole_and_still_reads_and_deletes(redis_server, store):
    head, tickets = put(store, "a"), [store.begin("a"), store.begin("new")]
    put(store, "b")
    before = contents(redis_server)
    redis_server.client.config_set("maxmemory", 1)
    for ticket in tickets:
        with pytest.raises(StoreUnavailable, match="memory"):
            store.commit(ticket, b"more", 1)
    assert contents(redis_server) == before
    assert store.head("a") == head
    assert store.delete("b")
    redis_server.client.config_set("maxmemory", 0)
    assert put(store, "b").revision == 2


def test_a_commit_sent_twice_counts_once(store):
    ticket = store.begin("a")
    assert store.commit(ticket, b"", 1) == store.commit(ticket, b"", 1) == store.head("a")


def test_a_wiped_server_gives_new_stamps_and_takes_later_puts(redis_server, store):
    first, ticket = put(store, "a"), store.begin("a")
    redis_server.client.flushall()
    assert store.commit(ticket, b"", 1).stamp != first.stamp
    assert put(store, "a").revision == 2


def test_a_newer_format_is_refused_untouched_at_the_start_and_while_running(redis_server, store):
    put(store, "a")
    ticket = store.begin("a")
    redis_server.client.hset("tilecast:counters", "format", FORMAT + 1)
    before = contents(redis_server)
    for call in (lambda: open_store(redis_server.url), *every_call(store, ticket)):
        with pytest.raises(StoreUnusable, match=f"has format {FORMAT + 1}"):
            call()
    assert contents(redis_server) == before


def test_failed_puts_and_deleted_names_leave_a_bounded_trace(redis_server, store, monkeypatch):
    remember_deletes(monkeypatch, store, 10)
    for name in range(50):
        store.begin(f"abandoned-{name}")
        put(store, f"cell-{name}")
        store.delete(f"cell-{name}")
    client = redis_server.client
    lasting = {key for key in client.scan_iter() if client.ttl(key) < 0}
    assert lasting == {b"tilecast:counters", b"tilecast:deleted", b"tilecast:deleted-revisions"}
    assert client.zcard("tilecast:deleted") == client.hlen("tilecast:deleted-revisions") == 10


@pytest.mark.parametrize("setting", ["appendonly no", "appendfsync everysec", "maxmemory-policy allkeys-lru"])
def test_a_server_that_can_lose_cells_is_refused_at_the_start_and_later_unless_that_is_wanted(
    redis_server, store, opened, setting
):
    head = put(store, "a")
    redis_server.client.config_set(*setting.split())
    for call in (lambda: opened(redis_server.url), store.ping, lambda: store.begin("a"), lambda: store.delete("a")):
        with pytest.raises(StoreUnusable, match=f"send it `CONFIG SET {setting.split()[0]} [a-z]+`\\."):
            call()
    assert store.head("a") == head
    assert put(opened(redis_server.url, allow_volatile=True), "a").revision == 2


def test_the_advice_to_a_stock_server_keeps_its_cells_through_a_crash(tmp_path, opened):
    with RedisServer(tmp_path, "--appendonly", "no", "--appendfsync", "everysec") as server:
        head = put(opened(server.url, allow_volatile=True), "a")
        with pytest.raises(StoreUnusable) as refused:
            opened(server.url)
        for command in re.findall(r"`(CONFIG SET [^`]+)`", str(refused.value)):
            server.client.execute_command(*command.split())
        wait_until(lambda: not server.client.info("persistence")["aof_rewrite_in_progress"], "the log is written")
        server.kill()
        server.options = []
        server.start()
        assert opened(server.url).head("a") == head


def test_a_server_that_hides_its_settings_is_judged_by_what_it_shows(tmp_path, opened):
    with RedisServer(tmp_path, "--rename-command", "CONFIG", "") as server:
        assert put(opened(server.url), "a").revision == 1
        server.kill()
        server.options += ["--appendonly", "no"]
        server.start()
        with pytest.raises(StoreUnusable, match="appendonly"):
            opened(server.url)


@pytest.mark.parametrize("conditional", [True, False])
def test_a_delete_whose_answer_was_lost_is_answered_and_spares_a_put_that_came_between(
    redis_server, store, opened, conditional
):
    store.delete("a")  # The server now knows the script.
    stamp = put(store, "a").stamp
    with Relay(redis_server.port) as relay:
        relayed = opened(f"redis://127.0.0.1:{relay.port}/0")
        relay.lose_answer(to=b"$1\r\na\r\n", meanwhile=lambda: put(store, "a", b"between"))
        assert relayed.delete("a", stamp if conditional else None)
    assert store.read("a").data == b"between"


def test_a_commit_whose_answer_was_lost_counts_once_though_a_put_came_between(redis_server, store, opened):
    stamp = put(store, "a").stamp
    with Relay(redis_server.port) as relay:
        relayed = opened(f"redis://127.0.0.1:{relay.port}/0")
        relay.lose_answer(to=b"mine", meanwhile=lambda: put(store, "a", b"between"))
        assert relayed.commit(relayed.begin("a"), b"mine", 1, stamp).revision == 2
    assert store.read("a").data == b"between"


def test_after_a_failover_readiness_fails_until_the_address_moves_and_then_writes_resume(
    redis_server, tmp_path, opened
):
    redis_server.client.config_set("repl-diskless-sync-delay", 0)
    with (
        RedisServer(tmp_path / "second", "--replicaof", "127.0.0.1", str(redis_server.port)) as second,
        Relay(redis_server.port) as address,
    ):
        probed, unprobed = (opened(f"redis://127.0.0.1:{address.port}/0") for _ in range(2))
        put(probed, "a")
        wait_until(lambda: second.client.exists("tilecast:cell:a"), "the second server has the cell")
        second.client.replicaof("NO", "ONE")
        redis_server.client.replicaof("127.0.0.1", second.port)
        with pytest.raises(StoreUnavailable, match="read-only replica"):
            probed.ping()
        address.target_port = second.port
        probed.ping()
        assert [put(store, "a").revision for store in (probed, unprobed)] == [2, 3]


def test_tls_checks_the_servers_name(tmp_path, opened):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "localhost.pem", free_port()
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    names = ["-addext", "subjectAltName=DNS:localhost", "-keyout", key, "-out", certificate]
    subprocess.run([find_program("openssl"), *request.split(), *names], check=True, capture_output=True)
    tls = ["--tls-port", str(port), "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    with RedisServer(tmp_path, *tls):
        assert put(opened(f"rediss://localhost:{port}/0?ssl_ca_certs={certificate}"), "a").revision == 1
        with pytest.raises(StoreUnavailable, match="mismatch"):
            opened(f"rediss://127.0.0.1:{port}/0?ssl_ca_certs={certificate}").ping()


def test_a_password_works_and_never_shows(tmp_path, opened, caplog):
    password = "hunter2/@#"
    with RedisServer(tmp_path, password=password) as server:
        right = opened(server.url.replace("//", f"//:{quote(password, safe='')}@"))
        wrong = opened(server.url.replace("//", "//:hunter2@"))
        assert put(right, "a").revision == 1
        with pytest.raises(StoreUnavailable, match="refused the password") as refused:
            wrong.ping()
        server.kill()
        with pytest.raises(StoreUnavailable) as down:
            right.ping()
    told = "".join(traceback.format_exception(refused.value) + traceback.format_exception(down.value))
    assert "hunter2" not in told + caplog.text


@pytest.mark.parametrize(
    "form",
    [
        "redis://:hunter2/x@{}/0",
        "redis://:hunter2#x@{}/0",
        "redis://:hunter2?x@{}/0",
        "redis://{}/hunter2",
        "redis://{}/0?password=hunter2",
        "redis://:hunter2@/0",
        "redis:/:hunter2@{}/0",
    ],
)
def test_a_malformed_url_is_refused_without_being_echoed(redis_server, form):
    with pytest.raises(StoreUnusable, match="TILECAST_STORE must be") as refused:
        open_store(form.format(f"127.0.0.1:{redis_server.port}"))
    assert "hunter2" not in "".join(traceback.format_exception(refused.value))
