"""The stores that each release wrote, kept for later releases to open.

At a release, `python -m tests.deploy.release_store` adds its folder. A folder is never changed afterwards.

    cells.db       the SQLite file, after a clean stop
    redis.json     every Redis key, spelled out, since one server's dump does not load in an older one
    answers.json   for each store, the plans that the release answered
"""

import base64
import json
import shutil
import tempfile
import tomllib
from pathlib import Path

from tests.deploy.programs import ROOT, RedisServer
from tests.deploy.workload import connect, frame, scenario
from tests.server import serving

RELEASES = Path(__file__).with_name("releases")
THIS_RELEASE = RELEASES / tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]


def every_field():
    """Return a scenario that sets every field of release 0.1.0, so that none can be dropped or renamed unnoticed."""
    cell = scenario(users=2, subcarriers=4, antennas=2)
    cell["radio"] |= {"subcarrier_bandwidth_hz": 4e6, "slots": 4, "max_power_w": 1.0, "snr_gap_db": 1.5}
    cell["radio"] |= {"mcs_table": "qam256"}
    cell["video"] |= {"columns": 8, "rows": 4}
    first, second = cell["users"]
    first["viewport"] |= {"roll_deg": 5.0, "width_deg": 90.0, "height_deg": 80.0, "margin_deg": 10.0}
    first["viewport"] |= {"projection": "flat"}
    first |= {"id": "Zoë", "gain": 0.5, "transcode_w": 1e-9, "snr_margin_db": 2.0}
    cell["users"][1] = {"id": second["id"], "quality": 3, "tiles": [11, 12, 13], "min_quality": 2, "priority": 1}
    tensor = frame(cell)["csi"]
    csi = tensor | {"shape": [1, *tensor["shape"]], "data": base64.b64encode(tensor["data"]).decode()}
    selection = {"method": "highest", "weight": 2.0, "samples": 1, "seed": 3, "time_limit_ms": 60_000.0}
    return cell | {
        "grouping": "paper",
        "selection": selection | {"csi": csi, "convention": "linear", "includes_gain": True},
    }


def small(users):
    return scenario(users, subcarriers=8, antennas=2) | {"video": every_field()["video"]}


def nr_cell():
    cell = small(4)
    cell["radio"] = {"antennas": 4, "subcarriers": 24, "noise_w": 1e-9, "slots": 4, "layers": 2, "max_power_w": 1.0}
    cell["radio"] |= {"mcs_table": "qam256", "nr": {"max_rb_power_w": 0.1}, "evm": 0.03, "blocked": [0]}
    consumption = {"sleep_w": 55.0, "antenna_w": 22.5, "efficiency": 0.3, "antenna_sets": [[0, 1]]}
    cell["radio"] |= {"convention": "hermitian", "consumption": consumption}
    cell |= {"objective": "consumed", "overload": "fill", "selection": {"regroup_gain": 0.1}}
    for place, user in enumerate(cell["users"]):
        user |= {"quality": 2, "csi_error_db": -25.0}
        user["viewport"] |= {"yaw_deg": 50.0 * place, "yaw_rate_dps": 20.0, "horizon_s": 0.2}
    return cell


def history():
    """Return the PUTs: a cell with two revisions, one with every field, an empty one and an NR cell."""
    return [
        ("arena", small(2)),
        ("arena", small(3)),
        ("all:fields", every_field()),
        ("empty", small(0)),
        ("nr", nr_cell()),
    ]


def write_history(url):
    """Make the history's PUTs, delete one more cell, and return the answers."""
    kept = []
    with serving({"TILECAST_STORE": url}) as server, connect(server.url) as client:
        for name, cell in history():
            plan = client.put(f"/v1/cells/{name}", json=cell).raise_for_status().json()
            kept.append({"scenario": client.get(f"/v1/cells/{name}").json()["scenario"], "plan": plan})
        revision = client.put("/v1/cells/deleted", json=small(1)).raise_for_status().json()["revision"]
        client.delete("/v1/cells/deleted").raise_for_status()
    return {"kept": kept, "deleted": {"deleted": revision}}


def spell_out(client):
    def content(key):
        if client.type(key) == b"zset":
            return {"zset": {member.decode(): score for member, score in client.zrange(key, 0, -1, withscores=True)}}
        return {
            "hash": {name.decode(): base64.b64encode(value).decode() for name, value in client.hgetall(key).items()}
        }

    return {key.decode(): content(key) for key in sorted(client.scan_iter())}


def restore_redis(release, server):
    for key, content in json.loads((release / "redis.json").read_text()).items():
        if "zset" in content:
            server.client.zadd(key, content["zset"])
        else:
            server.client.hset(key, mapping={name: base64.b64decode(text) for name, text in content["hash"].items()})
    return server.url


def restore_sqlite(release, folder):
    return f"sqlite:///{shutil.copy(release / 'cells.db', folder)}"


def main(release=THIS_RELEASE):
    if release.exists():
        raise SystemExit(f"{release} exists, and must stay as it is: raise the version first")
    with tempfile.TemporaryDirectory() as folder, RedisServer(folder) as redis:
        answers = {"sqlite": write_history(f"sqlite:///{folder}/cells.db"), "redis": write_history(redis.url)}
        release.mkdir(parents=True)
        shutil.copy(f"{folder}/cells.db", release)
        for name, content in (("redis", spell_out(redis.client)), ("answers", answers)):
            (release / f"{name}.json").write_text(json.dumps(content) + "\n")
    print(f"wrote {release}")


if __name__ == "__main__":
    main()
