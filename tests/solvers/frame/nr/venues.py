"""Frames of a made-up 20 MHz hall and street, with 12 viewers of two receive antennas."""

import numpy as np

from solvers.frame.problem import Consumption, FrameProblem, Nr, Radio
from tilecast.synthetic import SITES, VenueChannel

RBS, USERS, ANTENNAS = 51, 12, 16
COST = {
    "radiated": lambda schedule: schedule.power_w,
    "resources": lambda schedule: schedule.usage.occupancy,
    "consumed": lambda schedule: schedule.usage.consumed_w - 55,
}


def venue(site, groups, objective, seed, rate_bps=8e6):
    """Return a frame in which the viewers are dealt to so many streams, and the channels of the next frames."""
    channel = VenueChannel(site, (RBS, USERS, 2, ANTENNAS), spacing_hz=360e3, seed=seed)
    budget_w = SITES[site].max_power_w / 5
    peaks_w = (None, None) if objective == "radiated" else (budget_w / RBS, budget_w / ANTENNAS)
    model = Consumption(55, 90 / ANTENNAS, budget_w / 135, ((0, 1, 8, 9), (0, 1, 2, 3, 8, 9, 10, 11)))
    overload = "shed" if objective == "radiated" else "fill"
    radio = Radio(
        1.0, 14, budget_w, "qam256", 8, Nr(10, 13, 24, 4, 2, 8, 1, None, 2, *peaks_w), overload, objective, model, 0.035
    )
    frames = [channel.at(0.01 * frame) for frame in range(4)]
    members = np.arange(USERS) % groups == np.arange(groups)[:, None]
    error = np.full(USERS, 10 ** (SITES[site].csi_error_db / 10))
    rates_bps = np.full(groups, rate_bps * (USERS / groups) ** 0.5)
    return FrameProblem(
        frames[0], np.array(channel.gains) / 7.2e-15, members, rates_bps, radio, csi_error=error
    ), frames[1:]
