"""Units, clocks and rotations of head traces."""

import math
from datetime import datetime, timedelta

import numpy as np
import pytest

from tilecast.files import FileError, read_trace

pytestmark = pytest.mark.filterwarnings("error")

TIME_S = np.arange(30) / 10
YAW = np.linspace(-40, 105, 30)
PITCH = np.linspace(12.5, -16.5, 30)


def table(header, *columns):
    rows = zip(*(column.tolist() for column in np.broadcast_arrays(*columns)), strict=True)
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def rows_only(content):
    return content.partition("\n")[2]


@pytest.fixture
def read(write):
    return lambda content, **options: read_trace(write("heads.csv", content), **options)


def assert_track(track, time_s=TIME_S, yaw=YAW, pitch=PITCH, roll=0):
    assert track.time_s == pytest.approx(time_s, abs=1e-6)
    expected = np.column_stack(np.broadcast_arrays(yaw, pitch, roll))
    assert (track.angles_deg - expected + 180) % 360 - 180 == pytest.approx(0, abs=1e-4)


def test_a_file_without_users_is_one_viewer_named_for_it(read):
    trace = read(table("time_s,yaw,pitch", TIME_S, YAW, PITCH))
    assert trace.users == ["heads"]
    assert_track(trace.tracks["heads"])


@pytest.mark.parametrize("name", ["subject", "Participant ID", "id"])
def test_viewers_have_other_names(read, name):
    assert read(table(f"{name},t,yaw,pitch", "a", TIME_S, YAW, PITCH)).users == ["a"]


def test_an_id_that_numbers_the_rows_names_no_viewers(read):
    assert read(table("id,t,yaw,pitch", np.arange(30), TIME_S, YAW, PITCH)).users == ["heads"]


@pytest.mark.parametrize("time", ["t", "PlaybackTime"])
@pytest.mark.parametrize("is_by_time", [False, True])
def test_viewers_under_an_unknown_name_are_not_taken_for_one(read, time, is_by_time):
    rows = [f"{who},{t},{y + 50 * n},3" for n, who in enumerate("abc") for t, y in zip(TIME_S, YAW, strict=True)]
    if is_by_time:
        rows.sort(key=lambda row: row.split(",")[1])
    with pytest.raises(FileError, match="add a column `user`"):
        read("\n".join([f"who,{time},yaw,pitch", *rows]))


@pytest.mark.parametrize(
    "radians",
    [np.radians([YAW, PITCH]), np.radians([YAW, PITCH]) % (2 * math.pi), np.radians([YAW + 720, PITCH])],
    ids=["signed", "from 0 to 2π", "not wrapped"],
)
def test_radians_in_any_range_need_the_flag(read, radians):
    content = table("user,time,yaw,pitch", 1, TIME_S, *radians)
    with pytest.raises(FileError, match="--angles radians"):
        read(content)
    assert_track(read(content, angles="radians").tracks["1"])


def test_degrees_under_a_name_for_radians_are_refused(read):
    with pytest.raises(FileError, match="--angles degrees"):
        read(table("user,time,yaw_rad,pitch_rad", 1, TIME_S, YAW, 1))


def test_a_pitch_from_0_to_360_is_below_the_horizon_past_270(read):
    track = read(table("user,time,yaw,pitch", 1, TIME_S, YAW % 360, PITCH % 360)).tracks["1"]
    assert track.angles_deg[:, 1] == pytest.approx(PITCH)


def test_a_pitch_from_the_zenith_is_named_as_such(read):
    with pytest.raises(FileError, match="from the zenith"):
        read(table("user,time,yaw,pitch", 1, TIME_S, YAW, 90 - PITCH))


def test_angles_that_count_the_other_way_are_flipped_on_request(read):
    content = table("user,time,yaw,pitch", 1, TIME_S, -YAW, -PITCH % 360)
    assert_track(read(content, flip="yaw,pitch").tracks["1"])
    with pytest.raises(FileError, match="--flip: 'tilt' is not one of"):
        read(content, flip=["tilt"])


@pytest.mark.parametrize(("unit", "per_s"), [("ms", 1e3), ("us", 1e6), ("ns", 1e9)])
@pytest.mark.parametrize("rate_hz", [10, 90, 250, 1000])
def test_small_units_are_named_by_the_column_or_the_flag_or_the_refusal(read, unit, per_s, rate_hz):
    time_s = np.arange(30) / rate_hz
    yaw = 50 + 40 * time_s
    content = table("user,time,yaw,pitch", 1, (time_s * per_s).round(4), yaw, 7)
    with pytest.raises(FileError, match=f"--time-unit {unit}"):
        read(content)
    assert_track(read(content, time_unit=unit).tracks["1"], time_s, yaw, 7)
    assert_track(read(content.replace("time", f"time [{unit.replace('u', 'µ')}]")).tracks["1"], time_s, yaw, 7)


@pytest.mark.parametrize(("scale", "unit"), [(1, "s"), (1e6, "us")])
def test_other_units_called_milliseconds_are_refused(read, scale, unit):
    content = table("user,time,yaw,pitch", 1, (TIME_S * scale).round(4), YAW, PITCH)
    for text, options in ((content, {"time_unit": "ms"}), (content.replace("time", "time_ms"), {})):
        with pytest.raises(FileError, match=f"not milliseconds; pass --time-unit {unit}"):
            read(text, **options)


def test_a_sample_a_second_stays_in_seconds(read):
    assert_track(read(table("user,time,yaw,pitch", 1, np.arange(30), YAW, PITCH)).tracks["1"], np.arange(30))


def test_days_from_a_spreadsheet_are_not_taken_for_seconds(read):
    with pytest.raises(FileError, match="fits no unit"):
        read(table("user,time,yaw,pitch", 1, 46056.5 + TIME_S / 86400, YAW, PITCH))


@pytest.mark.parametrize("per_s", [10**3, 10**6, 10**9])
def test_unix_time_shows_its_unit(read, per_s):
    stamps = [1_770_000_000 * per_s + tenth * per_s // 10 for tenth in range(30)]
    assert_track(read(table("user,timestamp,yaw,pitch", 1, stamps, YAW, PITCH)).tracks["1"])


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%dT%H:%M:%S.%f-03:30",
        "%Y/%m/%d %H:%M:%S.%f",
        '"%d.%m.%Y %H:%M:%S,%f"',
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d/%m/%y %H:%M:%S.%f",
        "%d-%b-%Y %H:%M:%S.%f",
        "%H:%M:%S.%f",
    ],
)
@pytest.mark.parametrize("start", ["2026-02-03 11:59:59", "2026-02-03 23:59:59"], ids=["noon", "midnight"])
def test_dates_and_clock_text_count_from_the_first_sample(read, form, start):
    stamps = [(datetime.fromisoformat(start) + timedelta(seconds=t)).strftime(form) for t in TIME_S]
    assert_track(read(table("user,timestamp,yaw,pitch", 1, stamps, YAW, PITCH)).tracks["1"])


@pytest.mark.parametrize("form", ["00:01:{:06.3f}", "01:{:04.1f}", "0 days 00:01:{:09.6f}"])
def test_a_stopwatch_keeps_its_start(read, form):
    stamps = [form.format(t) for t in TIME_S]
    assert_track(read(table("user,time,yaw,pitch", 1, stamps, YAW, PITCH)).tracks["1"], 60 + TIME_S)


def test_time_zones_are_brought_together(read):
    rows = "a,2026-02-03T14:00:00.{0}+01:00,20,0\nb,2026-02-03T07:30:00.{0}-05:30,30,0\n"
    trace = read("user,time,yaw,pitch\n" + rows.format(0) + rows.format(5))
    assert [track.time_s.tolist() for track in trace.tracks.values()] == [[0, 0.5], [0, 0.5]]


def test_a_date_between_spaces_is_one_cell(read):
    trace = read("user time yaw pitch\na 2026-02-03 14:00:00.0 20 0\na 2026-02-03 14:00:00.1 21 0\n")
    assert trace.tracks["a"].time_s.tolist() == [0, 0.1]


@pytest.mark.parametrize("name", ["PlaybackTime", "video_time_s", "Media time"])
def test_of_two_clocks_the_videos_is_taken(read, name):
    assert_track(read(table(f"user,Timestamp,{name},yaw,pitch", 1, TIME_S + 12.5, TIME_S, YAW, PITCH)).tracks["1"])


def test_a_players_clock_that_never_ran_is_refused(read):
    with pytest.raises(FileError, match="clock never moves"):
        read(table("time,video_time,yaw,pitch", TIME_S, 0, YAW / 2, PITCH))


def test_a_players_clock_may_start_late_and_stand_still(read):
    content = table(
        "PlaybackTime,yaw,pitch", [164.2, *np.repeat(TIME_S, 2)], [0, *np.ravel([YAW - 1, YAW], "F")], [9] * 61
    )
    assert_track(read(content).tracks["heads"], pitch=9)


@pytest.mark.parametrize("start", [12.5, 1.77e9], ids=["the app's", "the wall's"])
def test_viewers_who_watched_in_turn_are_aligned_only_on_request(read, start):
    first, second = (table("user,timestamp,yaw,pitch", n, start + 60 * n + TIME_S, YAW, PITCH) for n in (1, 2))
    with pytest.raises(FileError, match=r"overlap.*--align"):
        read(first + rows_only(second))
    for track in read(first + rows_only(second), align=True).tracks.values():
        assert_track(track)
    apart = read(first + rows_only(second), align=False)
    assert apart.end_s - apart.start_s == pytest.approx(63)


def test_of_two_videos_one_must_be_picked(read):
    harbour = table("user,video,time,yaw,pitch", 1, "harbour.mp4", TIME_S, YAW, PITCH)
    content = harbour + rows_only(table("", 1, "forest.mp4", TIME_S + 0.03, -YAW, PITCH))
    with pytest.raises(FileError, match=r"several videos \(forest.mp4, harbour.mp4\).*--clip"):
        read(content)
    with pytest.raises(FileError, match="no video 'sea'"):
        read(content, clip="sea")
    assert_track(read(content, clip="Harbour").tracks["1"])
    assert_track(read(harbour).tracks["1"])


@pytest.mark.parametrize(("is_by_time", "offset_s"), [(False, 0.03), (True, 0.03), (False, 0.05)])
def test_two_viewings_without_a_column_for_them_are_refused(read, is_by_time, offset_s):
    rows = [*zip(TIME_S, YAW, strict=True), *zip(TIME_S + offset_s, YAW + 70, strict=True)]
    with pytest.raises(FileError, match="two viewings interleaved"):
        read(table("user,time,yaw,pitch", 1, *zip(*(sorted(rows) if is_by_time else rows), strict=True), [3] * 60))


@pytest.mark.parametrize("seed", range(10))
def test_rows_of_one_viewing_may_come_in_any_order(read, seed):
    rng = np.random.default_rng(seed)
    time_s = np.cumsum(rng.uniform(0.09, 0.11, 200))
    yaw, pitch = 90 * np.sin(time_s * rng.uniform(0.2, 2)), 30 * np.cos(time_s * rng.uniform(0.2, 2))
    for order in (rng.permutation(200), yaw.argsort(), pitch.argsort(), np.argsort(time_s.astype(str))):
        content = table("user,time,yaw,pitch", 1, time_s[order], yaw[order], pitch[order])
        assert_track(read(content).tracks["1"], time_s, yaw, pitch)


@pytest.mark.parametrize(
    "comment", ["#1,3.0,171,-80", "# 1,3.0,171,-80", "// a, b, c, d, e", '"#1",3,1,2', "# bo,3,1,2", "% note"]
)
def test_rows_that_are_commented_out_are_skipped(read, comment):
    trace = read(table("user,time,yaw,pitch", 1, TIME_S, YAW, PITCH) + comment)
    assert trace.users == ["1"]
    assert_track(trace.tracks["1"])


@pytest.mark.parametrize("name", ["#bo", "#7", "%bo", "//bo"])
def test_a_viewer_whose_id_starts_like_a_comment_does_not_vanish(read, name):
    content = table("user,time,yaw,pitch", name, TIME_S, YAW, PITCH)
    other = rows_only(table("", "ann", TIME_S, -YAW, PITCH))
    assert read(content + "# the end").users == [name]
    assert set(read(content.replace(f"{name},", f'"{name}",') + other).users) == {name, "ann"}
    with pytest.raises(FileError, match=f"line 2: '{name}' may be a viewer's id or a comment"):
        read(content + other)


def test_a_mistyped_id_is_no_viewer(read):
    with pytest.raises(FileError, match="line 2: user 'anm' has only this sample"):
        read(table("user,time,yaw,pitch", "ann", TIME_S, YAW, PITCH).replace("ann", "anm", 1))


def test_a_spreadsheets_error_is_no_comment(read):
    with pytest.raises(FileError, match="line 3: time: '#N/A'"):
        read("time,yaw,pitch\n0,20,0\n#N/A,21,0\n")


def test_a_title_that_lists_the_columns_is_no_header(read):
    assert_track(read("Time, yaw, pitch\n" + table("user,pitch,yaw,time", 1, PITCH, YAW, TIME_S)).tracks["1"])


def turn(axis, angle_deg):
    half = np.radians(angle_deg)[:, None] / 2
    return np.hstack([np.sin(half) * axis, np.cos(half)])


def product(p, q):
    vector = p[:, 3:] * q[:, :3] + q[:, 3:] * p[:, :3] + np.cross(p[:, :3], q[:, :3])
    return np.column_stack([vector, p[:, 3] * q[:, 3] - (p[:, :3] * q[:, :3]).sum(axis=1)])


# The axis about which each engine turns to the right, upwards and clockwise.
ENGINES = {
    "unity": ([0, 1, 0], [-1, 0, 0], [0, 0, -1]),
    "openxr": ([0, -1, 0], [1, 0, 0], [0, 0, -1]),
    "unreal": ([0, 0, 1], [0, -1, 0], [-1, 0, 0]),
    "ros": ([0, 0, -1], [0, -1, 0], [1, 0, 0]),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("names", ["rot_x,rot_y,rot_z,rot_w", "qX,qY,qZ,qW", "q1,q2,q3,q0"])
def test_quaternions_need_their_engine(read, engine, names):
    roll = np.linspace(-20, 20, 30)
    yawed, pitched, rolled = map(turn, ENGINES[engine], (YAW, PITCH, roll))
    content = table(f"user,time,{names}", 1, TIME_S, *product(product(yawed, pitched), rolled).T)
    with pytest.raises(FileError, match=r"quaternions.*--quaternion"):
        read(content)
    assert_track(read(content, quaternion=engine).tracks["1"], roll=roll)


def test_a_quaternion_of_a_lost_tracker_gets_its_line(read):
    with pytest.raises(FileError, match="line 3: a quaternion of length 0"):
        read("t,qx,qy,qz,qw\n0,0,0,0,1\n0.1,0,0,0,0\n", quaternion="unity")


@pytest.mark.parametrize("starts", [(0, 3, 6), (0, 0, 60, 60)], ids=["one by one", "in pairs"])
def test_viewers_recorded_one_after_another_are_refused_under_any_name_for_the_time(read, starts):
    rows = (rows_only(table("", user, start + TIME_S, YAW, PITCH)) for user, start in enumerate(starts))
    content = "user,time_s,yaw,pitch\n" + "".join(rows)
    with pytest.raises(FileError, match=r"one after another.*--align"):
        read(content)
    assert len(read(content, align=True).at(1)) == len(starts)


@pytest.mark.parametrize(
    ("times", "stray"),
    [
        (1.77e9 + TIME_S, 0),
        (1.77e12 + 1000 * TIME_S, 0),
        (TIME_S, 1.77e9),
        (np.array([f"2026-02-03 14:05:{t:04.1f}" for t in TIME_S]), "1970-01-01 00:00:00.0"),
    ],
    ids=["Unix time", "in ms", "the other way", "dates"],
)
def test_one_stray_time_does_not_make_a_trace_of_56_years(read, times, stray):
    with pytest.raises(FileError, match=r"line 7: this time is 1,7[\d,]+ s from the others"):
        read(table("user,timestamp,yaw,pitch", 1, [*times[:5], stray, *times[6:]], YAW, PITCH))


@pytest.mark.parametrize(
    "angles",
    [(0.1 * np.sin(TIME_S), 2.1 * TIME_S), (YAW / 8, np.where(TIME_S == 1, 1.62, PITCH / 60))],
    ids=["0 to 2π", "pole"],
)
def test_radians_that_pass_the_pole_are_not_read_as_degrees(read, angles):
    with pytest.raises(FileError, match="look like radians"):
        read(table("user,time,yaw,pitch", 1, TIME_S, *angles))


def test_shares_of_the_picture_are_named_and_read(read):
    content = table("longitude,latitude,timestamp", YAW / 360 + 0.5, 0.5 - PITCH / 180, TIME_S)
    with pytest.raises(FileError, match=r"from 0 to 1.*--angles fractions"):
        read(content)
    assert_track(read(content, angles="fractions").tracks["heads"])
    with pytest.raises(FileError, match="must lie between 0 and 1"):
        read(table("longitude,latitude,timestamp", YAW, 0.5 - PITCH / 180, TIME_S), angles="fractions")


@pytest.mark.parametrize("pitch", [PITCH, PITCH / 4], ids=["nodding", "nearly level"])
def test_angles_that_contradict_the_quaternion_beside_them_are_not_taken(read, pitch):
    xyzw = product(*map(turn, ENGINES["unity"], (YAW, pitch))).T
    assert_track(read(table("t,qx,qy,qz,qw,yaw,pitch", TIME_S, *xyzw, YAW, pitch)).tracks["heads"], pitch=pitch)
    content = table("t,qx,qy,qz,qw,yaw,pitch", TIME_S, *xyzw, YAW, -pitch)
    with pytest.raises(FileError, match=r"--quaternion.*--flip"):
        read(content)
    for options in ({"quaternion": "unity"}, {"flip": "pitch"}):
        assert_track(read(content, **options).tracks["heads"], pitch=pitch)
