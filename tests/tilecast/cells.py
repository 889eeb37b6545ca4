"""A small cell and its channels."""

import numpy as np

API_KEY = "open-sesame"
SMALL_VENUE = "--bandwidth-mhz 20 --antennas 4"


def scenario(ids=("a", "b", "c"), **radio):
    users = [
        {"id": name, "quality": 1 + k % 2, "viewport": {"yaw_deg": 50 * k, "pitch_deg": 0}, "gain": 1 / (1 + k)}
        for k, name in enumerate(ids)
    ]
    return {
        "radio": {"antennas": 4, "subcarriers": 12, "subcarrier_bandwidth_hz": 1e5, "noise_w": 1e-9, **radio},
        "video": {"columns": 12, "rows": 6, "tile_rates_bps": [1e4, 2e4]},
        "users": users,
    }


def channels(*frames, users=3, seed=0):
    return np.random.default_rng(seed).standard_normal((*frames, 12, users, 4, 2)) @ [1, 1j]
