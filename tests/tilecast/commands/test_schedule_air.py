"""`tilecast schedule` with layers, NR and a real encoding."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.physics import assert_decodable
from tests.tilecast.cells import channels, scenario
from tilecast.commands.inputs import covering_tiles

H = channels(2)


@pytest.fixture(autouse=True)
def files(tilecast):
    Path("cell.json").write_text(json.dumps(scenario()))
    np.save("h.npy", H)


@pytest.mark.parametrize(
    ("flags", "radio"),
    [
        ("--layers 3", {"layers": 3}),
        ("--layers 2 --nr --convention hermitian", {"layers": 2, "nr": {}, "mcs_table": "qam256", "slots": 20}),
    ],
)
def test_flags_turn_on_layers_and_nr(tilecast, flags, radio):
    answer = tilecast(f"schedule cell.json h.npy {flags} --json --plot frame.png").json
    for h, schedule in zip(H, answer["schedules"], strict=True):
        assert_decodable(scenario(**radio), h, schedule)
        assert (schedule["status"], bool(schedule["blocks"])) == ("ok", "nr" in radio)
    assert Path("frame.png").read_bytes().startswith(b"\x89PNG")


def test_a_layered_plan_is_made_on_the_files_own_channels(tilecast):
    plan = tilecast("schedule cell.json h.npy --layers 2 --json").json["plan"]
    assert plan["planned_gains"] == pytest.approx((abs(H) ** 2).mean(axis=(0, 1, 3)) / [1, 2, 3])


def test_a_method_of_the_paper_is_refused_layers(tilecast):
    run = tilecast("schedule cell.json h.npy --layers 2 --method mrt")
    assert (run.status, "use `fast`" in run.err) == (2, True)


def test_a_video_replaces_the_grid_and_the_rates_and_carries_tiles_and_levels_over(tilecast):
    users = [{"id": name, "quality": 3, "tiles": tiles} for name, tiles in zip("abc", ([0], [5, 6], [71]), strict=True)]
    Path("cell.json").write_text(json.dumps({**scenario(), "users": users}))
    np.save("sizes.npy", np.array([[[100, 200, 300, 400], [1000, 2000, 3000, 4000]]] * 3))
    run = tilecast("schedule cell.json h.npy --video sizes.npy --grid 2x2 --segment-s 1 --grouping unicast --json")
    plan = run.json["plan"]
    assert [(user["quality"], user["tiles"]) for user in plan["users"]] == [(2, [0]), (2, [0, 1]), (2, [3])]
    assert [stream["rate_bps"] for stream in plan["streams"]] == [8_000, 24_000, 32_000]
    assert all(words in run.err for words in ("top level is 2", "tiles that cover them"))


def test_the_background_flag_reaches_every_user(tilecast):
    streams = tilecast("schedule cell.json h.npy --background-bps 1e4 --json").json["plan"]["streams"]
    assert sorted(user for stream in streams if stream["background"] for user in stream["users"]) == ["a", "b", "c"]


def test_a_tile_is_covered_by_those_that_share_area_with_it_and_not_by_those_that_touch_it():
    assert covering_tiles([1], (3, 1), (2, 2)) == [0, 1, 2, 3]
    assert covering_tiles([1], (2, 2), (4, 4)) == [2, 3, 6, 7]


def test_an_answers_warning_is_printed_once_for_all_frames(tilecast):
    np.save("h.npy", H * 1e3)
    run = tilecast("schedule cell.json h.npy")
    assert run.status == 0
    assert run.err.count("tilecast: warning: The channels are about 60 dB stronger") == 1


def test_nr_is_not_scheduled_on_a_guess_of_the_convention(tilecast):
    run = tilecast("schedule cell.json h.npy --nr")
    assert (run.status, run.out, "--convention linear" in run.err) == (2, "", True)
    answer = tilecast("schedule cell.json h.npy --nr --convention linear --frames 1 --json").json
    assert_decodable(scenario(nr={}, mcs_table="qam256", slots=20), H[0].conj(), answer["schedules"][0])
