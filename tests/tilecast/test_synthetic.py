import numpy as np
import pytest
from scipy.special import j0

from tilecast.synthetic import LIGHT_MPS, MultipathChannel, VenueChannel, rayleigh_frames

MODEL = {"spacing_hz": 360e3, "delay_spread_s": 300e-9, "carrier_hz": 3.5e9}


@pytest.mark.parametrize("wavelengths", [0, 0.05, 0.2, 0.6])
def test_channels_correlate_over_distance_as_in_clarkes_model(wavelengths):
    channel = MultipathChannel((51, 16, 16), **MODEL)
    correlation = np.mean(channel.at(3).conj() * channel.at(3 + wavelengths * LIGHT_MPS / 3.5e9))
    assert correlation == pytest.approx(j0(2 * np.pi * wavelengths), abs=0.05)


@pytest.mark.parametrize("apart", [1, 4])
def test_subcarriers_correlate_as_the_delay_spread_says(apart):
    h = MultipathChannel((51, 16, 16), **MODEL).at(0)
    expected = (1 + (2 * np.pi * apart * 360e3 * 300e-9) ** 2) ** -0.5
    assert abs(np.mean(h[apart:].conj() * h[:-apart])) == pytest.approx(expected, abs=0.05)


def test_more_users_leave_the_first_ones_channels_as_they_were():
    few, many = (MultipathChannel((6, users, 4), **MODEL, seed=3).at(0.1) for users in (2, 5))
    np.testing.assert_allclose(few, many[:, :2], atol=1e-6)


def test_receive_antennas_add_an_axis_that_fades_on_its_own():
    h = MultipathChannel((51, 16, 2, 16), **MODEL).at(0)
    assert h.shape == (51, 16, 2, 16)
    assert abs(np.mean(h[:, :, 0].conj() * h[:, :, 1])) < 0.05
    assert next(rayleigh_frames(5, 3, 4, receive_antennas=2)).shape == (5, 3, 2, 4)


@pytest.mark.parametrize(
    ("site", "gain_db", "directions"), [("hall", -60, range(4, 10)), ("street", -88, range(10, 20))]
)
def test_a_venue_has_the_path_gains_and_the_few_directions_of_its_kind(site, gain_db, directions):
    channel = VenueChannel(site, (20, 48, 2, 32), spacing_hz=5e6, seed=1)
    h = np.stack([channel.at(metres) for metres in range(10)])
    assert np.median(10 * np.log10(channel.gains)) == pytest.approx(gain_db, abs=5)
    np.testing.assert_allclose(np.mean(abs(h) ** 2, axis=(0, 1, 3, 4)), 1, atol=0.3)
    # Independent antennas would need 26 of the 32 to hold this much of the power.
    energy = np.linalg.svd(h[0, 0].reshape(-1, 32), compute_uv=False) ** 2
    assert 1 + np.searchsorted(energy.cumsum(), 0.9 * energy.sum()) in directions
