from pathlib import Path

import pytest

from tests.tilecast.cells import API_KEY, SMALL_VENUE

DEMO = f"demo {SMALL_VENUE} --users 2 --quality 2"


def test_the_demo_shows_an_nr_cell_against_the_real_rival_and_draws_its_sleeping_slots(tilecast):
    run = tilecast(f"{DEMO} --plot cell.svg")
    assert (run.status, "warning" in run.err) == (0, False)
    wanted = (
        "51 NR resource blocks",
        "Transport blocks",
        "Proportional-fair",
        "of the carrier",
        "consumed",
        "cell.svg",
    )
    assert all(words in run.out for words in wanted)
    assert "<!-- asleep -->" in Path("cell.svg").read_text(encoding="utf-8")


def test_each_objective_lowers_its_own_cost(tilecast):
    frugal, packed = (
        tilecast(f"{DEMO} --objective {objective} --json").json["comparison"]["merged"]
        for objective in ("radiated", "resources")
    )
    assert frugal["mean_power_w"] < packed["mean_power_w"]
    assert packed["mean_occupancy"] < frugal["mean_occupancy"]
    assert packed["mean_sleeping_slots"] > 0
    assert Path("tilecast-demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_saved_files_give_the_demos_own_result_and_are_never_replaced_once_edited(tilecast, keyed_server):
    demo = tilecast(f"{DEMO} --save sample --json --url {keyed_server.url} --api-key {API_KEY}").json
    again = tilecast("schedule sample/cell.yaml sample/channels.npy --json").json
    shares = [schedule["occupancy"] for schedule in again["schedules"]]
    assert shares == [schedule["occupancy"] for schedule in demo["schedules"]]
    assert demo["comparison"]["merged"]["mean_occupancy"] == pytest.approx(sum(shares) / len(shares))

    Path("sample/cell.yaml").write_text("mine")
    run = tilecast(f"{DEMO} --save sample")
    assert (run.status, "holds something else" in run.err, Path("sample/cell.yaml").read_text()) == (2, True, "mine")


@pytest.mark.parametrize("flag", ["--bandwidth-mhz 33", "--tdd-pattern DDU", "--layers 13"])
def test_a_carrier_that_nr_lacks_is_refused_by_its_flag(tilecast, flag):
    run = tilecast(f"demo {flag}")
    assert (run.status, run.err.startswith(f"tilecast: {flag.split()[0]} ")) == (2, True), run.err
