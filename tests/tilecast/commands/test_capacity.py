import json
from pathlib import Path

import numpy as np
import pytest

from tests.tilecast.cells import SMALL_VENUE, channels
from tilecast.capacity import Costs, Trial, find_capacity

# One antenna and one subcarrier of 1 Hz, where one tile takes 1 bit/s: n bit/s need 2ⁿ − 1 W on a unit channel.
CELL = {
    "radio": {"antennas": 1, "subcarriers": 1, "subcarrier_bandwidth_hz": 1, "noise_w": 1, "slots": 60},
    "video": {"columns": 1, "rows": 1, "tile_rates_bps": [0.5, 1]},
    "users": [{"quality": 2, "min_quality": 1}] * 6,
}
COMMAND = "capacity heads.csv --scenario cell.json --csi h.npy --axes frame,subcarrier,user,antenna --plans 2"


@pytest.fixture(autouse=True)
def files(tilecast):
    Path("cell.json").write_text(json.dumps(CELL))
    # The last viewer leaves early, and must still count.
    rows = [f"v{viewer},{time_s},0,0" for viewer in range(6) for time_s in range(2 if viewer == 5 else 10)]
    Path("heads.csv").write_text("\n".join(["user,time_s,yaw_deg,pitch_deg", *rows]))
    np.save("h.npy", np.ones((20, 1, 6, 1), complex))


def test_unicast_carries_what_shannon_allows_at_the_level_wanted_and_multicast_carries_everyone(tilecast):
    answer = tilecast(f"{COMMAND} --max-power-w 10 --json").json
    assert [answer["unicast"][name] for name in ("viewers", "at_least", "mean_power_w")] == [3, False, pytest.approx(7)]
    assert [answer["merged"][name] for name in ("viewers", "at_least", "mean_power_w")] == [6, True, pytest.approx(1)]


@pytest.mark.parametrize(("faded_frames", "viewers"), [(1, 6), (2, 4)])
def test_one_frame_in_twenty_may_fail_and_two_may_not(tilecast, faded_frames, viewers):
    h = np.load("h.npy")
    h[:faded_frames, :, 4] = 0.1
    np.save("h.npy", h)
    assert tilecast(f"{COMMAND} --frames 10 --max-power-w 10 --json").json["merged"]["viewers"] == viewers


def test_with_layers_it_prints_and_draws_three_schemes(tilecast):
    run = tilecast(f"{COMMAND} --max-power-w 10 --layers 2 --frames 1 --users 4 --plot capacity.png")
    assert (run.status, run.err) == (0, "")
    assert all(words in run.out for words in ("2 layers", "Tilecast: 4 viewers served", "Multicast on one layer"))
    assert "Unicast, by Tilecast's search, with 4: Within the power budget" in run.out
    assert Path("capacity.png").read_bytes().startswith(b"\x89PNG")


def test_a_grouping_that_has_no_room_for_more_streams_ends_its_search_and_not_the_command(tilecast):
    Path("cell.json").write_text(json.dumps({**CELL, "radio": {**CELL["radio"], "slots": 2}}))
    assert tilecast(f"{COMMAND} --max-power-w 1000 --json").json["unicast"]["viewers"] == 2


def test_each_unicast_viewer_needs_its_own_copy_of_the_background(tilecast):
    answer = tilecast(f"{COMMAND} --max-power-w 10 --background-bps 0.5 --json").json
    assert (answer["unicast"]["viewers"], answer["unicast"]["mean_power_w"]) == (2, pytest.approx(2**3 - 1))
    assert (answer["merged"]["viewers"], answer["merged"]["mean_power_w"]) == (6, pytest.approx(2**1.5 - 1))


def test_in_nr_a_videos_heaviest_segment_sets_the_capacity(tilecast):
    # A slot of one resource block holds 1,064 bits at most, and each viewer of one antenna needs slots of its own.
    radio = {"antennas": 1, "subcarriers": 1, "noise_w": 1, "slots": 6, "mcs_table": "qam256", "nr": {}}
    radio["convention"] = "linear"
    Path("cell.json").write_text(json.dumps({**CELL, "radio": radio}))
    sizes = [[[1000], [5000]], [[1000], [20_000]]]
    Path("video.json").write_text(json.dumps({"columns": 1, "rows": 1, "segment_s": 1, "size_bytes": sizes}))
    rows = [f"v{viewer},{step / 10},0,0" for viewer in range(6) for step in range(20)]
    Path("heads.csv").write_text("\n".join(["user,time_s,yaw_deg,pitch_deg", *rows]))
    answer = tilecast(
        f"{COMMAND} --frames 1 --layers 2 --video video.json --background-bps 1e4 --json",
        "--schemes",
        "merged",
        "unicast",
        "one_layer",
    ).json
    assert [answer[scheme]["viewers"] for scheme in ("merged", "unicast", "one_layer")] == [6, 3, 6]


def test_channels_that_hold_the_path_loss_need_no_flag_and_no_scenario(tilecast):
    np.save("h.npy", 1e-5 * channels(5, users=2))
    run = tilecast("capacity heads.csv --csi h.npy --layers 1 --plans 1 --frames 1 --max-power-w 10 --json")
    assert ("warning" in run.err, run.json["max_viewers"], run.json["merged"]["viewers"]) == (False, 2, 2)


def test_a_cell_without_a_limit_is_refused(tilecast):
    run = tilecast(COMMAND)
    assert (run.status, "--max-power-w" in run.err) == (2, True)


def test_it_takes_the_schemes_and_a_first_audience_and_reports_each_trial_as_it_ends(tilecast):
    run = tilecast(f"{COMMAND} --max-power-w 10 --schemes unicast unicast+mrt --start 3 --json")
    assert [trial["viewers"] for trial in run.json["unicast"]["trials"]] == [3, 4]
    assert (run.json["unicast+mrt"]["viewers"], "merged" in run.json) == (3, False)
    assert run.err.splitlines()[2:] == [
        "unicast+mrt: 3 viewers served, 7.00 W radiated",
        "unicast+mrt: 4 viewers too many",
    ]


def test_a_misspelt_scheme_is_refused_before_any_search(tilecast):
    run = tilecast(f"{COMMAND} --max-power-w 10 --schemes merged unicats")
    assert (run.status, run.out, "unicats" in run.err, "one_layer" in run.err) == (2, "", True, True)


def test_a_made_up_venue_needs_no_file_and_its_broadcast_outlasts_the_rival(tilecast):
    answer = tilecast(f"capacity {SMALL_VENUE} --quality 3 --users 12 --start 12 --plans 1 --frames 1 --json").json
    assert answer["proportional_fair"]["viewers"] < answer["broadcast"]["viewers"] == answer["merged"]["viewers"] == 12
    assert 0 < answer["merged"]["mean_occupancy"] < 1


@pytest.mark.parametrize("most", [1, 2, 7, 58, 128])
@pytest.mark.parametrize("start", [1, 5, 24, 200])
def test_the_search_finds_every_capacity_in_few_trials(most, start):
    for true in range(most + 1):
        found = find_capacity(lambda n, true=true: Trial(n, n <= true, 1, 1, Costs(), None, False), most, start)
        assert (found.viewers, found.at_least) == (true, true == most)
        assert len(found.trials) <= 2 * most.bit_length()


def test_the_closed_loop_counts_satisfied_viewers_and_old_csi_costs_some(tilecast):
    line = f"capacity {SMALL_VENUE} --venue street --quality 2 --schemes proportional_fair --users 12 --start 4 --json"
    fresh, stale = (
        tilecast(f"{line} --seconds 0.05 --deadline-ms 0 --csi-delay-ms {delay_ms}").json["proportional_fair"]
        for delay_ms in (0, 100)
    )
    assert stale["viewers"] < fresh["viewers"] < 12
    assert "were satisfied" in fresh["trials"][-1]["reason"]
