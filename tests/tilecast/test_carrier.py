import json

import numpy as np
import pytest

from schemas.radio import Radio
from tilecast import carrier
from tilecast._carrier import ENERGY_MODELS, RESOURCE_BLOCKS

SMALL = {"bandwidth_mhz": 20, "antennas": 16}


def test_a_20_mhz_carrier_has_51_blocks_14_downlink_slots_and_room_for_4_dcis():
    radio = carrier(**SMALL, max_power_w=20)
    assert (radio["subcarriers"], radio["slots"], radio["layers"], radio["max_power_w"]) == (51, 14, 4, 20)
    assert 10 * np.log10(radio["noise_w"] / 1e-3) == pytest.approx(-174 + 10 * np.log10(360e3) + 7, abs=0.05)
    assert radio["nr"] == {
        "frame_ms": 10,
        "symbols": 13,
        "dmrs_res": 12,
        "rbg_size": 4,
        "prg_size": 2,
        "blocks_per_slot": 4,
        "max_rank": 1,
    }


def test_every_bandwidth_fills_its_channel_and_leaves_a_guard_band():
    for spacing_khz, row in RESOURCE_BLOCKS.items():
        for bandwidth_mhz, count in row.items():
            assert 0.78 < count * 12 * spacing_khz / (bandwidth_mhz * 1e3) < 0.985


@pytest.mark.parametrize(
    ("terms", "slots"),
    [
        ({"tdd_pattern": "dddsu"}, 12),
        ({"tdd_pattern": "DDDSU DDSUU"}, 10),
        ({"tdd_pattern": "DDDSU", "frame_ms": 2.5}, 3),
        ({"tdd_pattern": "D", "subcarrier_spacing_khz": 15}, 10),
        ({"tdd_pattern": "DDDSU", "subcarrier_spacing_khz": 120, "bandwidth_mhz": 400}, 48),
    ],
)
def test_only_whole_downlink_slots_count(terms, slots):
    assert carrier(**SMALL | terms)["slots"] == slots


@pytest.mark.parametrize(
    ("terms", "elements"),
    [
        ({"dmrs_additional_position": 2}, 36),
        ({"dmrs_additional_position": 3, "x_overhead": 6}, 54),
        ({"layers": 6}, 24),
        ({"layers": 6, "dmrs_type": 2}, 12),
        ({"layers": 12, "dmrs_additional_position": 1}, 48),
    ],
)
def test_the_dmrs_and_the_overhead_are_counted_as_a_headset_counts_them(terms, elements):
    assert carrier(**SMALL | terms)["nr"]["dmrs_res"] == elements


def test_more_control_symbols_announce_more_blocks_in_a_shorter_pdsch():
    nr = carrier(**SMALL, control_symbols=3)["nr"]
    assert (nr["symbols"], nr["blocks_per_slot"]) == (11, 12)


@pytest.mark.parametrize(
    ("model", "power_w", "asleep_w", "full_w"),
    [
        ("tr38864-cat1", 1.25, 55, 280),
        ("tr38864-cat2", 1, 5.5, 32),
        ("tr38864-cat2", 40, 55, 320),
        ("measured-32", 200, 597, 1110),
        ("measured-32", 0.25, 597, 648),
    ],
)
def test_an_energy_model_draws_what_its_source_says(model, power_w, asleep_w, full_w):
    draw = carrier(bandwidth_mhz=100, antennas=32, max_power_w=power_w, energy_model=model)["consumption"]
    assert draw["sleep_w"] == asleep_w
    assert draw["sleep_w"] + 32 * draw["antenna_w"] + power_w / draw["efficiency"] == pytest.approx(full_w, rel=1e-3)


def test_an_antenna_set_keeps_both_polarisations():
    draw = carrier(**SMALL, max_power_w=1, energy_model="tr38864-cat1")["consumption"]
    assert draw["antenna_sets"] == [[0, 1, 8, 9], [0, 1, 2, 3, 8, 9, 10, 11]]


def test_numpy_numbers_give_plain_json():
    radio = carrier(bandwidth_mhz=np.float64(20), antennas=np.int64(16), noise_figure_db=np.float32(7))
    assert json.loads(json.dumps(radio))["nr"] == carrier(**SMALL)["nr"]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"bandwidth_mhz": 20e6}, "bandwidth_mhz must be 5, 10, .* or 100 at 30 kHz"),
        ({"bandwidth_mhz": 100, "subcarrier_spacing_khz": 15}, "or 50 at 15 kHz"),
        ({"bandwidth_mhz": 5}, "raise control_symbols"),
        ({"bandwidth_mhz": 10, "prg_size": 4}, "prg_size must be 2 on 24 RBs"),
        ({"layers": 13}, "layers must be a whole number from 1 to 12"),
        ({"layers": 9, "dmrs_type": 1}, "dmrs_type must be 2 with 9 layers"),
        ({"layers": 8, "dmrs_additional_position": 2}, "must be 0 or 1 with the double symbol"),
        ({"control_symbols": 3, "dmrs_additional_position": 3}, "must be 0, 1 or 2"),
        ({"x_overhead": 4}, "x_overhead must be 0, 6, 12 or 18"),
        ({"max_rank": 2}, "max_rank must be 1 with layers=4 and receive_antennas=1"),
        ({"tdd_pattern": "DDU"}, "must divide 20 ms"),
        ({"tdd_pattern": "7:2:1"}, "D, S or U"),
        ({"frame_ms": 4}, "multiple of the 5 ms"),
        ({"max_power_w": "43 dBm"}, "max_power_w must be a number"),
        ({"noise_figure_db": float("nan")}, "noise_figure_db must be a number"),
        ({"antennas": [4, 4]}, "antennas must be a whole number"),
        ({"energy_model": "tr38864-cat1"}, "max_power_w must be a number"),
        ({"energy_model": "measured-32", "max_power_w": 320}, "to 200, not 320"),
        ({"energy_model": "cat1"}, "'tr38864-cat1'"),
    ],
)
def test_what_nr_cannot_signal_is_refused_by_name(terms, message):
    with pytest.raises(ValueError, match=message):
        carrier(**SMALL | terms)


@pytest.mark.parametrize("model", ENERGY_MODELS)
@pytest.mark.parametrize("antennas", [1, 4, 6, 64])
def test_the_service_takes_every_carrier(model, antennas):
    for spacing_khz, row in RESOURCE_BLOCKS.items():
        for bandwidth_mhz, count in row.items():
            terms = {"subcarrier_spacing_khz": spacing_khz, "tdd_pattern": "DDDSU", "control_symbols": 2}
            radio = carrier(bandwidth_mhz=bandwidth_mhz, antennas=antennas, max_power_w=40, energy_model=model, **terms)
            assert Radio.model_validate(radio).subcarriers == count
