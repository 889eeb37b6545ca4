import json
import math

import msgpack
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.deploy.programs import wait_until
from tests.physics import assert_decodable
from tests.service.requests import MSGPACK, channel, frame, ids, nested, packed, pointers, problem_of, scenario
from tests.shared import CASES, checker, load_case

CELL = scenario()


def test_a_cell_is_made_used_read_replaced_and_deleted(client):
    made = client.put("/v1/cells/life:1", json=CELL)
    assert (made.status_code, made.json()["cell"], made.json()["revision"]) == (201, "life:1", 1)
    schedule = client.post("/v1/cells/life:1/frames", json=frame(CELL, frame=-5)).json()
    assert (schedule["revision"], schedule["frame"], schedule["status"]) == (1, -5, "ok")
    assert_decodable(CELL, channel(CELL), schedule)
    assert client.get("/v1/cells/life%3A1").json() == {"scenario": CELL, "plan": made.json()}
    assert client.put("/v1/cells/life:1", json=CELL).status_code == 200
    deleted = client.delete("/v1/cells/life:1")
    assert (deleted.status_code, deleted.content) == (204, b"")
    problem_of(client.post("/v1/cells/life:1/frames", json=frame(CELL)), 404)


def test_cells_are_listed_a_page_at_a_time(client):
    last_of_all = "z" * 63
    cells = [{"cell": f"{last_of_all}{users}", "revision": 1, "users": users} for users in range(3)]
    for cell in reversed(cells):
        client.put(f"/v1/cells/{cell['cell']}", json=scenario(cell["users"]))
    first = client.get("/v1/cells", params={"limit": 2, "after": last_of_all}).json()
    assert first["cells"] == cells[:2]
    assert client.get("/v1/cells", params={"after": first["next"]}).json() == {"cells": cells[2:], "next": None}
    assert pointers(problem_of(client.get("/v1/cells?limit=0"), 422)) == ["/limit"]


def test_both_encodings_give_the_same_schedule(client):
    h = channel(CELL).astype("complex64")
    body = msgpack.packb({"scenario": CELL, "frame": {"csi": packed(h)}})
    binary = msgpack.unpackb(client.post("/v1/schedule", content=body, headers=MSGPACK).content)
    text = client.post("/v1/schedule", json={"scenario": CELL, "frame": {"csi": packed(h, text=True)}}).json()
    assert (text["plan"]["cell"], text["plan"]["revision"], text["schedule"]["revision"]) == (None, None, None)
    assert binary["schedule"]["grants"]["tx_power_w"] == text["schedule"]["grants"]["tx_power_w"]
    assert [type(one["schedule"]["grants"]["beamformer"]["data"]) for one in (binary, text)] == [bytes, str]
    for answer in (binary, text):
        assert_decodable(CELL, h, answer["schedule"])


@pytest.mark.parametrize(
    ("accept", "encoding"),
    [
        ("", "json"),
        ("*/*", "json"),
        ("text/html", "json"),
        ("*/*, application/msgpack", "msgpack"),
        ("Application/X-MsgPack", "msgpack"),
        ("application/json, application/msgpack", "json"),
        ("application/json;q=0.5, application/msgpack", "msgpack"),
        ("application/msgpack;q=0", "json"),
        ("application/msgpack;q=high", "json"),
    ],
)
def test_accept_picks_the_answers_encoding(client, accept, encoding):
    assert client.get("/v1/cells", headers={"Accept": accept}).headers["Content-Type"] == f"application/{encoding}"


@pytest.mark.parametrize(
    ("method", "path", "options", "status"),
    [
        ("PUT", "/v1/cells/a", {"content": b"{"}, 400),
        ("PUT", "/v1/cells/a", {}, 400),
        ("PUT", "/v1/cells/a", {"content": b"{}", "headers": MSGPACK}, 400),
        ("PUT", "/v1/cells/a", {"data": {"a": "1"}}, 415),
        ("PUT", "/v1/cells/a", {"content": b"{}", "headers": {"Content-Encoding": "gzip"}}, 415),
        ("PUT", "/v1/cells/a", {"json": []}, 422),
        ("PUT", "/v1/cells/a%0A", {"json": CELL}, 422),
        ("POST", "/v1/cells/%FF/frames", {"json": {}}, 422),
        ("GET", "/v1/cells/absent", {"headers": MSGPACK}, 404),
        ("GET", "/v2", {}, 404),
        ("GET", "/viewer/absent.js", {}, 404),
        ("GET", "/viewer/%00", {}, 404),
        ("GET", "/viewer/%2E%2E/settings.py", {}, 404),
        ("GET", "/v1/cells/a/frames", {}, 405),
    ],
)
def test_every_error_is_problem_json(client, method, path, options, status):
    problem_of(client.request(method, path, **options), status)


@pytest.mark.parametrize(
    ("method", "path", "body", "parameter"),
    [
        ("GET", "/v1/cells?limit=1&", None, "next"),
        ("GET", "/v1/cells/queried?", None, "revision"),
        ("DELETE", "/v1/cells/queried?", None, "revision"),
        ("PUT", "/v1/cells/queried?", CELL, "dry_run"),
        ("POST", "/v1/cells/queried/frames?", frame(CELL), "revision"),
        ("POST", "/v1/schedule?", {"scenario": CELL, "frame": frame(CELL)}, "target_gap"),
    ],
)
def test_an_unknown_query_parameter_is_refused_and_changes_nothing(client, method, path, body, parameter):
    plan = client.put("/v1/cells/queried", json=CELL).json()
    assert pointers(problem_of(client.request(method, f"{path}{parameter}=1", json=body), 422)) == [f"/{parameter}"]
    assert client.get("/v1/cells/queried").json()["plan"] == plan


@pytest.mark.parametrize(("limit", "words"), [("0", "at least 1"), ("10001", "at most 10000"), ("all", "an integer")])
def test_a_bad_query_parameter_is_told_so_in_the_words_used_for_a_field(client, limit, words):
    problem = problem_of(client.get("/v1/cells", params={"limit": limit}), 422)
    assert problem["errors"] == [{"pointer": "/limit", "detail": f"this must be {words}"}]


@pytest.mark.parametrize("revision", [-1, 0, 2**63 - 1])
def test_any_revision_that_is_not_kept_is_a_409(client, revision):
    client.put("/v1/cells/revised", json=CELL)
    problem = problem_of(client.post("/v1/cells/revised/frames", json=frame(CELL, revision=revision)), 409)
    assert problem["type"].endswith("stale-revision")


def test_a_wrong_method_is_told_all_the_right_ones(client):
    assert client.post("/v1/cells/a").headers["Allow"] == "DELETE, GET, HEAD, PATCH, PUT"


def test_nan_in_json_is_told_its_field(client):
    body = json.dumps(scenario(noise_w=math.nan))
    assert pointers(problem_of(client.put("/v1/cells/a", content=body), 422)) == ["/radio/noise_w"]


def test_a_workers_refusal_reaches_the_caller(client):
    assert pointers(problem_of(client.put("/v1/cells/a", json=scenario(5, "paper", subcarriers=2)), 422)) == [
        "/grouping"
    ]


@pytest.mark.parametrize("options", [{"target_gap": 0.001}, {"method": "mrt"}, {"method": "sdr"}], ids=str)
def test_longer_work_is_served_too(client, options):
    client.put("/v1/cells/longer", json=CELL)
    schedule = client.post("/v1/cells/longer/frames", json=frame(CELL, **options)).json()
    assert (schedule["method"], schedule["status"]) == (options.get("method", "fast"), "ok")
    assert_decodable(CELL, channel(CELL), schedule)


def test_an_exhaustive_search_runs_to_its_end(client):
    plan = client.put("/v1/cells/exhaustive", json=scenario(selection={"method": "exhaustive", "samples": 2})).json()
    assert (plan["method"], plan["timed_out"]) == ("exhaustive", False)


def test_at_a_time_limit_there_is_a_whole_answer_or_a_504(client):
    cell = scenario(selection={"time_limit_ms": 1e-6})
    assert client.put("/v1/cells/late", json=cell).json()["timed_out"]
    for method in ("fast", "sdr"):
        answer = client.post("/v1/cells/late/frames", json=frame(cell, method=method, target_gap=0, time_limit_ms=1e-6))
        if answer.status_code == 200:
            assert_decodable(cell, channel(cell), answer.json())
        else:
            assert "time_limit_ms" in problem_of(answer, 504)["detail"]


@pytest.mark.parametrize("name", CASES)
def test_the_shared_cases_pass_the_contracts_checker(client, name):
    figures = checker().run_case(client, load_case(name), frames=1)
    assert len(figures["power_w"]) == 1


def test_the_log_has_the_request_id_and_hostile_text_stays_in_its_line(server, client):
    hostile = 'x"\n{"level": "forged"}'
    cell = {**CELL, "users": [{"id": hostile, "quality": 1, "tiles": []}] * 2, hostile: 1}
    answer = client.put("/v1/cells/a", json=cell, headers={"X-Request-ID": "mine-1"})
    assert answer.headers["X-Request-ID"] == "mine-1"
    wait_until(lambda: "mine-1" in server.log(), "the request is logged")
    lines = [json.loads(line) for line in server.log().splitlines()]
    assert [(line["status"], line["path"]) for line in lines if line.get("request_id") == "mine-1"] == [
        (422, "/v1/cells/a")
    ]
    assert all(line["level"] != "forged" for line in lines)
    made = {client.get("/health/live", headers={"X-Request-ID": 'a "b"'}).headers["X-Request-ID"] for _ in range(2)}
    assert len(made) == 2


def test_metrics_count_frames_and_refusals_and_never_name_a_cell_or_a_user(client):
    def read():
        families = text_string_to_metric_families(client.get("/metrics").text)
        return {(one.name, *sorted(one.labels.values())): one.value for family in families for one in family.samples}

    client.put("/v1/cells/secret", json=CELL)
    before = read()
    client.post("/v1/cells/secret/frames", json={"csi": nested(channel(CELL)[:, :2]), "users": ids(CELL)[:2]})
    client.post("/v1/cells/secret/frames", json=frame(CELL, revision=99))
    client.request("SEARCH", "/secret")
    after = read()
    for series in [
        ("tilecast_queue_seconds_count", "fast", "frame"),
        ("tilecast_solve_seconds_count", "fast", "frame"),
        ("tilecast_gap_count", "fast"),
        ("tilecast_degraded_frames_total", "fast"),
        ("tilecast_refusals_total", "stale-revision"),
        ("tilecast_requests_total", "409", "schedule"),
        ("tilecast_requests_total", "404", "other"),
    ]:
        assert after[series] - before.get(series, 0) == 1, series
    assert not any(word in str(after) for word in ("secret", "u2", "SEARCH"))


def test_the_viewer_and_its_scripts_are_served(client):
    assert "viewer/main.js" in client.get("/").text
    assert client.get("/viewer/main.js").headers["Content-Type"].startswith("text/javascript")
    assert client.head("/health/ready").status_code == 200
