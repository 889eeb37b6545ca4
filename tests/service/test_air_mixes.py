"""Seeded mixes of layers, NR, CSI error and real video, under our checker and, if it is there, the contract's.

TEST_AIR_MIXES=5000 runs that many, where the default is enough to catch a broken path.
"""

import os

import numpy as np
import pytest

from schemas import wire
from schemas.plan import Plan
from schemas.schedule import Schedule
from service.errors import ApiError
from service.local import LocalService
from tests.physics import assert_decodable
from tests.service.air_mixes import frame_fields, mix, real_cell
from tests.service.requests import packed
from tests.shared import SHARED, air_checker, cell_checker

MIXES = int(os.environ.get("TEST_AIR_MIXES", "60"))
# A budget this far over the power of a known schedule leaves a heuristic room to find one.
ROOM = 1.25
# NR mixes that leave the search, or the planner, little room.
TIGHT = (92, 97, 213, 253, 275, 283, 293, 304, 317, 325, 350, 355, 383, 493, 859, 1240)


@pytest.fixture(scope="module")
def local():
    service = LocalService()
    yield service
    service.close()


def as_json(answer, model):
    plain = wire.decode(wire.encode(answer, wire.JSON), wire.JSON, 10**9)
    model.model_validate(plain)
    return plain


def check_mix(local, seed, make=mix):
    """Return the schedule, or None where the grouping has more streams than the radio can carry."""
    scenario, h = make(seed)
    try:
        plan = as_json(local.put_cell("mix", scenario), Plan)
    except ApiError as error:
        if error.kind != "impossible" or scenario["grouping"] == "merged":
            raise
        return None
    fields = frame_fields(seed, scenario, plan)
    frame = {"csi": packed(h), "revision": plan["revision"], **fields}
    first = local.schedule("mix", frame)
    for answer in [first, local.schedule("mix", {**frame, "resume": first["resume"]})] if first["resume"] else [first]:
        schedule = as_json(answer, Schedule)
        assert_decodable(scenario, h, schedule, fields, plan)
        assert bool(schedule["reason"]) == bool(schedule["unserved"])
        assert {row for block in schedule["blocks"] for row in block["rows"]} == set(
            range(len(schedule["grants"]["slot"]) if "nr" in scenario["radio"] else 0)
        )
        if SHARED.exists():
            checker = cell_checker() if "nr" in scenario["radio"] else air_checker()
            checker.check_plan(scenario, plan)
            checker.check_schedule(scenario, plan, h, schedule, fields)
    return schedule


def test_plans_and_schedules_keep_the_contract(local, subtests):
    statuses = []
    for seed in range(MIXES):
        with subtests.test(seed=seed):
            statuses.append((check_mix(local, seed) or {}).get("status"))
    # Sending nothing is always valid, so the mixes count only while many of them are served.
    assert statuses.count("ok") >= 0.3 * MIXES


def test_a_real_cells_objectives_antennas_and_limits_keep_the_contract(local, subtests):
    statuses = []
    for seed in range(MIXES // 2):
        with subtests.test(seed=seed):
            statuses.append((check_mix(local, seed, real_cell) or {}).get("status"))
    assert statuses.count("ok") >= 0.1 * MIXES


def peak_power_w(radio, schedule):
    """Return what `max_power_w` limits: the dearest slot's power with NR, and else the mean."""
    if "nr" not in radio:
        return schedule["power_w"]
    by_slot, grants = np.zeros(radio["slots"]), schedule["grants"]
    for slot, share, width, power_w in zip(*map(grants.get, ("slot", "share", "width", "tx_power_w")), strict=True):
        by_slot[slot : slot + round(share * radio["slots"])] += width * power_w
    return float(by_slot.max())


def unserved_variants(local, seed):
    """Return the variants of a mix that are degraded, though its unicast schedule on one layer is valid for them.

    Return None if the mix has no such schedule.
    """
    scenario, h = mix(seed)
    radio = {name: value for name, value in scenario["radio"].items() if name != "max_power_w"}
    if "nr" in radio:
        radio["nr"] = {"dmrs_res": 12, **radio["nr"]}
    users = [{**user, "min_quality": None} for user in scenario["users"]]
    cell = {**scenario, "users": users, "selection": {"method": "none", "csi": packed(h[None])}}

    def schedule(grouping, **more):
        request = {"scenario": {**cell, "grouping": grouping, "radio": radio | more}, "frame": {"csi": packed(h)}}
        return local.schedule_once(request)["schedule"]

    try:
        known = schedule("unicast", layers=1)
    except ApiError:
        return None
    if known["status"] != "ok" or not known["power_w"]:
        return None
    budget = {"max_power_w": ROOM * peak_power_w(radio, known)}
    variants = {"a budget": ("unicast", 1), "more layers": ("unicast", max(2, radio["layers"]))}
    # With a table of its own, one layer has no layered variant. Its plans do not try unicast either.
    if "nr" in radio or "mcs_table" not in radio:
        variants["merged"] = ("merged", max(2, radio["layers"]))
    else:
        del variants["more layers"]
    statuses = {
        name: schedule(grouping, layers=layers, **budget)["status"] for name, (grouping, layers) in variants.items()
    }
    return [name for name, status in statuses.items() if status != "ok"]


def test_a_mix_for_which_a_schedule_is_known_is_served_in_full(local):
    found = {seed: unserved_variants(local, seed) for seed in sorted({*range(MIXES // 2), *TIGHT})}
    assert {seed: variants for seed, variants in found.items() if variants} == {}
    assert [*found.values()].count([]) >= MIXES // 6


@pytest.mark.parametrize(("amplitude", "status"), [(1e3, "ok"), (1.0, "degraded")])
def test_a_plan_for_one_frame_is_degraded_only_if_that_frame_is(local, amplitude, status):
    scenario = {
        "radio": {"antennas": 1, "subcarriers": 2, "subcarrier_bandwidth_hz": 1e5, "noise_w": 1, "max_power_w": 1e-3},
        "video": {"columns": 1, "rows": 1, "tile_rates_bps": [1e5]},
        "users": [{"id": "ann", "quality": 1, "tiles": [0]}],
    }
    frame = {"csi": {"re": [[[amplitude]]] * 2}, "includes_gain": True}
    assert local.put_cell("weak", scenario)["status"] == "degraded"
    answer = local.schedule_once({"scenario": scenario, "frame": frame})
    assert (answer["plan"]["status"], answer["schedule"]["status"]) == (status, status)
    assert (answer["plan"]["reason"] is None) == (status == "ok")
    slower = local.schedule_once({"scenario": scenario, "frame": frame | {"rates_bps": [1]}})
    assert (slower["plan"]["status"], slower["schedule"]["status"]) == ("degraded", "ok")
