import json
import socket
from pathlib import Path

import numpy as np
import pytest

from tests.physics import assert_decodable
from tests.shared import checker, load_case, shared_path
from tests.tilecast.cells import API_KEY, channels, scenario
from tilecast import Client

H = channels(2)


@pytest.fixture(autouse=True)
def files(tilecast):
    save(scenario())
    np.save("h.npy", H)


def save(cell):
    Path("cell.json").write_text(json.dumps(cell))


def powers(run):
    return [schedule["power_w"] for schedule in run.json["schedules"]]


def test_json_has_the_plan_and_a_schedule_that_holds_on_each_frame(tilecast):
    answer = tilecast("schedule cell.json h.npy --json").json
    assert list(answer) == ["plan", "schedules"]
    assert [schedule["frame"] for schedule in answer["schedules"]] == [0, 1]
    for h, schedule in zip(H, answer["schedules"], strict=True):
        assert_decodable(scenario(), h, schedule)


@pytest.mark.parametrize(("case", "file"), [("argos", "argos_uhf_measured"), ("intel", "polyu_intel5300_measured")])
def test_measured_channels_get_schedules_that_the_contracts_checker_accepts(tilecast, case, file):
    cell, path = load_case(case)["scenario"], shared_path(f"data/{file}.npy")
    save(cell)
    answer = tilecast("schedule --json cell.json", path).json
    checker().check_plan(cell, answer["plan"])
    for h, schedule in zip(np.load(path), answer["schedules"], strict=True):
        checker().check_schedule(cell, answer["plan"], h, schedule)


def test_a_preset_sets_the_convention_and_a_flag_overrides_it(tilecast):
    np.save("sionna.npy", H.conj().transpose(0, 2, 3, 1)[:, :, None, None, :, None])
    for flags, h in (("", H), ("--convention hermitian", H.conj())):
        answer = tilecast(f"schedule cell.json sionna.npy --preset Sionna --json {flags}").json
        assert_decodable(scenario(), h[1], answer["schedules"][1])


def test_channels_that_hold_the_path_loss_give_the_plan_its_gains(tilecast):
    cell, gains = scenario(), np.array([1e-10, 5e-11, 2e-11])
    unit = H / np.sqrt((abs(H) ** 2).mean(axis=(0, 1, 3)))[:, None]
    np.save("unit.npy", unit)
    np.save("lossy.npy", unit * np.sqrt(gains)[:, None])
    save({**cell, "users": [{**user, "gain": gain} for user, gain in zip(cell["users"], gains, strict=True)]})
    told = tilecast("schedule cell.json unit.npy --json")
    unsaid = tilecast("schedule cell.json lossy.npy --json")
    assert (unsaid.err, powers(unsaid)) == ("", pytest.approx(powers(told), rel=1e-3))

    save({**cell, "users": [{name: user[name] for name in ("id", "quality", "viewport")} for user in cell["users"]]})
    measured = tilecast("schedule cell.json lossy.npy --json")
    assert measured.json["plan"]["expected_power_w"] == pytest.approx(told.json["plan"]["expected_power_w"], rel=1e-3)
    assert powers(measured) == pytest.approx(powers(told), rel=1e-3)


def test_flags_choose_the_scheme_and_the_frames(tilecast):
    answer = tilecast(
        "schedule cell.json h.npy --json --method mrt --grouping unicast --selection none --frames 1"
    ).json
    assert [schedule["method"] for schedule in answer["schedules"]] == ["mrt"]
    assert answer["plan"]["method"] == "none"
    assert [stream["users"] for stream in answer["plan"]["streams"]] == [["a"], ["b"], ["c"]]


def test_a_server_gives_the_same_powers_and_is_left_as_it_was(tilecast, keyed_server, monkeypatch):
    line = f"schedule cell.json h.npy --json --url {keyed_server.url}"
    refused = tilecast(line)
    assert (refused.status, "--api-key" in refused.err) == (1, True)
    monkeypatch.setenv("TILECAST_API_KEY", API_KEY)
    assert powers(tilecast(line)) == powers(tilecast("schedule cell.json h.npy --json"))
    assert tilecast(f"{line} --method guess").status == 2
    with Client(keyed_server.url, api_key=API_KEY) as client:
        assert not [cell for cell in client.list_cells() if cell.cell.startswith("cli-")]


def test_ids_are_only_text_in_the_tables_and_the_picture(tilecast):
    save(scenario(ids=("[bold]x[/y]", r"$\frac$ 観", "\x1b[2J")))
    run = tilecast("schedule cell.json h.npy --plot frame.svg")
    assert (run.status, run.err) == (0, "")
    assert all(shown in run.out for shown in ("[bold]x[/y]", r"$\frac$ 観", r"\x1b[2J", "Means"))
    assert "\x1b" not in run.out
    assert r"$\frac$" in Path("frame.svg").read_text(encoding="utf-8")


def test_a_degraded_frame_is_reported_with_its_reason(tilecast):
    np.save("h.npy", H * np.array([1, 0, 1])[:, None])
    run = tilecast("schedule cell.json h.npy")
    reason = tilecast("schedule cell.json h.npy --json").json["schedules"][0]["reason"]
    assert (run.status, f"Degraded: 2 of 2. Frame 0: {reason}" in run.out) == (0, True)


def test_a_cell_without_users_has_tables_and_a_picture(tilecast):
    save(scenario(ids=()))
    np.save("h.npy", channels(users=0))
    run = tilecast("schedule cell.json h.npy --plot frame.png")
    assert (run.status, run.err, "Means: 0 W radiated" in run.out) == (0, "", True)
    assert Path("frame.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.yaml h.npy", "absent.yaml: cannot be opened"),
        ("h.npy cell.json", "h.npy: the scenario comes first"),
        ("cell.json h.npy --axes user,frame,antenna,subcarrier", "does not fit"),
        ("cell.json h.npy --plot frame.doc", "ends in .png"),
        ("cell.json h.npy --plot absent/frame.png", "there is no folder absent"),
        ("cell.json h.npy --frames 0", "--frames: give a whole number from 1"),
        ("cell.json h.npy --target-gap nan", "--target-gap: give a number"),
        ("cell.json h.npy --grouping best", "--grouping: invalid choice"),
    ],
)
def test_bad_input_is_one_message_and_status_2(tilecast, line, message):
    run = tilecast(f"schedule {line}")
    assert (run.status, run.out, message in run.err) == (2, "", True), run.err


def test_a_server_that_is_not_there_is_one_message_and_status_1(tilecast):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        run = tilecast(f"schedule cell.json h.npy --url 127.0.0.1:{held.getsockname()[1]}")
    assert (run.status, "is `tilecast serve` running there?" in run.err) == (1, True)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("antennas", "antenas", "there is no antennas among antenas, subcarriers"),
        ("users", "viewers", "there is no users among radio, video, viewers"),
        ("noise_w", "noise", "cell.json: /radio/noise"),
    ],
)
def test_a_misspelt_field_is_named_with_its_file(tilecast, right, wrong, message):
    Path("cell.json").write_text(json.dumps(scenario()).replace(right, wrong))
    run = tilecast("schedule cell.json h.npy")
    assert (run.status, "cell.json" in run.err, message in run.err) == (2, True, True), run.err


def test_the_flag_for_the_path_loss_overrides_what_the_power_suggests(tilecast):
    save({**scenario(), "users": [{**user, "gain": 1e-4} for user in scenario()["users"]]})
    np.save("h.npy", 1e-2 * H)
    once, twice = (tilecast(f"schedule cell.json h.npy --json {flag}") for flag in ("", "--no-includes-gain"))
    assert powers(twice) == pytest.approx(1e4 * np.array(powers(once)), rel=0.05)
