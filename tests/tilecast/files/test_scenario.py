import json
from collections import OrderedDict
from fractions import Fraction

import numpy as np
import pytest
import yaml

from schemas.scenario import Scenario
from tilecast import carrier
from tilecast.files import FileError, read_scenario

SCENARIO = {
    "radio": {"antennas": 2, "subcarriers": 10, "subcarrier_bandwidth_hz": 39000, "noise_w": 1e-9},
    "video": {"columns": 6, "rows": 3, "tile_rates_bps": [2000, 4800]},
    "users": [
        {"id": "no", "quality": 2, "viewport": {"yaw_deg": -10.5, "pitch_deg": 0}},
        {"id": "007", "quality": 1, "tiles": [4], "gain": 0.5},
    ],
    "selection": {"method": "none", "includes_gain": False},
}
JSON = json.dumps(SCENARIO, indent=2)
YAML = """\
radio: {antennas: 2, subcarriers: 10, subcarrier_bandwidth_hz: 39000, noise_w: 1e-9}
video:
  columns: 6
  rows: 3
  tile_rates_bps: [2000, 4800]
users:
  - id: no
    quality: 2
    viewport: {yaw_deg: -10.5, pitch_deg: 0}
  - id: 007
    quality: 1
    tiles: [4]
    gain: 0.5
selection:
  method: none
  includes_gain: false
"""
SAVED = {
    "clean.json": JSON,
    "clean.yaml": YAML,
    "json.txt": JSON,
    "yaml.txt": YAML,
    "json in.yml": JSON,
    "notepad.json": JSON.replace("\n", "\r\n").encode("utf-8-sig"),
    "powershell.JSON": JSON.replace("\n", "\r\n").encode("utf-16"),
    "notepad.yaml": YAML.replace("\n", "\r\n").encode("utf-8-sig"),
    "comments.json": "// A cell\n" + JSON.replace('"rows": 3,', '"rows": 3, /* few */').replace(": 0.5", ": 0.5,"),
    "saved answer.json": json.dumps({"scenario": SCENARIO, "plan": {}}),
    "quoted numbers.json": JSON.replace("39000", '"39000"'),
    "matlab.json": json.dumps(SCENARIO)
    .replace("[4]", '4.0, "viewport": []')
    .replace('"quality": 2', '"quality": 2, "tiles": []'),
    "capitals.yaml": YAML.replace("radio", "Radio").replace("none", "None").replace("false", "FALSE"),
    "decimal comma.yaml": YAML.replace("gain: 0.5", "gain: 0,5"),
    "grouped digits.yaml": YAML.replace("39000", "39_000").replace("4800", "4 800"),
    "leading zero.yaml": YAML.replace("subcarriers: 10", "subcarriers: 010"),
    "merge key.yaml": YAML.replace("  columns: 6\n", "  <<: {columns: 6, rows: 99}\n"),
    "pasted spaces.yaml": YAML.replace("  ", "\u00a0\u00a0"),
}


@pytest.fixture
def read(tmp_path):
    def read(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_scenario(tmp_path / name)

    return read


@pytest.mark.parametrize("name", SAVED)
def test_a_scenario_saved_in_an_ordinary_way_reads_as_the_clean_one(read, name):
    assert read(name, SAVED[name]) == SCENARIO


def test_lists_of_one_that_matlab_wrote_bare_are_lists_again(read):
    scenario = read("one.json", '{"video": {"tile_rates_bps": 2000}, "users": {"id": 1, "tiles": 4}}')
    assert scenario == {"video": {"tile_rates_bps": [2000]}, "users": [{"id": 1, "tiles": [4]}]}


def test_the_frame_axis_that_matlab_dropped_from_the_samples_is_restored(read):
    samples = np.arange(40.0).reshape(10, 2, 2)
    selection = {"csi": {"re": samples.tolist(), "im": (-samples).tolist()}}
    tensor = read("samples.json", json.dumps({**SCENARIO, "selection": selection}))["selection"]["csi"]
    assert tensor == {"re": [samples.tolist()], "im": [(-samples).tolist()]}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", JSON.replace('"gain": 0.5', '"gain": 0,5'), r"line \d+: not valid JSON.*decimal point"),
        ("a.json", JSON.replace('"rows"', "“rows”"), "line 10: not valid JSON.*straight double quotes"),
        ("a.json", JSON.replace("1e-09", "NaN"), "/radio/noise_w is nan"),
        ("a.json", JSON.replace('"rows": 3', '"rows": 3, "rows": 4'), "'rows' is given twice"),
        ("a.json", "[" * 100_000, "nested too deeply"),
        ("a.json", "[1, 2]", "a scenario is a mapping"),
        ("a.yaml", YAML.replace("  rows", "\trows"), "line 4: not valid YAML.*spaces, not tabs"),
        ("a.yaml", YAML + "video: {}\n", "line 17: 'video' is given twice"),
        ("a.yaml", YAML.replace("gain: 0.5", "gain: 1,500"), "/users/1/gain is 1,500, which may mean 1500 or 1.5;"),
        ("a.yaml", YAML.replace("2000, 4800", "2.000, 4.800"), "tile_rates_bps/0 is 2.000, which may mean 2000 or 2;"),
        ("a.yaml", YAML.replace("39000", "39.000"), "bandwidth_hz is 39.000, which may mean 39000 or 39;"),
        ("a.yaml", YAML.replace("2000, 4800", "2,000, 4,800"), "0 follows 2; a comma there separates values"),
        ("a.yaml", YAML.replace("-10.5", "-10,5"), "/users/0/viewport holds a stray 5; a comma"),
        ("a.yaml", YAML.replace("1e-9", "1,5e-9"), "/radio holds a stray 5e-9; a comma"),
        ("a.yaml", "a: &a [*a]", "nested too deeply"),
        ("a.yaml", b"\x93NUMPY\x01", "a NumPy array, not text"),
    ],
    ids=lambda value: repr(value[-24:]),
)
def test_a_scenario_that_cannot_be_read_gets_its_place_and_cause(read, name, content, message):
    with pytest.raises(FileError, match=message):
        read(name, content)


def test_three_decimals_are_decimals_in_anything_but_a_rate(read):
    assert read("a.yaml", YAML.replace("-10.5", "-10.500")) == SCENARIO


@pytest.mark.parametrize(
    ("written", "tiles"),
    [
        ("7,0", [7, 0]),
        ("10,11", [10, 11]),
        ("10, 11, 12", [10, 11, 12]),
        ("[10 110]", [10, 110]),
        ("[194 195 224, 225]", [194, 195, 224, 225]),
        ("[10\n      110]", [10, 110]),
        ("'[3; 4]'", [3, 4]),
    ],
)
def test_tiles_without_their_commas_or_brackets_stay_apart(read, written, tiles):
    assert read("a.yaml", YAML.replace("[4]", written))["users"][1]["tiles"] == tiles


def test_what_may_be_one_tile_or_two_is_refused(read):
    with pytest.raises(FileError, match="/users/1/tiles holds 1 234, which may be one tile or two"):
        read("a.yaml", YAML.replace("[4]", "[1 234]"))


@pytest.mark.parametrize("written", ["2000,4800", "[2000 4800]", "2000, 4800"])
def test_rates_without_their_commas_or_brackets_stay_apart(read, written):
    assert read("a.yaml", YAML.replace("[2000, 4800]", written)) == SCENARIO


def test_numpy_values_from_yaml_dump_are_read_as_numbers(read):
    dumped = json.loads(JSON)
    dumped["radio"] = OrderedDict(dumped["radio"], antennas=np.int64(2), noise_w=np.float32(1e-9))
    dumped["video"]["tile_rates_bps"] = np.array([2000, 4800], ">f8")
    dumped["users"][1].update(id=np.str_("007"), tiles=(np.int32(4),), gain=np.float64(0.5))
    dumped["selection"]["includes_gain"] = np.False_
    assert read("a.yaml", yaml.dump(dumped)) == SCENARIO
    assert read("a.yaml", yaml.dump(dumped).replace("numpy._core", "numpy.core")) == SCENARIO


def test_samples_from_yaml_dump_keep_their_order_and_both_parts(read):
    samples = np.asfortranarray(np.arange(40).reshape(1, 10, 2, 2) * (1 - 2j))
    tensor = read("a.yaml", yaml.dump({**SCENARIO, "selection": {"csi": samples}}))["selection"]["csi"]
    assert tensor == {"re": samples.real.tolist(), "im": samples.imag.tolist()}


@pytest.mark.parametrize("value", [Fraction(1, 2), np.array([{}]), range(3)], ids=["a class", "objects", "a range"])
def test_other_python_objects_are_refused_by_name(read, value):
    with pytest.raises(FileError, match=r"line \d+: a Python object"):
        read("a.yaml", yaml.dump({**SCENARIO, "grouping": value}))


def test_no_part_of_the_samples_is_dropped(read):
    ones = np.ones((10, 2, 2)).tolist()
    scenario = json.dumps({**SCENARIO, "selection": {"csi": {"re": ones, "imag": ones}}})
    assert read("a.json", scenario)["selection"]["csi"] == {"re": [ones], "im": [ones]}
    with pytest.raises(FileError, match="has the key 'img'"):
        read("a.json", scenario.replace("imag", "img"))


def test_layers_nr_and_tables_of_rates_reach_the_engine(read):
    content = """\
radio:
  antennas: 8
  subcarriers: 51
  noise_w: 7.2e-15
  slots: 20
  layers: 4
  mcs_table: QAM256
  nr: {}
overload: Shed
video:
  columns: 2
  rows: 1
  background_bps: 5e5
  tile_rates_bps:
    - [40000, 0]
    - [30000 90000]
users:
  - {id: a, quality: 2, csi_error_db: -15, viewport: {yaw_deg: 0, pitch_deg: 0, yaw_rate_dps: -1.250, horizon_s: 1}}
"""
    scenario = Scenario.model_validate(read("a.yaml", content))
    assert (scenario.radio.layers, scenario.radio.nr.frame_ms, scenario.overload) == (4, 10, "shed")
    assert (scenario.video.tile_rates_bps, scenario.video.background_bps) == ([[40000, 0], [30000, 90000]], 5e5)
    assert (scenario.users[0].csi_error_db, scenario.users[0].viewport.yaw_rate_dps) == (-15, -1.25)
    with pytest.raises(FileError, match=r"/radio/nr is empty.*nr: \{\}"):
        read("a.yaml", content.replace("nr: {}", "nr:"))


CARRIER = """\
carrier: {bandwidth_mhz: 100, antennas: 32, tdd_pattern: DDDSU, max_power_w: 1.25, energy_model: TR38864-cat1}
radio: {snr_gap_db: 1, nr: {groups_per_user: 2}}
video: {columns: 2, rows: 1, tile_rates_bps: [1e6]}
users: []
"""


def test_a_carrier_gives_the_radio_and_a_radio_beside_it_changes_that(read):
    radio = carrier(bandwidth_mhz=100, antennas=32, tdd_pattern="DDDSU", max_power_w=1.25, energy_model="tr38864-cat1")
    scenario = read("a.yaml", CARRIER)
    assert scenario["radio"] == radio | {"snr_gap_db": 1, "nr": radio["nr"] | {"groups_per_user": 2}}
    assert Scenario.model_validate(scenario).radio.slots == 12


def test_a_term_under_radio_changes_what_follows_from_it(read):
    radio = read("a.yaml", CARRIER.replace("snr_gap_db: 1, nr: {", "layers: 8, nr: {frame_ms: 5, "))["radio"]
    assert (radio["layers"], radio["nr"]["dmrs_res"], radio["slots"]) == (8, 24, 6)


@pytest.mark.parametrize(("written", "blocked"), [("3", [3]), ("[0 1 2]", [0, 1, 2]), ("100,101", [100, 101])])
def test_blocked_subcarriers_are_a_list_as_tiles_are(read, written, blocked):
    assert read("a.yaml", f"radio:\n  blocked: {written}")["radio"]["blocked"] == blocked


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("mhz: 100", "mhz: 101", "/carrier: bandwidth_mhz must be 5, 10"),
        ("bandwidth_mhz", "bandwidth", "/carrier has no 'bandwidth'; it takes bandwidth_mhz"),
        ("antennas: 32,", "", "/carrier needs antennas"),
    ],
)
def test_a_carriers_fault_is_named(read, right, wrong, message):
    with pytest.raises(FileError, match=message):
        read("a.yaml", CARRIER.replace(right, wrong))


def test_samples_may_have_receive_antennas_and_users_of_their_own(read):
    samples = np.arange(120.0).reshape(10, 3, 2, 2).tolist()
    selection = {"users": ["007", "no", "cy"], "csi": {"re": samples, "im": samples}}
    scenario = {**SCENARIO, "radio": SCENARIO["radio"] | {"receive_antennas": 2}, "selection": selection}
    assert read("a.json", json.dumps(scenario))["selection"] == selection | {"csi": {"re": [samples], "im": [samples]}}
