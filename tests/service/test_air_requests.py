"""Requests with layers, NR, CSI error and real video: what is refused, and what the solvers are given."""

import numpy as np
import pytest

from service.checks import read_frame, read_scenario
from service.compiled_plan import CompiledPlan, radio_of
from service.planning import problem_of
from service.scheduling import FrameJob
from service.settings import Settings
from solvers.frame.problem import Consumption, Nr
from tests.service.requests import channel, frame, nested, packed, plan_of, refusal, scenario

SETTINGS = Settings()
NR = {"nr": {}, "mcs_table": "qam64"}
DRAW = {"sleep_w": 55, "antenna_w": 2, "efficiency": 0.3}
TABLE = [[1e4] * 18, [2e4] * 18]


def with_nr(layers=1, **fields):
    return scenario(layers=layers, mcs_table="qam64", nr=fields)


def with_sets(*sets):
    return scenario(consumption={**DRAW, "antenna_sets": list(sets)}, **NR)


def with_video(**fields):
    cell = scenario()
    return {**cell, "video": {**cell["video"], **fields}}


def with_first_user(cell, **fields):
    return {**cell, "users": [{**cell["users"][0], **fields}, *cell["users"][1:]]}


def compiled(cell):
    return CompiledPlan.of(read_scenario(cell, SETTINGS), plan_of(cell, ["u0", "u1"], ["u2"]), 1)


def job(cell, **fields):
    return FrameJob.of(read_frame({**frame(cell), **fields}), compiled(cell), SETTINGS)


def assert_fault(problem, pointer, words):
    assert (problem["status"], [fault["pointer"] for fault in problem["errors"]]) == (422, [pointer])
    assert words in problem["detail"]


@pytest.mark.parametrize(
    ("cell", "pointer", "words"),
    [
        (scenario(layers=0), "/radio/layers", "at least 1"),
        (scenario(layers=65), "/radio/layers", "at most 64"),
        (with_nr(layers=13), "/radio/layers", "12 DMRS ports"),
        (scenario(subcarrier_bandwidth_hz=None), "/radio/subcarrier_bandwidth_hz", "required"),
        (scenario(nr={}), "/radio/mcs_table", "needs an MCS table"),
        (scenario(subcarriers=276, **NR), "/radio/subcarriers", "at most 275"),
        (scenario(layers=2, mcs_table="qam64"), "/radio/mcs_table", "needs `nr`"),
        (with_first_user(scenario(mcs_table="qam64"), csi_error_db=-20), "/users/0/csi_error_db", "needs `nr`"),
        (scenario(layers=2, selection={"method": "dc"}), "/selection/method", "use `fast` or `none` or `highest`"),
        (scenario(selection={"method": "exhaustive"}, **NR), "/selection/method", "use `fast`"),
        (with_first_user(scenario(selection={"method": "dc"}), csi_error_db=-9), "/selection/method", "exact CSI"),
        (with_nr(symbols=15), "/radio/nr/symbols", "at most 14"),
        (with_nr(layers=8, symbols=2), "/radio/nr/symbols", "leaves none for data"),
        (with_nr(dmrs_res=156), "/radio/nr/dmrs_res", "leaves none for data"),
        (with_nr(prg_size=3), "/radio/nr/prg_size", "2 or 4"),
        (with_nr(prg_size=4), "/radio/nr/prg_size", "a multiple of 4"),
        (with_nr(rbg_size=5), "/radio/nr/rbg_size", "a multiple of 2"),
        (with_nr(frame_ms=0), "/radio/nr/frame_ms", "at least"),
        (with_nr(groups_per_user=0), "/radio/nr/groups_per_user", "at least 1"),
        (with_nr(mcs_sinr_db=[20] * 28), "/radio/nr/mcs_sinr_db", "qam64 has 29"),
        (with_nr(mcs_sinr_db=[16] * 29), "/radio/nr/mcs_sinr_db/28", "at least 16.63 dB"),
        ({**scenario(), "overload": "drop"}, "/overload", "'shed' or 'fill'"),
        ({**scenario(), "overload": "fill"}, "/overload", "needs NR"),
        ({**scenario(max_power_w=1), "objective": "resources"}, "/objective", "needs NR"),
        ({**with_nr(), "objective": "resources"}, "/radio/max_power_w", "needs the radio's budget"),
        ({**scenario(max_power_w=1, **NR), "objective": "consumed"}, "/radio/consumption", "`sleep_w`"),
        (scenario(selection={"regroup_gain": 0.1}), "/selection/regroup_gain", "needs NR"),
        (scenario(evm=0), "/radio/evm", "needs NR"),
        (scenario(evm=3.5, **NR), "/radio/evm", "not a percentage"),
        (scenario(evm=-29, **NR), "/radio/evm", "not dB"),
        (scenario(receive_antennas=2), "/radio/receive_antennas", "needs NR"),
        (scenario(receive_antennas=5, **NR), "/radio/receive_antennas", "at most 4"),
        (scenario(consumption=DRAW), "/radio/consumption", "needs NR"),
        (with_sets([0], [0, 2]), "/radio/consumption/antenna_sets/1/1", "from 0 to 1"),
        (with_sets([1, 1]), "/radio/consumption/antenna_sets/0", "once"),
        (with_sets([]), "/radio/consumption/antenna_sets/0", "at least 1"),
        (with_sets(*[[0]] * 9), "/radio/consumption/antenna_sets", "at most 8"),
        (with_nr(layers=2, max_rank=2), "/radio/nr/max_rank", "`receive_antennas` of 2"),
        (scenario(receive_antennas=2, mcs_table="qam64", nr={"max_rank": 2}), "/radio/nr/max_rank", "`layers` of 2"),
        (with_nr(max_rb_power_w=-3), "/radio/nr/max_rb_power_w", "not dBm"),
        (scenario(blocked=[0, 8]), "/radio/blocked/1", "from 0 to 7"),
        (scenario(selection={"users": ["u0", "u0"]}), "/selection/users/1", "already used"),
        (
            scenario(selection={"csi": nested(np.ones((1, 8, 2, 2)))}),
            "/selection/csi",
            "`selection.users` must name each row",
        ),
        (with_video(background_bps=-1), "/video/background_bps", "at least 0"),
        (with_video(tile_rates_bps=[TABLE[0], TABLE[1][:17]]), "/video/tile_rates_bps/1", "18 tiles"),
        (with_video(tile_rates_bps=np.transpose(TABLE).tolist()), "/video/tile_rates_bps/0", "transpose"),
        (with_video(tile_rates_bps=TABLE[::-1]), "/video/tile_rates_bps/1", "totals must rise"),
        (with_video(tile_rates_bps=[TABLE[0], [-1, *TABLE[1][1:]]]), "/video/tile_rates_bps/1/0", "at least 0"),
        (with_video(tile_rates_bps=[TABLE[0], 5]), "/video/tile_rates_bps/1", "list"),
        (with_video(tile_rates_bps=[5, TABLE[0]]), "/video/tile_rates_bps/1", "a number"),
        (with_video(tile_rates_bps=[5, 5]), "/video/tile_rates_bps/1", "rise strictly"),
    ],
)
def test_a_scenario_is_refused_by_field_with_the_fix(cell, pointer, words):
    assert_fault(refusal(read_scenario, cell, SETTINGS), pointer, words)


@pytest.mark.parametrize(
    ("cell", "fields", "pointer", "words"),
    [
        (scenario(), {"snr_margin_db": [1, 2]}, "/snr_margin_db", "has 3 users"),
        (scenario(), {"snr_margin_db": [1, float("nan"), 2]}, "/snr_margin_db/1", "finite"),
        (scenario(), {"csi_error_db": []}, "/csi_error_db", "has 3 users"),
        (scenario(), {"csi_error_db": [None, -20, None], "method": "mrt"}, "/method", "use `fast`"),
        (scenario(mcs_table="qam64"), {"csi_error_db": [None, -20, None]}, "/csi_error_db", "needs `nr`"),
        (scenario(layers=2), {"method": "sdr"}, "/method", "use `fast`"),
        (scenario(), {"method": "proportional_fair"}, "/method", "needs `radio.nr`"),
        (scenario(), {"blocked": [0, 8]}, "/blocked/1", "from 0 to 7"),
        (scenario(convention=None, **NR), {}, "/convention", "`radio.convention`"),
        (scenario(receive_antennas=2, **NR), {"axes": ["user", "subcarrier", "antenna"]}, "/axes", "`receive_antenna`"),
        (scenario(receive_antennas=2, **NR), {"csi": nested(channel(scenario()))}, "/csi", "[8, 3, 2, 2]"),
        (scenario(**NR), {"csi": nested(np.ones((8, 3, 4, 2)))}, "/csi", "`radio.receive_antennas`"),
        (scenario(), {"blocked": [-1]}, "/blocked/0", "at least 0"),
        (scenario(), {"rates_bps": [1, -1]}, "/rates_bps/1", "at least 0"),
    ],
)
def test_a_frame_is_refused_alike_on_a_stored_cell_and_before_a_one_shot_is_planned(
    local, cell, fields, pointer, words
):
    assert_fault(refusal(lambda: job(cell, revision=1, **fields)), pointer, words)
    one_shot = {"scenario": cell, "frame": frame(cell, **fields)}
    assert_fault(refusal(local.schedule_once, one_shot), f"/frame{pointer}", words)


def test_rates_need_the_revision_and_one_entry_for_each_stream():
    assert_fault(refusal(lambda: job(scenario(), rates_bps=[1, 2])), "/revision", "with `rates_bps`")
    assert_fault(refusal(lambda: job(scenario(), rates_bps=[1], revision=1)), "/rates_bps", "has 2 streams")


@pytest.mark.parametrize(
    ("subcarriers", "layers", "dmrs_res", "rbg_size"),
    [(36, 4, 12, 2), (37, 5, 24, 4), (72, 1, 12, 4), (73, 12, 24, 8), (144, 1, 12, 8), (145, 1, 12, 16)],
)
def test_nrs_defaults_follow_the_carrier_and_the_layers(subcarriers, layers, dmrs_res, rbg_size):
    cell = scenario(subcarriers=subcarriers, layers=layers, subcarrier_bandwidth_hz=None, **NR)
    radio = radio_of(read_scenario(cell, SETTINGS))
    assert radio.nr == Nr(10, 13, dmrs_res, rbg_size, 2, min(subcarriers // 6, 16), 1)
    assert (radio.overload, radio.evm) == ("shed", 0.035)


@pytest.mark.parametrize(("subcarriers", "symbols", "blocks"), [(51, 14, 8), (51, 12, 16), (24, 4, 12), (5, 13, 1)])
def test_a_slot_has_a_block_for_each_control_channel_element(subcarriers, symbols, blocks):
    cell = scenario(subcarriers=subcarriers, mcs_table="qam64", nr={"symbols": symbols})
    assert compiled(cell).radio.nr.blocks_per_slot == blocks


@pytest.mark.parametrize(
    ("objective", "nr", "peaks_w", "overload"),
    [
        ("radiated", {}, (None, None), "shed"),
        ("radiated", {"max_antenna_power_w": 3}, (None, 3), "shed"),
        ("resources", {}, (5, 20), "fill"),
        ("consumed", {"max_rb_power_w": 7}, (7, 20), "fill"),
    ],
)
def test_the_objective_sets_the_peak_limits_and_the_overload(objective, nr, peaks_w, overload):
    cell = scenario(max_power_w=40, mcs_table="qam64", nr=nr, consumption={**DRAW, "antenna_sets": [[1]]}, evm=0)
    radio = compiled({**cell, "objective": objective}).radio
    assert (radio.nr.max_rb_power_w, radio.nr.max_antenna_power_w) == peaks_w
    assert (radio.objective, radio.overload, radio.evm) == (objective, overload, 0)
    assert radio.consumption == Consumption(55, 2, 0.3, ((1,),))


@pytest.mark.parametrize(
    ("of_radio", "of_frame", "conjugated"),
    [("linear", None, True), ("linear", "hermitian", False), (None, None, False)],
)
def test_a_frames_convention_comes_before_the_radios(of_radio, of_frame, conjugated):
    h = channel(scenario())
    sent = job(scenario(convention=of_radio), convention=of_frame).problem.channel
    assert np.array_equal(sent, h.conj() if conjugated else h)


def test_real_csi_needs_no_convention():
    h = channel(scenario()).real + 0j
    assert np.array_equal(job(scenario(convention=None, **NR), csi=packed(h)).problem.channel, h)


def test_receive_antennas_may_be_any_axis_and_one_may_have_an_axis_too():
    cell = scenario(receive_antennas=4, **NR)
    h = channel(cell)
    axes = ["receive_antenna", "antenna", "user", "subcarrier"]
    turned = job(cell, csi=packed(h[:, ::-1].transpose(2, 3, 1, 0)), axes=axes, users=["u2", "u1", "u0"])
    assert np.array_equal(turned.problem.channel, h)
    assert np.array_equal(job(scenario(), csi=packed(h[:, :, :1])).problem.channel, h[:, :, 0])
    cell["selection"] = {"csi": nested(h[None])}
    assert np.array_equal(problem_of(read_scenario(cell, SETTINGS)).csi, h[None])


def test_a_frames_blocked_takes_the_place_of_the_radios():
    cell = scenario(blocked=[1, 2])
    masks = [job(cell, blocked=own).problem.blocked for own in (None, [5], [])]
    assert [np.flatnonzero(mask).tolist() for mask in masks] == [[1, 2], [5], []]
    assert np.array_equal(problem_of(read_scenario(cell, SETTINGS)).blocked, masks[0])


@pytest.mark.parametrize("resume", ["x" * (2**16 + 1), "\ud800", 7, b"abc", {"a": []}])
def test_a_resume_that_no_schedule_gave_is_dropped(resume):
    assert [job(scenario(), resume=sent).problem.resume for sent in (resume, "abc")] == [None, "abc"]


def test_samples_follow_their_ids_and_a_user_without_any_gets_draws():
    h = channel(scenario(4))[None] * np.array([1, 1, 1, 0])[:, None]
    cell = scenario(4, selection={"csi": nested(h), "users": ["u2", "stranger", "u0", "u3"]})
    problem = problem_of(read_scenario(cell, SETTINGS))
    assert problem.csi_known.tolist() == [True, False, True, False]
    assert np.array_equal(problem.csi[:, :, [2, 0]], h[:, :, [0, 2]])


def test_a_table_may_have_empty_tiles_and_tiles_that_shrink():
    table = [[0, 9e4, *TABLE[0][2:]], [0, 8e4, *TABLE[1][2:]]]
    problem = problem_of(read_scenario(with_video(tile_rates_bps=table, background_bps=5e4), SETTINGS))
    assert (problem.tile_rates_bps.tolist(), problem.background_bps) == (table, 5e4)


def test_a_frames_lists_follow_its_own_user_axis_and_null_keeps_the_scenarios_value():
    cell = with_first_user(scenario(snr_gap_db=10), snr_margin_db=10, csi_error_db=-10)
    rows = {"users": ["u2", "stranger", "u0", "u1"], "csi": nested(channel(scenario(4)))}
    lists = {"snr_margin_db": [-10, 50, None, 20], "csi_error_db": [-30, 0, None, None]}
    problem = job(cell, **rows, **lists, rates_bps=[None, 0], blocked=[7, 2, 2], revision=1).problem
    assert problem.margin == pytest.approx([100, 1000, 1])
    assert problem.snr_per_w == pytest.approx([1e9 / 100, 1e9 / 2 / 1000, 1e9 / 3])
    assert problem.csi_error == pytest.approx([0.1, 0, 0.001])
    assert (problem.rate_bps.tolist(), np.flatnonzero(problem.blocked).tolist()) == ([1e5, 0], [2, 7])


def test_errors_that_are_all_null_leave_every_method_and_table_open():
    assert not job(scenario(mcs_table="qam64"), csi_error_db=[None] * 3, method="mrt").problem.spatial


def test_the_last_plan_is_renumbered_for_the_next_while_the_grouping_stays():
    u0, u1, _, u3 = scenario(4)["users"]
    problem = problem_of(read_scenario({**scenario(), "users": [u3, u1, u0]}, SETTINGS), compiled(scenario()))
    assert (problem.previous, problem.previous_quality.tolist()) == (((1, 2),), [0, 1, 1])
    assert problem_of(read_scenario(scenario(grouping="unicast"), SETTINGS), compiled(scenario())).previous is None


def test_samples_of_few_users_may_not_grow_past_the_bodys_limit():
    cell = scenario(10, selection={"csi": packed(np.ones((500, 8, 1, 2), complex)), "users": ["u0"]})
    problem = refusal(read_scenario, cell, Settings(max_body_bytes=10**6))
    assert_fault(problem, "/selection/csi", "TILECAST_MAX_BODY_BYTES")


def test_a_large_layered_frame_leaves_the_frame_threads():
    def slow(users, **radio):
        return job(scenario(users, **radio) | {"video": {**scenario()["video"], "columns": 60}}).slow

    assert not slow(16, subcarriers=273, layers=16)
    assert not slow(100, subcarriers=273)
    assert slow(100, subcarriers=273, layers=16)
    assert not slow(100, subcarriers=273, layers=8, mcs_table="qam64", nr={})
