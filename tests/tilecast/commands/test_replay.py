import csv
import json
from pathlib import Path

import numpy as np
import pytest

from tests.shared import shared_path
from tests.tilecast.cells import API_KEY, channels, scenario
from tilecast import Local

REPLAY = "replay heads.csv --scenario cell.json --lead-s 0"
# On the 30° grid, a 50° view along the horizon shows 2 rows of 2 columns when it is centred on a grid line.
NARROW = {"width_deg": 50, "height_deg": 50, "margin_deg": 0}


@pytest.fixture(autouse=True)
def files(tilecast):
    save_cell(scenario())
    save_trace({"a": [0] * 4, "b": [50] * 4, "c": [100] * 4})


def save_cell(cell):
    Path("cell.json").write_text(json.dumps(cell))


def save_trace(yaws):
    """yaws: each viewer's yaw every 0.1 s, or None while it is away."""
    with Path("heads.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["user", "time_s", "yaw_deg", "pitch_deg"])
        for user, track in yaws.items():
            writer.writerows([user, step / 10, yaw, 0] for step, yaw in enumerate(track) if yaw is not None)


def rows_of(tilecast, flags=""):
    run = tilecast(f"{REPLAY} --csv frames.csv {flags}")
    assert run.status == 0, run.err
    with Path("frames.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(rows, name, kind=int):
    return [kind(row[name]) for row in rows]


def test_a_turn_misses_the_new_tiles_until_the_next_plan(tilecast):
    save_cell({**scenario(), "users": [{"quality": 1, "viewport": NARROW}]})
    save_trace({"a": [0, 30, 90, 90, 90, 90]})
    rows = rows_of(tilecast, "--gop-s 0.3")
    assert column(rows, "plan") == [0, 0, 0, 1, 1, 1]
    assert (column(rows, "tiles_viewed"), column(rows, "tiles_missed")) == ([4] * 6, [0, 2, 4, 0, 0, 0])
    summary = tilecast(f"{REPLAY} --gop-s 0.3 --json").json
    assert (summary["missed_tile_fraction"], summary["incomplete_view_fraction"]) == (6 / 24, 2 / 6)
    assert summary["mean_power_w"] == pytest.approx(np.mean(column(rows, "power_w", float)), rel=1e-12, abs=0)
    assert column(rows_of(tilecast, "--gop-s 0.3 --margin-deg 30"), "tiles_missed") == [0, 0, 4, 0, 0, 0]


def test_a_plan_is_made_from_the_poses_of_its_lead_before(tilecast):
    save_cell({**scenario(), "users": [{"quality": 1, "viewport": NARROW}]})
    save_trace({"a": [0, 30, 90, 90, 90, 90, 90]})
    assert column(rows_of(tilecast, "--gop-s 0.3 --lead-s 0.2"), "tiles_missed") == [0, 2, 4, 4, 4, 4, 0]
    assert column(rows_of(tilecast, "--gop-s 0.3 --lead-s 0.1"), "tiles_missed") == [0, 2, 4, 0, 0, 0, 0]


def test_a_stray_time_starts_no_replay_of_decades(tilecast):
    times_s = [0, *(1_760_000_000 + np.arange(5) / 10)]
    Path("heads.csv").write_text("user,time_s,yaw_deg,pitch_deg\n" + "".join(f"a,{t},0,0\n" for t in times_s))
    run = tilecast(REPLAY)
    assert (run.status, run.out, " 0 s" in run.err or "line 2" in run.err) == (2, "", True), run.err


def test_the_csv_takes_the_place_of_no_other_file(tilecast):
    np.save("channels.npy", channels())
    for name in ("channels.npy", "heads.csv", "cell.json"):
        before = Path(name).read_bytes()
        assert (tilecast(f"{REPLAY} --csv {name}").status, Path(name).read_bytes()) == (2, before)
    assert len(rows_of(tilecast)) == 2 * len(rows_of(tilecast, "--seconds 0.2"))


def test_viewers_join_and_leave_at_the_next_plan_and_the_cell_may_be_empty(tilecast):
    save_trace({"a": [20, 20, 20], "b": [None, 50, 50], "c": [None] * 6 + [100, 100]})
    rows = rows_of(tilecast, "--gop-s 0.2 --no-align")
    assert column(rows, "users") == [1, 2, 2, 0, 0, 0, 1, 1]
    assert column(rows, "users_missing_tiles", str) == ["", "b", "", "", "", "", "", ""]
    assert [power > 0 for power in column(rows, "power_w", float)] == [True] * 3 + [False] * 3 + [True] * 2


def test_given_channels_keep_their_users_and_repeat(tilecast):
    cell, h = scenario(ids=("c", "unused", "a")), channels(2)
    save_cell(cell | {"selection": {"csi": {"re": h.real.tolist(), "im": h.imag.tolist()}}})
    save_trace({"a": [100] * 3, "c": [0] * 3})
    np.save("h.npy", h)
    with Local() as local:
        kept = {**cell, "users": cell["users"][::-2], "selection": {"csi": h[:, :, ::-2]}}
        expected = [local.schedule_once(kept, frame[:, ::-2])[1].power_w for frame in (h[0], h[1], h[0])]
    assert column(rows_of(tilecast, "--csi h.npy"), "power_w", float) == expected


def test_the_summary_is_the_same_on_every_run_and_on_a_server(tilecast, keyed_server):
    line = "replay heads.csv --json"
    first = tilecast(line).json
    assert tilecast(line).json == first
    assert tilecast(f"{line} --url {keyed_server.url} --api-key {API_KEY}").json == first
    assert tilecast(f"{line} --seed 1").json["mean_power_w"] != first["mean_power_w"]


def test_users_and_seconds_take_the_first_part_of_a_trace(tilecast):
    part = tilecast(f"{REPLAY} --users 2 --seconds 0.3 --json").json
    save_trace({"a": [0] * 3, "b": [50] * 3})
    assert part == tilecast(f"{REPLAY} --users 99 --seconds 99 --json").json
    assert (part["users"], part["seconds"], part["frames"], part["plans"]) == (2, 0.3, 3, 1)


@pytest.mark.parametrize(
    ("user", "cell"),
    [("=1+1", "'=1+1"), ("+1", "'+1"), ("-1+1", "'-1+1"), ("@A1", "'@A1"), ("a;=1+1", "a;'=1+1"), ('a,"b', 'a,"b')],
)
def test_an_id_that_looks_like_a_formula_stays_text_in_the_csv(tilecast, user, cell):
    save_trace({user: [0, 170]})
    assert column(rows_of(tilecast), "users_missing_tiles", str) == ["", cell]


def test_the_table_and_the_plot_report_the_missed_tiles(tilecast):
    run = tilecast(f"{REPLAY} --plot replay.svg")
    assert (run.status, run.err) == (0, "")
    assert "Tiles looked at, not received   0.00% (0 of" in run.out
    assert "View that was not received" in Path("replay.svg").read_text(encoding="utf-8")


def test_an_interrupted_replay_keeps_its_rows(tilecast, monkeypatch):
    def interrupt_at_frame_2(self, name, csi, **options):
        if options["frame"] == 2:
            raise KeyboardInterrupt
        return schedule(self, name, csi, **options)

    schedule = Local.schedule
    monkeypatch.setattr(Local, "schedule", interrupt_at_frame_2)
    assert tilecast(f"{REPLAY} --csv frames.csv").status == 130
    assert [line[0] for line in Path("frames.csv").read_text().splitlines()[1:]] == ["0", "1"]


def test_a_refused_scenario_leaves_an_earlier_csv_as_it_was(tilecast):
    Path("frames.csv").write_text("frame,time_s,plan")
    assert "under 180°" in tilecast(f"{REPLAY} --csv frames.csv --margin-deg 50").err
    assert Path("frames.csv").read_text() == "frame,time_s,plan"


@pytest.mark.parametrize("name", ["venice_corbillon2017", "video19_nasrabadi2019", "football_avtrack360"])
def test_measured_traces_replay(tilecast, name):
    summary = tilecast("replay --users 4 --seconds 2 --json", shared_path(f"data/{name}.csv")).json
    assert (summary["frames"], summary["plans"], summary["degraded_frames"]) == (20, 2, 0)
    assert 0 < summary["mean_lower_bound_w"] <= summary["mean_power_w"]


def save_video(size_bytes, **more):
    Path("video.json").write_text(json.dumps({"columns": 12, "rows": 6, "size_bytes": size_bytes, **more}))


def test_the_view_is_split_into_wanted_lower_background_and_missing(tilecast):
    def shares(flags=""):
        summary = tilecast(f"{REPLAY} --json {flags}").json
        parts = [summary[f"view_{part}_fraction"] for part in ("wanted", "lower", "background", "missing")]
        return pytest.approx([*parts, summary["tiles_missed"]])

    save_trace({"a": [0, 30]})
    save_cell({**scenario(), "users": [{"quality": 2, "min_quality": 1, "viewport": NARROW}]})
    assert shares() == [0.75, 0, 0, 0.25, 2]
    assert shares("--background-bps 1e4") == [0.75, 0, 0.25, 0, 0]
    save_cell({**scenario(max_power_w=1e-20), "users": [{"quality": 2, "min_quality": 1, "viewport": NARROW}]})
    assert shares() == [0, 0, 0, 1, 8]
    save_cell(cell := {**scenario(), "users": [{"quality": 1, "viewport": NARROW}]})
    cell["radio"]["max_power_w"] = 3 * tilecast(f"{REPLAY} --json").json["peak_power_w"]
    cell["video"]["tile_rates_bps"] = [1e4, 1e6]
    save_cell(cell | {"users": [{"quality": 2, "min_quality": 1, "viewport": NARROW}]})
    assert shares() == [0, 0.75, 0, 0.25, 2]


def test_prediction_follows_a_turn_that_has_begun(tilecast):
    save_cell({**scenario(), "users": [{"quality": 1, "viewport": NARROW}]})
    save_trace({"a": [-10, -10, -10, 0, 10, 20]})
    assert column(rows_of(tilecast, "--gop-s 0.3"), "tiles_missed")[3:] == [0, 2, 2]
    assert column(rows_of(tilecast, "--gop-s 0.3 --predict"), "tiles_missed")[3:] == [0, 0, 0]


def test_each_gop_is_a_segment_of_the_video_with_its_own_rates(tilecast):
    np.save("h.npy", channels())
    save_trace({"a": [0] * 6})
    save_video([[[size] * 72, [2 * size] * 72] for size in (101, 303)], segment_s=0.2)
    rows = rows_of(tilecast, "--video video.json --csi h.npy")
    expected = []
    for size in (101, 303, 101):
        save_cell(scenario() | {"video": {"columns": 12, "rows": 6, "tile_rates_bps": [40 * size, 80 * size]}})
        expected += column(rows_of(tilecast, "--csi h.npy --seconds 0.2"), "power_w", float)
    assert (column(rows, "plan"), column(rows, "power_w", float)) == ([0, 0, 1, 1, 2, 2], pytest.approx(expected))


def test_viewers_who_want_more_than_the_videos_top_level_get_that_and_a_warning(tilecast):
    save_video([[[901] * 72]], segment_s=1)
    run = tilecast(f"{REPLAY} --video video.json --json")
    assert (run.json["mean_quality"], "top level is 1" in run.err) == (1, True)


@pytest.mark.parametrize("name", ["venice_corbillon2017", "video19_nasrabadi2019", "football_avtrack360"])
def test_with_a_background_measured_viewers_miss_nothing_of_a_real_video(tilecast, name):
    flags = "--users 3 --seconds 4 --frame-s 0.5 --margin-deg 0 --background-bps 1e6 --selection none --json --video"
    video, trace = shared_path("data/pomerelle_8x5_sizes.json"), shared_path(f"data/{name}.csv")
    summary = tilecast(f"replay {flags}", video, trace).json
    assert summary["view_background_fraction"] > summary["view_missing_fraction"] == summary["tiles_missed"] == 0


def test_a_channel_file_alone_gives_the_cell_its_sizes_and_gains(tilecast):
    np.save("h.npy", 1e-5 * channels(2))
    near = tilecast("replay heads.csv --csi h.npy --selection none --json").json
    np.save("h.npy", 1e-6 * channels(2))
    far = tilecast("replay heads.csv --csi h.npy --selection none --json")
    assert (far.err, far.json["mean_power_w"]) == ("", pytest.approx(100 * near["mean_power_w"], rel=0.01))


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        ({}, "--csv heads.csv", "already uses this file"),
        ({}, "--preset matlab", "--preset describes a channel file"),
        ({}, "--target-bler 0.1", "pass --csi-delay-ms too"),
        ({}, "--csi h.npy --speed-mps 1", "describes synthetic channels"),
        ({}, "--speed-mps 0,5", "write 0.5 for one speed"),
        ({}, "--grid 8x5", "pass one with --video"),
        ({}, "--lead-s 2", "over the GOP's 1 s"),
        ({}, "--seconds 0", "--seconds: give a number"),
        ({}, "--margin-deg 50", "must be under 180°"),
        ({"users": [{"quality": 1}]}, "--csi h.npy", "pass --users 1"),
        ({"users": []}, "", "at least one headset"),
        ({"users": [{"quality": 1, "viewport": 3}]}, "", "/users/0/viewport: this must be an object"),
        ({"users": [{"quality": 1}] * 4 + [{"quality": 9}]}, "", "cell.json: /users/4/quality: level 9"),
        ({"selection": {"csi": {"re": [[[[1]]]]}}}, "", "not (frames, 12 subcarriers, 3 users, 4 antennas)"),
        ({"radio": {"antennas": 10**6, "subcarriers": 10**6}}, "", "/radio/"),
        ({"selection": 3}, "", "/selection"),
    ],
)
def test_bad_input_is_one_message_and_status_2(tilecast, change, flags, message):
    save_cell(scenario() | change)
    run = tilecast(f"{REPLAY} {flags}")
    assert (run.status, run.out, message in run.err) == (2, "", True), run.err
