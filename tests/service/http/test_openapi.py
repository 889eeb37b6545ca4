"""The document describes what the server does. Set FUZZ_EXAMPLES for a longer Schemathesis run."""

import os
import re
import subprocess
import sys

import jsonschema
import pytest

from service.errors import KINDS
from tests.server import ROOT
from tests.service.requests import channel, frame, packed, scenario

FUZZ_EXAMPLES = os.environ.get("FUZZ_EXAMPLES", "8")


@pytest.fixture(scope="module")
def spec(server):
    with server.client() as client:
        return client.get("/openapi.json").json()


def operations_in_the_explorers_order(spec):
    found = [(path, method, operation) for path, item in spec["paths"].items() for method, operation in item.items()]
    return [entry for tag in spec["tags"] for entry in found if entry[2]["tags"] == [tag["name"]]]


def assert_described(spec, path, response):
    """The answer is one that the document lists, and has no field that the document lacks."""
    described = spec["paths"][path][response.request.method.lower()]["responses"][str(response.status_code)]
    if response.content:
        schema = described["content"][response.headers["Content-Type"].partition(";")[0]]["schema"]
        closed = {
            name: {**model, "additionalProperties": False} for name, model in spec["components"]["schemas"].items()
        }
        value = response.text if path == "/metrics" else response.json()
        jsonschema.Draft202012Validator({**schema, "components": {"schemas": closed}}).validate(value)


def test_every_model_is_named_and_every_field_is_described(spec):
    models = spec["components"]["schemas"]
    assert {"User", "Viewport", "Video", "NestedTensor", "PackedTensor", "Plan", "Schedule", "Problem"} <= set(models)
    for name, model in models.items():
        assert model["description"], name
        assert [field for field, about in model["properties"].items() if not about.get("description")] == [], name


@pytest.mark.parametrize("cell", ["toy", "nr"])
def test_the_examples_succeed_in_order_twice_and_their_answers_are_as_described(spec, client, cell):
    for path, method, operation in operations_in_the_explorers_order(spec) * 2:
        names = {one["name"]: one["example"] for one in operation.get("parameters", []) if one["in"] == "path"}
        examples = (
            operation["requestBody"]["content"]["application/json"]["examples"] if "requestBody" in operation else {}
        )
        for example in examples.values() if method == "patch" else [examples.get(cell, {})]:
            response = client.request(method, path.format(**names), json=example.get("value"))
            assert response.is_success, response.text
            assert not re.search(r'"degraded"|"warnings":\["', response.text) or path == "/metrics", response.text
            assert_described(spec, path, response)


def test_generators_find_every_answer_field_required_no_default_and_the_key(spec):
    models = spec["components"]["schemas"]
    for name in ("Plan", "Stream", "Schedule", "ScheduledStream", "Grants", "Block", "Health"):
        assert set(models[name]["required"]) == set(models[name]["properties"]), name
    assert [
        name for name, model in models.items() if any("default" in one for one in model["properties"].values())
    ] == []
    assert models["Radio"]["properties"]["slots"]["description"].endswith("Absent: 1.")
    assert spec["components"]["securitySchemes"]["ApiKey"]["scheme"] == "bearer"
    assert spec["paths"]["/v1/cells"]["get"]["security"] == [{"ApiKey": []}, {}]


def test_degraded_packed_and_refused_answers_are_as_described(spec, client):
    cell = scenario(mcs_table="qam256", max_power_w=1e-12, slots=4)
    assert_described(spec, "/v1/cells/{cell}", client.put("/v1/cells/described", json=cell))
    for body in ({"csi": packed(channel(cell), text=True), "revision": 1}, frame(cell, revision=9), {}):
        assert_described(spec, "/v1/cells/{cell}/frames", client.post("/v1/cells/described/frames", json=body))


def test_schemathesis_finds_no_500_and_no_answer_that_is_not_described(server, tmp_path):
    pytest.importorskip("schemathesis")
    # A request may ask for a time limit that no method can meet.
    (tmp_path / "schemathesis.toml").write_text(
        '[checks.not_a_server_error]\nexpected-statuses = ["2xx", "304", "4xx", "504"]\n'
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    phases = "examples,coverage,fuzzing" if "FUZZ_EXAMPLES" in os.environ else "fuzzing"
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json", "--checks", checks]
    options = ["--max-examples", FUZZ_EXAMPLES, "--phases", phases, "--seed", "1", "--suppress-health-check", "all"]
    environment = {**os.environ, "no_proxy": "127.0.0.1"}
    run = subprocess.run(
        [*command, *options, "--request-timeout", "600"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout[-5000:] + run.stderr[-2000:]


def test_the_manual_names_every_field_and_every_kind_of_error(spec):
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    words = set(re.findall(r"[\w-]+", page))
    models = spec["components"]["schemas"]
    fields = {field for name, model in models.items() if name != "Health" for field in model["properties"]}
    assert (fields | set(KINDS)) - words == set()
