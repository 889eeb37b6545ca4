"""Who can call the server: other languages' clients can, and other sites' pages cannot."""

import json
import subprocess

import pytest

from tests.deploy.programs import PATIENCE_S, find_program
from tests.deploy.workload import scenario
from tests.service.requests import problem_of

JAVA = """
import java.net.URI;
import java.net.http.*;

class Put {
    public static void main(String[] arguments) throws Exception {
        var body = HttpRequest.BodyPublishers.ofString(arguments[1]);
        var request = HttpRequest.newBuilder(URI.create(arguments[0])).header("Content-Type", "application/json");
        var answer = HttpClient.newHttpClient().send(request.PUT(body).build(), HttpResponse.BodyHandlers.ofString());
        System.out.print(answer.body());
    }
}
"""


def answer_of(*command):
    return json.loads(subprocess.run(command, capture_output=True, check=True, timeout=PATIENCE_S).stdout)


def test_a_put_from_curl_that_offers_http2_works_and_logs_no_warning(server):
    curl = [find_program("curl"), "--noproxy", "*", "--http2", "-X", "PUT", "-H", "Content-Type: application/json"]
    plan = answer_of(*curl, "--data", json.dumps(scenario()), f"{server.url}/v1/cells/curl")
    assert plan.get("cell") == "curl", plan
    assert "upgrade" not in server.log()


def test_a_put_from_javas_standard_client_works(server, tmp_path):
    find_program("javac")  # A runtime alone cannot run a source file.
    (tmp_path / "Put.java").write_text(JAVA)
    plan = answer_of(find_program("java"), tmp_path / "Put.java", f"{server.url}/v1/cells/java", json.dumps(scenario()))
    assert plan.get("cell") == "java", plan


@pytest.mark.parametrize(
    "host", ["localhost", "LOCALHOST:8080", "cell.localhost:1", "127.0.0.2:80", "[::1]", "[::1]:80"]
)
def test_without_keys_loopback_names_and_their_own_pages_are_answered(client, host):
    for origin in ({}, {"Origin": f"http://{host.lower()}"}):
        assert client.get("/v1/cells", headers={"Host": host, **origin}).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "site.example"},
        {"Host": "localhost.site.example:8000", "Origin": "http://localhost.site.example:8000"},
        {"Host": "127.0.0.1.site.example"},
        {"Host": "0.0.0.0:8000"},
        {"Origin": "https://site.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
    ids=str,
)
def test_without_keys_another_host_or_origin_can_neither_read_nor_delete(client, headers):
    client.put("/v1/cells/private", json=scenario()).raise_for_status()
    for method, path in (("GET", "/v1/cells/private"), ("DELETE", "/v1/cells/private"), ("GET", "/")):
        assert "TILECAST_API_KEYS" in problem_of(client.request(method, path, headers=headers), 403)["detail"]
    assert client.get("/v1/cells/private").status_code == 200
