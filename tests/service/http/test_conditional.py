"""Idempotency keys, entity tags, HEAD, and the pages behind problems, on a real server."""

import uuid
from concurrent.futures import ThreadPoolExecutor

import msgpack
import pytest

from service.errors import KINDS
from tests.service.requests import MSGPACK, frame, pointers, problem_of, scenario

ONE, TWO, THREE = scenario(1), scenario(2), scenario(3)


@pytest.fixture
def path():
    return f"/v1/cells/{uuid.uuid4().hex}"


def key(text):
    return {"Idempotency-Key": text}


def test_a_put_sent_again_makes_no_revision_and_the_plan_on_the_air_stays(client, path):
    on_air = client.put(path, json=ONE).json()["revision"]
    first, *again = (client.put(path, json=TWO, headers=key("k")) for _ in range(3))
    for answer in again:
        assert (answer.status_code, answer.json(), answer.headers["ETag"]) == (200, first.json(), first.headers["ETag"])
    assert client.post(f"{path}/frames", json=frame(ONE, revision=on_air)).status_code == 200


def test_a_key_holds_in_any_encoding_and_outlasts_its_revision(client, path):
    first = client.put(path, json=ONE, headers=key("a"))
    reordered = msgpack.packb(dict(reversed(ONE.items())))
    again = client.put(path, content=reordered, headers=MSGPACK | key('"a"'))
    assert (first.status_code, again.status_code, msgpack.unpackb(again.content)) == (201, 201, first.json())
    client.put(path, json=TWO, headers=key("b"))
    assert client.put(path, json=ONE, headers=key("a")).json() == first.json()
    assert client.get(path).json()["scenario"] == TWO
    client.put(path, json=THREE)
    assert problem_of(client.put(path, json=ONE, headers=key("a")), 409)["type"] == "/problems/already-applied"
    assert client.get(path).json()["scenario"] == THREE


def test_a_leave_sent_again_gets_its_plan_in_any_type_of_body(client, path):
    leave = {"users": {"u1": None}}
    problem_of(client.patch(path, json=leave), 404)
    client.put(path, json=TWO)
    first = client.patch(path, json=leave, headers=key("k") | {"Content-Type": "application/merge-patch+json"})
    again = client.patch(path, content=msgpack.packb(leave), headers=key("k") | MSGPACK)
    assert (first.status_code, msgpack.unpackb(again.content)) == (200, first.json())
    assert (client.get(path).json()["scenario"], client.get(path).headers["ETag"]) == (ONE, first.headers["ETag"])
    assert problem_of(client.patch(path, json={}, headers=key("k")), 422)["type"] == "/problems/key-reused"


def test_patches_that_reach_one_server_together_are_all_applied(client, path):
    def join(number):
        return client.patch(path, json={"users": {f"n{number}": {"quality": 1, "tiles": [number]}}}).json()["revision"]

    first = client.put(path, json=ONE).json()["revision"]
    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(join, range(6))) == list(range(first + 1, first + 7))
    assert len(client.get(path).json()["scenario"]["users"]) == 7


def test_a_key_with_another_body_and_a_bad_key_are_refused(client, path):
    client.put(path, json=ONE, headers=key("a"))
    for text, kind in (("a", "key-reused"), ("", "invalid"), ("k" * 256, "invalid")):
        problem = problem_of(client.put(path, json=TWO, headers=key(text)), 422)
        assert (problem["type"], pointers(problem)) == (f"/problems/{kind}", ["/Idempotency-Key"])
    assert client.get(path).json()["scenario"] == ONE


@pytest.mark.parametrize("method", ["PUT", "PATCH", "DELETE"])
def test_a_write_whose_condition_fails_changes_nothing(client, path, method):
    def write(headers):
        return client.request(method, path, json={"PUT": THREE, "PATCH": {}}.get(method), headers=headers)

    problem_of(write({"If-Match": "*"}), 412 if method == "PUT" else 404)
    old = client.put(path, json=ONE, headers={"If-None-Match": "*"}).headers["ETag"]
    tag = client.put(path, json=TWO, headers={"If-Match": old}).headers["ETag"]
    failing = {"If-Match": [old, f"W/{tag}", "2", ""], "If-None-Match": ["*", tag, f"{old}, W/{tag}", tag.strip('"')]}
    for name, values in failing.items():
        for value in values:
            assert problem_of(write({name: value}), 412)["type"] == "/problems/precondition-failed"
    assert client.get(path).headers["ETag"] == tag
    packed_tag = client.get(path, headers=MSGPACK).headers["ETag"]
    assert write({"If-Match": f"{old}, {packed_tag}", "If-None-Match": old}).is_success


def test_a_conditional_put_sent_again_gets_its_plan_and_not_a_412(client, path):
    headers = key("a") | {"If-None-Match": "*"}
    assert [client.put(path, json=ONE, headers=headers).status_code for _ in range(2)] == [201, 201]


def test_a_get_is_304_until_the_cell_or_the_encoding_changes(client, path):
    tag = client.put(path, json=ONE).headers["ETag"]
    for value in (tag, f"W/{tag}", f'"other", {tag}', "*"):
        answer = client.get(path, headers={"If-None-Match": value})
        assert (answer.status_code, answer.content) == (304, b"")
        assert (answer.headers["ETag"], answer.headers["Vary"]) == (tag, "Accept")
    assert client.get(path, headers=MSGPACK | {"If-None-Match": tag}).status_code == 200
    client.delete(path)
    problem_of(client.get(path, headers={"If-None-Match": tag}), 404)
    client.put(path, json=ONE)
    assert client.get(path, headers={"If-None-Match": tag}).status_code == 200
    problem_of(client.get(path, headers={"If-Match": tag}), 412)


def test_head_answers_as_get_does_without_the_body(client, path):
    client.put(path, json=ONE)
    for each in (path, f"{path}x", "/v1/cells?limit=1", "/docs", "/openapi.json", "/", "/viewer/icon.svg", "/metrics"):
        head, get = client.head(each), client.get(each)
        assert (head.status_code, head.content) == (get.status_code, b"")
        names = ("Content-Type", "ETag", "Vary", *(() if each == "/metrics" else ("Content-Length",)))
        assert [head.headers.get(name) for name in names] == [get.headers.get(name) for name in names]


def test_every_answer_that_accept_shapes_says_so(client, path):
    answers = [client.put(path, json=ONE), client.get(path), client.get("/v1/cells")]
    answers += [client.post(f"{path}/frames", json=frame(ONE))]
    answers += [client.post("/v1/schedule", json={"scenario": ONE, "frame": frame(ONE)})]
    assert [answer.headers.get("Vary") for answer in answers] == ["Accept"] * 5


def test_each_type_of_problem_has_a_page(client):
    for kind, (status, title) in KINDS.items():
        page = client.get(f"/problems/{kind}")
        assert (page.status_code, page.headers["Content-Type"]) == (200, "text/html; charset=utf-8")
        assert f"<h1>{title}</h1>" in page.text
        assert f"status {status}" in page.text
    problem_of(client.get("/problems/none"), 404)
