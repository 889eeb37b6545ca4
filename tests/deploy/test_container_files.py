"""What can be checked of the Dockerfile and the Compose file without a Docker engine."""

import contextlib
import os
import shutil
import subprocess
import tomllib

import pytest
import yaml

from service import server
from tests.deploy.programs import ROOT, find_program
from tests.server import never_listening


def composed(*options, **variables):
    command = [find_program("docker-compose"), "-f", "docker-compose.yml", *options, "config"]
    env = {name: value for name, value in os.environ.items() if not name.startswith(("BIND_", "TILECAST_"))} | variables
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return yaml.safe_load(done.stdout)["services"]


def test_hadolint_finds_nothing_in_the_dockerfile():
    done = subprocess.run([find_program("hadolint"), ROOT / "Dockerfile"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


def test_compose_starts_one_service_by_default():
    assert [name for name, service in composed().items() if not service.get("profiles")] == ["tilecast"]


def test_the_cluster_is_read_only_published_on_loopback_and_hands_on_the_keys():
    services = composed("--profile", "cluster", TILECAST_API_KEYS="k1")
    assert set(services) == {"tilecast", "nginx", "replica", "valkey"}
    assert all(service["read_only"] for service in services.values())
    published = [(name, port) for name, service in services.items() for port in service.get("ports", [])]
    assert sorted(name for name, _ in published) == ["nginx", "tilecast"]
    assert all("127.0.0.1" in str(port) for _, port in published)
    for name in ("tilecast", "replica"):
        assert services[name]["environment"]["TILECAST_API_KEYS"] == "k1"


@pytest.mark.parametrize("name", ["tilecast", "replica"])
@pytest.mark.parametrize(
    ("variables", "starts"),
    [
        ({}, True),
        ({"BIND_ADDRESS": "0.0.0.0"}, False),
        ({"TILECAST_API_KEY": "k1"}, False),
        ({"BIND_ADDRESS": "0.0.0.0", "TILECAST_API_KEYS": "k1"}, True),
    ],
    ids=str,
)
def test_compose_needs_no_set_up_on_loopback_and_keys_beyond_it(monkeypatch, name, variables, starts):
    for variable, value in composed("--profile", "cluster", **variables)[name]["environment"].items():
        monkeypatch.setenv(variable, value or "")
    listened = never_listening(monkeypatch)
    with contextlib.nullcontext() if starts else pytest.raises(SystemExit, match="set TILECAST_API_KEYS"):
        server.serve("0.0.0.0", 0)
    assert len(listened) == starts


def test_a_checkout_on_windows_keeps_the_line_ends_of_what_runs_on_linux(tmp_path):
    git, names = find_program("git"), ["docker/entrypoint.sh", "Dockerfile", "Makefile", ".ci/run", "README.md"]
    for name in (*names, ".gitattributes"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    for command in (["init"], ["add", "."], ["checkout-index", "--all", "--prefix=windows/"]):
        subprocess.run([git, "-c", "core.autocrlf=true", *command], cwd=tmp_path, check=True, capture_output=True)
    assert [name for name in names if b"\r" in (tmp_path / "windows" / name).read_bytes()] == ["README.md"]


@pytest.mark.parametrize(("package", "lowest"), [("scs", (3, 2, 5)), ("matplotlib", (3, 9, 2)), ("redis", (6,))])
def test_the_lowest_versions_allowed_are_sound(package, lowest):
    """Earlier ones fail beside NumPy 2, or take any host's TLS certificate."""
    required = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    floor = dict(each.partition(">=")[::2] for each in required)[package]
    assert tuple(map(int, floor.split("."))) >= lowest
