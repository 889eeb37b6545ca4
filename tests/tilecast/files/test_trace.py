import math

import numpy as np
import pytest

from tilecast.files import FileError, read_trace

HEADER = ("user", "time_s", "yaw_deg", "pitch_deg")
ROWS = [
    ("2", "0.0", "-170.5", "10.25"),
    ("2", "0.1", "179.125", "-3.5"),
    ("10", "0.0", "45.0", "0.0"),
    ("10", "0.1", "46.5", "-89.5"),
    ("Zoë", "0.0", "1.234", "2.0"),
    ("Zoë", "0.1", "12.0", "30.0"),
]


def text(rows=ROWS, header=HEADER, separator=",", cell=str):
    return "".join(separator.join(row) + "\n" for row in [header, *([u, *map(cell, rest)] for u, *rest in rows)])


def with_comma(number):
    return number.replace(".", ",")


CLEAN = text()
SAVED = {
    "clean": CLEAN,
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "UTF-8 with a BOM": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": text(separator="\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": CLEAN.replace("yaw_deg", "yaw [°]").encode("cp1252"),
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "semicolons and decimal commas": text(separator=";", cell=with_comma),
    "quoted decimal commas": text(cell=lambda number: f'"{with_comma(number)}"'),
    "Excel's sep line": "sep=;\n" + text(separator=";"),
    "spaces": text(separator="   "),
    "spaces after commas": text(separator=", "),
    "tabs after commas": text(separator=",\t"),
    "a tab after the names": CLEAN.replace("pitch_deg", "pitch_deg\t"),
    "a semicolon in a name": CLEAN.replace("pitch_deg", "pitch_deg,gaze (x;y)"),
    "names in a comment of C's": "// " + text(separator=" "),
    "bars": text(separator="|"),
    "a title": "Yaw and pitch by user and time\nExported on Monday,,,\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "a column of notes": "".join(f'{line},"a, b"\n' for line in CLEAN.splitlines()),
    "capitals": text(header=[name.upper() for name in HEADER]),
    "names for people": text(header=("User ID", "Time (s)", "Yaw [°]", "Pitch in degrees")),
    "a row of units": text([("", "s", "deg", "deg"), *ROWS], header=("user", "time", "yaw", "pitch")),
    "a row of dashes": text([("-", "", "-", "-"), *ROWS]),
    "columns reversed": "".join(",".join(row[::-1]) + "\n" for row in [HEADER, *ROWS]),
    "rows reversed": text(ROWS[::-1]),
    "rows doubled": text(ROWS + ROWS),
    "two files joined": text(ROWS[:2]) + text(ROWS[2:]),
    "a row of totals": CLEAN + "Total,0.3,113.359,-50.75\n",
    "ids as decimals": CLEAN.replace("\n2,", "\n2.0,"),
    "ids with exponents": CLEAN.replace("\n10,", "\n1E+01,"),
    "ids in full width": CLEAN.replace("\n2,", "\n２,", 1),
    "ids with six decimals": CLEAN.replace("\n2,", "\n2.000000,"),
    "NumPy's savetxt": "# "
    + text([(u if u == "Zoë" else f"{int(u):.18e}", *rest) for u, *rest in ROWS], separator=" "),
    "R's write.table": text([(f'"{n}"', *row) for n, row in enumerate(ROWS, 1)], [f'"{n}"' for n in HEADER], " "),
    "R's, with commas": text([(f'"{n}"', *row) for n, row in enumerate(ROWS, 1)], [f'"{n}"' for n in HEADER]),
    "each line in one quoted cell": "".join(f'"{line}"\r\n' for line in CLEAN.splitlines()),
    "each line in one cell of three": "A title;;\n" + CLEAN.replace("\n", ";;\n"),
    "semicolon lines in one cell": "".join(f'"{row}",\n' for row in text(separator=";", cell=with_comma).splitlines()),
    "exponents": text(cell=lambda number: f"{float(number):E}"),
    "true minus signs": CLEAN.replace("-", "−"),
    "bars between spaces": text(separator=" | "),
    "milliseconds by name": text([(u, f"{float(t) * 1000:g}", y, p) for u, t, y, p in ROWS]).replace("_s", "_ms"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "heads.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(path, **options)

    return read


def assert_is_the_clean_trace(trace):
    assert trace.users == ["2", "10", "Zoë"]
    found = np.vstack([np.column_stack([track.time_s, track.angles_deg]) for track in trace.tracks.values()])
    assert found == pytest.approx(np.array([[*map(float, row[1:]), 0] for row in ROWS]))


@pytest.mark.parametrize("way", SAVED)
def test_a_trace_saved_in_an_ordinary_way_reads_as_the_clean_one(read, way):
    assert_is_the_clean_trace(read(SAVED[way]))


def test_radians_are_never_guessed(read):
    content = text([(u, t, repr(math.radians(float(y))), repr(math.radians(float(p)))) for u, t, y, p in ROWS])
    with pytest.raises(FileError, match="--angles radians"):
        read(content)
    assert_is_the_clean_trace(read(content, angles="radians"))
    assert_is_the_clean_trace(read(content.replace("_deg", "_rad")))
    assert read(content, angles="degrees").at(0)["10"].yaw_deg == pytest.approx(math.pi / 4)


def test_milliseconds_are_never_guessed(read):
    content = SAVED["milliseconds by name"].replace("_ms", "")
    with pytest.raises(FileError, match="--time-unit ms"):
        read(content)
    assert_is_the_clean_trace(read(content, time_unit="ms"))


def test_calendar_times_count_from_the_first_sample(read):
    assert_is_the_clean_trace(read(text([(u, repr(1.7e9 + float(t)), y, p) for u, t, y, p in ROWS])))


def test_the_angles_show_whether_a_time_has_thousands(read):
    trace = read("user;time_ms;yaw;pitch\na;900;20,5;0\na;1.000;21,5;0\n")
    assert trace.tracks["a"].time_s.tolist() == [0.9, 1.0]


def test_roll_is_read_where_there_is_one(read):
    assert read("user,time_s,yaw_deg,pitch_deg,roll_deg\na,0,20,5,-7\n").at(0)["a"].roll_deg == -7


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        (text([]), "line 1: there are no rows"),
        (CLEAN.replace("pitch_deg", "tilt"), "line 1: no column for pitch"),
        (CLEAN.partition("\n")[2], "needs a row of names"),
        (CLEAN.replace("46.5", "#N/A"), "line 5: yaw: '#N/A' is not a number"),
        (CLEAN.replace("46.5", "NaN"), "line 5: yaw: 'NaN' is not a number"),
        (CLEAN.replace("46.5", "1e999"), "line 5: yaw: '1e999' is not a number"),
        (CLEAN.replace("46.5", ""), "line 5: yaw: the cell is empty"),
        (CLEAN.replace("\n10,0.1", "\n,0.1"), "line 5: user: the cell is empty"),
        (CLEAN.replace("\n10,0.1", "\n#N/A,0.1"), "line 5: user: '#N/A' stands for a missing value"),
        (CLEAN.replace("-89.5", "120"), "line 5: a pitch of 120°"),
        (
            CLEAN.replace("pitch_deg", "pitch_deg,note").replace("-3.5", '-3.5,"a'),
            "line 3: a quotation mark is left open",
        ),
        (text(cell=with_comma), "line 2: 7 values under 4 column names; with decimal commas"),
        ("# " + text(separator=" ").replace(" ", ",", 3), "line 1: the rows are not separated as these names are"),
        (CLEAN + "2,0.1,20,20\n", "line 8: user '2' looks elsewhere at the same time on line 3"),
        ("user;time;yaw;pitch\na;1,000;20;0\n", "line 2: the time 1,000 may have decimals or thousands"),
        ("user,viewer,time,yaw,pitch\na,b,0,20,0\n", "'user' and 'viewer' both name the user"),
        (b"PK\x03\x04" + bytes(40), "workbook.*save it as CSV"),
    ],
    ids=lambda value: repr(value[-28:]),
)
def test_a_trace_that_cannot_be_read_gets_its_line_and_cause(read, content, message):
    with pytest.raises(FileError, match=f"heads.csv.*{message}"):
        read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileError, match=r"nowhere\.csv: cannot be opened"):
        read_trace(tmp_path / "nowhere.csv")


def test_a_viewer_is_present_only_while_recorded_and_keeps_its_last_pose(read):
    trace = read("user,time,yaw,pitch\na,0,10,0\na,0.1,20,0\na,0.2,30,0\nb,0.2,50,0\nb,0.3,60,0\n")
    yaws = [{user: pose.yaw_deg for user, pose in trace.at(time_s).items()} for time_s in (0, 0.1, 0.25, 0.1 * 3)]
    assert yaws == [{"a": 10}, {"a": 20}, {"a": 30, "b": 50}, {"b": 60}]


@pytest.mark.parametrize("date", ["12. Mai", "12-May", "Dez 05", "12.05.2024"])
def test_an_angle_that_a_spreadsheet_made_a_date_is_named_as_such(read, date):
    with pytest.raises(FileError, match=r"line 7: yaw: .* made it a date"):
        read(text(separator=";").replace("12.0", date))
