import csv
import json
from pathlib import Path

import numpy as np
import pytest

from tests.shared import shared_path
from tests.tilecast.cells import channels, scenario

LOOP = "replay heads.csv --scenario cell.json --layers 2 --selection none"


@pytest.fixture(autouse=True)
def files(tilecast):
    Path("cell.json").write_text(json.dumps(scenario(slots=4)))
    rows = [f"{user},{time_s},{yaw},0" for user, yaw in zip("abc", (0, 50, 100), strict=True) for time_s in (0, 1)]
    Path("heads.csv").write_text("\n".join(["user,time_s,yaw_deg,pitch_deg", *rows]))


def test_fresh_csi_loses_next_to_nothing(tilecast):
    summary = tilecast(f"{LOOP} --seconds 0.05 --csi-delay-ms 0 --no-link-adaptation --json").json
    assert (summary["frames"], summary["whole_second_fraction"], summary["satisfied_fraction"]) == (5, 1, 1)
    assert summary["blocks"] >= 5 * 3 > 5 * summary["blocks_lost"]


def test_old_csi_loses_most_frames_until_the_loop_protects_and_repeats_them(tilecast):
    bare = tilecast(f"{LOOP} --seconds 0.2 --csi-delay-ms 5 --no-link-adaptation --deadline-ms 0 --json").json
    assert bare["whole_frame_fraction"] == bare["whole_at_once_fraction"] < 0.6
    assert (bare["whole_second_fraction"], bare["resent_fraction"], bare["satisfied_fraction"]) == (0, 0, 0)
    assert bare["view_wanted_fraction"] == pytest.approx(bare["whole_frame_fraction"])
    kept = tilecast(f"{LOOP} --seconds 0.6 --csi-delay-ms 5 --json").json
    assert 0 < kept["block_error_rate"] < 0.15
    assert kept["resent_fraction"] > 0
    assert kept["whole_at_once_fraction"] < kept["whole_frame_fraction"] == kept["whole_second_fraction"] == 1


def test_prediction_cuts_the_error_and_the_power(tilecast):
    flags = f"{LOOP} --seconds 0.1 --csi-delay-ms 20 --speed-mps 0.3 --deadline-ms 0 --json"
    held, predicted = tilecast(flags).json, tilecast(f"{flags} --predict-csi").json
    assert predicted["worst_csi_error_db"] < held["worst_csi_error_db"] - 3
    assert predicted["mean_power_w"] < held["mean_power_w"]


def test_answers_that_are_all_too_late_are_counted_so(tilecast):
    summary = tilecast(f"{LOOP} --seconds 0.01 --csi-delay-ms 5 --deadline-ms 0 --answer-ms 0.001 --json").json
    assert (summary["late_frames"], summary["blocks"], summary["view_missing_fraction"]) == (1, 0, 1)


def test_levels_fall_until_no_one_is_shed_and_rise_again_when_the_channel_calms(tilecast):
    def frames(headset, flags):
        cell = scenario(slots=4) | {"users": [headset]}
        cell["video"]["tile_rates_bps"] = [1e4, 3e4, 8e4]
        Path("cell.json").write_text(json.dumps(cell))
        run = tilecast(f"{LOOP} --gop-s 0.15 --csi-delay-ms 5 --csv frames.csv {flags}")
        assert run.status == 0, run.err
        with Path("frames.csv").open(newline="") as file:
            return list(csv.DictReader(file))

    assert all(row["unserved"] for row in frames({"quality": 3}, "--seconds 0.03 --speed-mps 1.5 --deadline-ms 0"))
    rows = frames({"quality": 3, "min_quality": 1}, "--seconds 1.2 --speed-mps 1.5,0.05")
    assert not any(row["unserved"] for row in rows[30:])
    assert float(rows[59]["mean_quality"]) < float(rows[-1]["mean_quality"])


def test_a_real_video_and_its_background_arrive_whole_across_a_change_of_plan(tilecast):
    sizes = np.random.default_rng(0).integers(30, 120, (2, 1, 72)) * [[1], [2]]
    sizes[..., ::7] = 0
    Path("video.json").write_text(
        json.dumps({"columns": 12, "rows": 6, "segment_s": 0.1, "size_bytes": sizes.tolist()})
    )
    flags = "--seconds 0.2 --csi-delay-ms 5 --speed-mps 0.5 --video video.json --background-bps 1e5 --json"
    summary = tilecast(f"{LOOP} {flags}").json
    assert (summary["plans"], summary["shed_frames"], summary["whole_frame_fraction"]) == (2, 0, 1)
    assert summary["blocks_lost"] > summary["view_missing_fraction"] == 0


def test_the_table_and_the_plot_report_the_losses(tilecast):
    run = tilecast(f"{LOOP} --seconds 0.03 --csi-delay-ms 5 --deadline-ms 0 --plot loop.svg")
    assert (run.status, run.err, "Viewer-seconds whole" in run.out) == (0, "", True)
    picture = Path("loop.svg").read_text(encoding="utf-8")
    assert all(panel in picture for panel in ("Mean margin", "Share of the carrier", "Time to schedule", "Each viewer"))


def test_a_sionna_file_is_read_as_it_is(tilecast):
    flags = "--seconds 0.02 --csi-delay-ms 5 --deadline-ms 0 --selection none --json --convention linear --csi"
    run = tilecast(f"replay heads.csv {flags}", shared_path("data/sionna_hall_12x16.npy"))
    assert (run.err, run.json["shed_frames"]) == ("", 0)
    assert 0 < run.json["mean_power_w"] < 1e-3
    assert -40 < run.json["worst_csi_error_db"] < -15


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--csi h.npy --convention linear --csi-delay-ms 7", "--csi-step-ms"),
        ("--csi h.npy --convention linear --csi-delay-ms 15", "--csi has 2"),
        ("--csi h.npy --convention linear --csi-delay-ms 5 --predict-csi", "with --predict-csi needs over"),
        ("--csi-delay-ms 5 --frame-s 0.1", "leave --frame-s out"),
        ("--csi-delay-ms 5 --csi-step-ms 5", "pass one with --csi"),
        ("--csi-delay-ms 5 --target-bler 1", "--target-bler: give a number"),
        ("--csi-delay-ms 5 --target-bler 0.1 --no-link-adaptation", "leave it out"),
        ("--csi-delay-ms 5 --layers 13", "12 DMRS ports"),
        ("--csi-delay-ms 5 --method mrt", "fast"),
    ],
)
def test_bad_input_is_one_message_and_status_2(tilecast, flags, message):
    np.save("h.npy", channels(2))
    run = tilecast(f"{LOOP} --seconds 0.01 {flags}")
    assert (run.status, run.out, message in run.err) == (2, "", True), run.err
