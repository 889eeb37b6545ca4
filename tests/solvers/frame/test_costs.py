"""The power of realistic cells, pinned. After a change that truly saves power, write the new figures here."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.frame import fast
from solvers.frame.problem import FrameProblem, Radio
from solvers.geometry.audiences import find_audiences
from solvers.geometry.viewport import Viewport, tiles_in_view
from solvers.methods import frame_method
from tests.physics import assert_served
from tests.solvers.frame.oracles import rayleigh

FRAMES = 4
PAPER = {"viewers": 5, "subcarriers": 64, "antennas": 4, "load": 4.0}
HALL = {"viewers": 10, "subcarriers": 51, "antennas": 16, "load": 3.0, "alike": 0.7}
STREET = {"viewers": 16, "subcarriers": 273, "antennas": 32, "load": 4.0, "spread_db": 20}


def frames_of(viewers, subcarriers, antennas, load, alike=0.0, spread_db=0, unicast=False, error=None, **radio):
    """Viewers at three levels look about one point. Those of a level share a stream for the tiles that they share.

    Each channel has six taps, and the part `alike` of its power is common to all.
    """
    rng = np.random.default_rng(viewers)
    views = [tiles_in_view(Viewport(rng.normal(0, 40), rng.normal(0, 12)), 30, 15) for _ in range(viewers)]
    members, sizes = [], []
    for group in range(viewers if unicast else 3):
        in_group = np.arange(viewers) % (viewers if unicast else 3) == group
        audiences = find_audiences([tiles[: len(tiles) * own] for tiles, own in zip(views, in_group, strict=True)])
        members.append(audiences.members)
        sizes.append(audiences.size * (1 + group % 3))
    rate_bps = np.concatenate(sizes) / np.concatenate(sizes).sum() * load * subcarriers * 360e3
    snr_per_w = 1e4 * 10 ** (-rng.uniform(0, spread_db, viewers) / 10)
    delays = np.exp(-2j * np.pi * np.outer(np.arange(subcarriers), np.arange(6)) / 60) / np.sqrt(6)
    for _ in range(FRAMES):
        taps = np.sqrt(1 - alike) * rayleigh(rng, 6, viewers, antennas) + np.sqrt(alike) * rayleigh(rng, 6, 1, antennas)
        channel = np.tensordot(delays, taps, 1).astype(np.complex64)
        problem = FrameProblem(channel, snr_per_w, np.vstack(members), rate_bps, Radio(360e3, **radio))
        yield replace(problem, csi_error=error and np.full(viewers, error))


def mean_power_w(method, frames):
    powers = []
    for problem in frames:
        schedule = method(problem)
        assert_served(problem, schedule)
        powers.append(schedule.power_w)
    return np.mean(powers)


CELLS = {
    "the paper's": (PAPER, 0.02197),
    "the paper's with a table": (PAPER | {"slots": 20, "mcs_table": "qam256"}, 0.02255),
    "the paper's with layers": (PAPER | {"layers": 4, "load": 12.0}, 0.2261),
    "a hall": (HALL | {"slots": 16}, 0.002534),
    "a hall with layers": (HALL | {"slots": 16, "layers": 4}, 0.002219),
    "a hall with a CSI error": (HALL | {"slots": 16, "layers": 4, "error": 0.01}, 0.002228),
    "a street": (STREET, 0.7374),
    "a street with a table": (STREET | {"slots": 20, "mcs_table": "qam256"}, 0.707),
    "a street in unicast": (STREET | {"layers": 8, "unicast": True, "load": 20.0}, 0.8577),
}
PAPERS_METHODS = {"sdr": 0.01541, "sca": 0.01541, "dc": 0.01541, "mrt": 0.01833, "asymptotic": 0.01808}


@pytest.mark.parametrize("name", CELLS)
def test_the_power_of_a_cell_stays_within_3_percent(name):
    cell, power_w = CELLS[name]
    assert mean_power_w(fast.schedule, frames_of(**cell)) == pytest.approx(power_w, rel=0.03)


@pytest.mark.parametrize("name", PAPERS_METHODS)
def test_a_published_method_keeps_its_power_and_fast_keeps_up_with_it(name):
    frames = list(frames_of(**PAPER | {"viewers": 7, "subcarriers": 32, "alike": 0.3}))[:2]
    power_w = mean_power_w(frame_method(name), frames)
    assert power_w == pytest.approx(PAPERS_METHODS[name], rel=0.03)
    assert mean_power_w(lambda problem: fast.schedule(problem, 0.005), frames) <= 1.005 * power_w
