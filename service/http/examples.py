"""The examples in /openapi.json. Tried in the explorer's order, each one succeeds."""

import base64

import numpy as np

from schemas.base import Wire

CELL = "example"

_TOY_CELL = {
    "radio": {"antennas": 2, "subcarriers": 3, "subcarrier_bandwidth_hz": 360000, "noise_w": 1e-9},
    "video": {"columns": 8, "rows": 4, "tile_rates_bps": [20000, 48000, 72000]},
    "users": [
        {"id": "u1", "quality": 2, "viewport": {"yaw_deg": 10, "pitch_deg": -5}, "transcode_w": 1e-6},
        {"id": "u2", "quality": 2, "tiles": [12, 13, 14, 20, 21, 22], "gain": 0.5},
    ],
}
# A frame's row for u3 is skipped until u3 has joined.
_TOY_FRAME = {
    "users": ["u1", "u2", "u3"],
    "frame": 7,
    "csi": {
        "re": [[[0.9, -0.3], [0.4, 1.1], [1, 0]], [[0.2, 0.8], [-1, 0.3], [0, 1]], [[-0.7, 0.5], [0.6, 0.2], [1, 1]]],
        "im": [[[0.1, 0.6], [-0.5, 0.2], [0, 1]], [[-0.9, 0.3], [0.4, 0.7], [1, 0]], [[0.3, -1], [0.1, -0.8], [0, 0]]],
    },
}

_NR_CELL = {
    "radio": {
        "antennas": 4,
        "subcarriers": 24,
        "slots": 14,
        "layers": 2,
        "noise_w": 7e-15,
        "max_power_w": 1,
        "mcs_table": "qam256",
        "convention": "linear",
        "nr": {},
    },
    "video": {"columns": 8, "rows": 4, "tile_rates_bps": [100000, 250000, 400000]},
    "users": [
        {"id": "u1", "quality": 2, "viewport": {"yaw_deg": 10, "pitch_deg": -5}, "gain": 1e-10},
        {"id": "u2", "quality": 2, "viewport": {"yaw_deg": 25, "pitch_deg": 0}, "gain": 4e-11},
    ],
}
_FADING = np.random.default_rng(0).normal(0, 0.5**0.5, (24, 3, 4, 2)).astype("<f4")
_NR_FRAME = {
    "users": ["u1", "u2", "u3"],
    "frame": 7,
    "csi": {"shape": [24, 3, 4], "dtype": "complex64", "data": base64.b64encode(_FADING.tobytes()).decode()},
}


def _toy_and_nr(toy: Wire, nr: Wire) -> Wire:
    return {"toy": {"summary": "A toy cell", "value": toy}, "nr": {"summary": "An NR cell of 10 MHz", "value": nr}}


SCENARIOS = _toy_and_nr(_TOY_CELL, _NR_CELL)
FRAMES = _toy_and_nr(_TOY_FRAME, _NR_FRAME)
ONE_SHOTS = _toy_and_nr({"scenario": _TOY_CELL, "frame": _TOY_FRAME}, {"scenario": _NR_CELL, "frame": _NR_FRAME})
PATCHES = {
    "turn": {"summary": "u1 turns", "value": {"users": {"u1": {"viewport": {"yaw_deg": 30}}}}},
    "join": {
        "summary": "u3 joins",
        "value": {"users": {"u3": {"quality": 1, "viewport": {"yaw_deg": -90, "pitch_deg": 0}, "gain": 1e-10}}},
    },
}
