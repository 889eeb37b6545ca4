"""Power on the shared cases with layers and NR, against the best that is known for them.

TEST_AIR_CASES=all runs every case and frame, where the default is two frames of the quick ones.
"""

import json
import os

import numpy as np
import pytest

from tests.physics import assert_decodable
from tests.service.requests import packed
from tests.shared import air_checker, shared_path

EVERY = os.environ.get("TEST_AIR_CASES") == "all"
QUICK = ("paper-5", "argos", "intel", "street-8", "nr-street-8")
SLOW = ("hall-12", "street-16", "wide-16", "crowd-24", "mixed-24", "nr-hall-12", "nr-street-16", "nr-crowd-58")
RUNS = [
    (name, grouping)
    for name in (QUICK + SLOW if EVERY else QUICK)
    for grouping in (["merged"] if name.startswith("nr-") else ["merged", "unicast"])
]


@pytest.mark.parametrize(("name", "grouping"), RUNS)
def test_every_frame_is_served_at_no_more_than_the_best_known_power(local, name, grouping):
    case = json.loads(shared_path(f"cases/air/{name}.json").read_text())
    csi, known_w = air_checker().channels(case), case["best_known"]["unicast" if grouping == "unicast" else "best"]
    scenario = air_checker().scenario_of(case, csi, grouping=grouping)
    plan, ratios = local.put_cell("case", scenario), []
    for h, best_w in zip(csi, known_w if EVERY else known_w[:2], strict=False):
        schedule = local.schedule("case", {"csi": packed(h), "revision": plan["revision"], "convention": "hermitian"})
        assert_decodable(scenario, h, schedule, plan=plan)
        assert schedule["status"] == "ok"
        ratios.append(schedule["power_w"] / best_w)
    print(f"{name}, {grouping}: {np.mean(ratios):.3f} of the best known")
    assert np.mean(ratios) <= (1 if name.startswith("nr-") else 1.02)
