"""Folders of traces, and made-up samples in the layouts of published data sets."""

import json

import numpy as np
import pytest

from tilecast.commands.inputs import trace_for
from tilecast.commands.parser import build_parser
from tilecast.files import FileError, read_trace

pytestmark = pytest.mark.filterwarnings("error")

TIME_S = np.arange(8) / 10


def poses(viewer, video=0):
    """Return (samples, 2) a yaw and a pitch in whole degrees that tell the viewer and the video."""
    return np.column_stack([40 * viewer - 100 * video + np.arange(8), 10 * viewer - np.arange(8)]).astype(float)


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in np.asarray(rows).tolist())


def plain(viewer, video=0):
    return "time_s,yaw_deg,pitch_deg\n" + lines(np.column_stack([TIME_S, poses(viewer, video)]))


def assert_viewers(trace, users, video=0):
    assert trace.users == users
    for viewer, track in enumerate(trace.tracks.values(), 1):
        assert track.time_s == pytest.approx(TIME_S)
        assert track.angles_deg == pytest.approx(np.column_stack([poses(viewer, video), np.zeros(8)]), abs=1e-6)


def half_angles(viewer, video):
    yaw, pitch = np.radians(poses(viewer, video).T) / 2
    return np.cos(yaw), np.sin(yaw), np.cos(pitch), np.sin(pitch)


def unity_xyzw(viewer, video):
    cy, sy, cp, sp = half_angles(viewer, video)
    return np.column_stack([-cy * sp, sy * cp, sy * sp, cy * cp])


@pytest.mark.parametrize(
    ("pattern", "users"),
    [
        ("p{}.csv", ["p9", "p10"]),
        ("viewer {} (day 1).TXT", ["viewer 9 (day 1)", "viewer 10 (day 1)"]),
        ("logs/{}/head.csv", ["9", "10"]),
    ],
)
def test_a_folder_has_a_viewer_for_each_file(tmp_path, write, pattern, users):
    for viewer in (1, 2):
        write(pattern.format(viewer + 8), plain(viewer))
    for other in ("README.txt", "._p9.csv", "~$p9.csv", "plot.png"):
        write(other, b"\0\1")
    assert_viewers(read_trace(tmp_path), users)


def test_other_tables_in_a_folder_are_left_out_with_a_warning_and_a_damaged_trace_is_not(tmp_path, write):
    write("a.csv", plain(1))
    write("ages.csv", "name,age\na,31\n")
    with pytest.warns(UserWarning, match="1 file left out, such as ages.csv"):
        assert_viewers(read_trace(tmp_path), ["a"])
    write("b.csv", plain(2).replace("83.0", "?"))
    with pytest.raises(FileError, match=r"b\.csv, line 5: yaw"):
        read_trace(tmp_path)


def test_an_empty_folder_is_named(tmp_path):
    with pytest.raises(FileError, match=r"no file ending in \.csv"):
        read_trace(tmp_path)


def test_one_viewer_who_sits_still_is_not_taken_for_radians(tmp_path, write):
    write("a.csv", plain(1))
    write("b.csv", "time_s,yaw_deg,pitch_deg\n0,1.5,0.2\n0.1,1.6,0.2\n")
    assert read_trace(tmp_path).at(0)["b"].yaw_deg == 1.5


@pytest.mark.parametrize("pattern", ["u{viewer}_{video}.csv", "{video}-u{viewer}.csv", "{video}/u{viewer}.csv"])
def test_a_folder_of_two_videos_needs_a_clip(tmp_path, write, pattern):
    for viewer in (1, 2):
        for video, name in enumerate(("harbour", "forest")):
            write(pattern.format(viewer=viewer, video=name), plain(viewer, video))
    with pytest.raises(FileError, match=r"several videos.*--clip"):
        read_trace(tmp_path)
    with pytest.raises(FileError, match="no trace is named for the video 'sea'"):
        read_trace(tmp_path, clip="sea")
    users = [pattern.format(viewer=viewer, video="forest").split("/")[-1][:-4] for viewer in (1, 2)]
    assert_viewers(read_trace(tmp_path, clip="forest"), users, video=1)
    assert len(read_trace(tmp_path, clip="*").users) == 4


def test_the_commands_flags_reach_the_reader(tmp_path, write):
    for viewer in (1, 2):
        for video in (0, 1):
            rows = np.column_stack([(TIME_S + 60 * viewer) * 1e6, unity_xyzw(viewer, video) * [-1, 1, -1, 1]])
            write(f"{viewer}/clip{video}.csv", "timestamp,qx,qy,qz,qw\n" + lines(rows))
    flags = "--clip clip1 --time-unit us --quaternion Unity --flip pitch --align"
    arguments = build_parser().parse_args(["replay", str(tmp_path), *flags.split()])
    assert_viewers(trace_for(arguments), ["1", "2"], video=1)


def test_a_viewers_files_may_follow_one_another(tmp_path, write):
    rows = [f"a,{row}\n" for row in plain(1).splitlines()[1:]]
    write("part 1.csv", "".join(["user,time,yaw,pitch\n", *rows[:4]]))
    write("part 2.csv", "".join(["user,time,yaw,pitch\n", *rows[4:]]))
    assert_viewers(read_trace(tmp_path), ["a"])


def test_the_aggregated_layout_has_a_line_of_pitches_and_one_of_yaws_for_each_viewer(tmp_path, write):
    for video in (0, 1):
        angles = [row for viewer in (1, 2) for row in np.radians(poses(viewer, video)).T[::-1]]
        write(f"{video}.txt", lines([np.arange(8) * 0.1, *angles], " "))
    write("readMe.txt", "1. all datasets")
    assert_viewers(read_trace(tmp_path / "1.txt"), ["1", "2"], video=1)
    assert_viewers(read_trace(tmp_path, clip=1), ["1", "2"], video=1)
    with pytest.raises(FileError, match=r"in both 0\.txt and 1\.txt.*--clip"):
        read_trace(tmp_path)


def test_in_the_aggregated_layout_a_viewer_may_stop_early_but_needs_both_lines(write):
    assert read_trace(write("a.txt", "0.0 0.1 0.2\n0 0\n1 1\n")).tracks["1"].time_s.tolist() == [0, 0.1]
    with pytest.raises(FileError, match=r"line 2: .*two lines"):
        read_trace(write("a.txt", "0.0 0.1 0.2\n0 0 0\n"))


def test_nasrabadis_layout_gives_the_view_as_a_vector(tmp_path, write):
    for viewer, name in enumerate(("0Z4", "19"), 1):
        for video, number in enumerate((19, 9)):
            yaw, pitch = np.radians(poses(viewer, video).T)
            view = np.sin(yaw) * np.cos(pitch), np.sin(pitch), np.cos(yaw) * np.cos(pitch)
            write(
                f"Traces/{name}/{name}_{number}.csv", lines(np.column_stack([TIME_S, unity_xyzw(viewer, video), *view]))
            )
    assert_viewers(read_trace(tmp_path, clip=19), ["0Z4", "19"])
    assert_viewers(read_trace(tmp_path / "Traces/0Z4/0Z4_9.csv"), ["0Z4_9"], video=1)
    with pytest.raises(FileError, match="--clip"):
        read_trace(tmp_path / "Traces")


def avtrack(viewer, signs=(1, -1), **more):
    def samples(video):
        rows = zip(TIME_S.tolist(), (poses(viewer, video) * signs).tolist(), strict=True)
        return [{"pitch": pitch, "roll": 0, "sec": sec, "yaw": yaw} for sec, (yaw, pitch) in rows]

    return {"data": [{"filename": f"{n + 2}.mp4", "pitch_yaw_roll_data_hmd": samples(n), **more} for n in (0, 1)]}


def test_avtrack360_counts_pitch_downwards_and_names_videos_inside_its_files(tmp_path, write):
    for viewer in (1, 2):
        write(f"Head_rotation/{viewer + 1}.json", json.dumps(avtrack(viewer)))
    assert_viewers(read_trace(tmp_path, clip="3"), ["2", "3"], video=1)
    assert_viewers(read_trace(tmp_path / "Head_rotation/2.json", clip="2.mp4"), ["2"])
    with pytest.raises(FileError, match=r"several videos \(2.mp4, 3.mp4\)"):
        read_trace(tmp_path)
    merged = write("merged.json", json.dumps({"merged_data": [avtrack(1), avtrack(2)]}))
    assert_viewers(read_trace(merged, clip=2), ["1", "2"])


def test_its_authors_later_tests_count_every_angle_the_other_way(write):
    assert_viewers(read_trace(write("a.json", json.dumps(avtrack(1, (-1, 1), acr="2"))), clip=2), ["a"])


@pytest.mark.parametrize(
    ("document", "message"),
    [([1, 2], "not AVTrack360's"), ({"data": [{"pitch_yaw_roll_data_hmd": [{"sec": 0}]}]}, "needs sec, yaw and pitch")],
)
def test_other_json_is_refused(write, document, message):
    with pytest.raises(FileError, match=message):
        read_trace(write("a.json", json.dumps(document)))


def test_wus_layout_has_unitys_quaternions_and_two_clocks(tmp_path, write):
    header = "Timestamp,PlaybackTime," + ",".join(f"UnitQuaternion.{part}" for part in "xyzw") + ",HmdPosition.x\n"
    for viewer in (1, 2):
        for video in (0, 1):
            rows = lines(np.column_stack([TIME_S, unity_xyzw(viewer, video), np.ones(8)])).splitlines(keepends=True)
            stamped = (f"2016-11-17 0{viewer}:00:00.{tenth},{row}" for tenth, row in enumerate(rows))
            write(f"Experiment_1/{viewer}/video_{video}.csv", header + "".join(stamped))
    assert_viewers(read_trace(tmp_path, clip=1), ["1", "2"], video=1)
    with pytest.raises(FileError, match="--clip"):
        read_trace(tmp_path / "Experiment_1/1")


def test_corbillons_layout_has_quaternions_with_z_up(tmp_path, write):
    for viewer in (1, 2):
        write(f"uid-{viewer}/formAnswers.txt", "Age: 30")
        for video, name in enumerate(("Paris-sJx", "Venise-s-AJR")):
            cy, sy, cp, sp = half_angles(viewer, video)
            rows = np.column_stack([TIME_S, np.arange(8), cy * cp, -sy * sp, -cy * sp, -sy * cp])
            write(f"uid-{viewer}/test0/{name}/{name}_0.txt", lines(rows, " "))
    assert_viewers(read_trace(tmp_path, clip="venise"), ["uid-1", "uid-2"], video=1)


def test_a_few_samples_past_a_pole_look_backwards(write):
    pitches = [-80, -88, -95, -111, -85, *range(-70, 0, 4)]
    rows = [np.arange(len(pitches)) / 10, np.radians(pitches), np.full(len(pitches), np.radians(30))]
    angles = read_trace(write("a.txt", lines(rows, " "))).tracks["1"].angles_deg
    assert angles[1:5, :2] == pytest.approx(np.array([[30, -88], [-150, -85], [-150, -69], [30, -85]]))


def test_a_file_of_all_viewers_does_not_count_them_twice(tmp_path, write):
    for viewer in (1, 2):
        write(f"{viewer + 1}.json", json.dumps(avtrack(viewer)))
    write("merged_data.json", json.dumps({"merged_data": [avtrack(1), avtrack(2), avtrack(3) | {"label": "4"}]}))
    assert_viewers(read_trace(tmp_path, clip=2), ["2", "3", "4"])


def test_a_recording_whose_signs_are_unknown_needs_flip(write):
    path = write("a.json", json.dumps(avtrack(1, (1.01, -1))))
    with pytest.raises(FileError, match="--flip none"):
        read_trace(path, clip=2)
    assert read_trace(path, clip=2, flip="none").at(0)["a"].pitch_deg == 10


def test_a_viewer_whose_file_lacks_a_column_is_not_left_out(tmp_path, write):
    write("a.csv", plain(1))
    write("b.csv", plain(2).replace("pitch", "pich"))
    with pytest.raises(FileError, match=r"b\.csv, line 1: no column for pitch"):
        read_trace(tmp_path)
