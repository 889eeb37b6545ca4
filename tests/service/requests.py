"""Small scenarios and frames in the wire form."""

import base64

import numpy as np
import pytest

from service.errors import ApiError
from service.groups import with_groups

MSGPACK = {"Content-Type": "application/msgpack", "Accept": "application/msgpack"}


def scenario(users=3, grouping="merged", selection=None, **radio):
    """User k looks at tiles k, k + 1 and k + 2, so neighbours share two."""
    if "nr" in radio:
        radio = {"convention": "hermitian", **radio}
    return {
        "radio": {"antennas": 2, "subcarriers": 8, "subcarrier_bandwidth_hz": 1e5, "noise_w": 1e-9, **radio},
        "video": {"columns": 6, "rows": 3, "tile_rates_bps": [2e4, 5e4, 9e4]},
        "users": [{"id": f"u{k}", "quality": 2, "tiles": [k, k + 1, k + 2], "gain": 1 / (k + 1)} for k in range(users)],
        "grouping": grouping,
        "selection": selection or {"method": "none", "samples": 2},
    }


def ids(cell):
    return [str(user["id"]) for user in cell["users"]]


def channel(cell, seed=0):
    radio = cell["radio"]
    receive = [radio["receive_antennas"]] if radio.get("receive_antennas", 1) > 1 else []
    shape = (radio["subcarriers"], len(cell["users"]), *receive, radio["antennas"], 2)
    return np.random.default_rng(seed).standard_normal(shape).view(complex)[..., 0]


def nested(values):
    return {"re": values.real.tolist(), "im": values.imag.tolist()}


def packed(values, text=False):
    data = values.tobytes()
    return {
        "shape": list(values.shape),
        "dtype": values.dtype.name,
        "data": base64.b64encode(data).decode() if text else data,
    }


def frame(cell, **options):
    return {"csi": nested(channel(cell)), "users": ids(cell), **options}


def refusal(call, *arguments):
    """Return the problem with which a LocalService call is refused."""
    with pytest.raises(ApiError) as caught:
        call(*arguments)
    return caught.value.problem


def pointers(problem):
    return [fault["pointer"] for fault in problem["errors"]]


def problem_of(response, status):
    assert response.status_code == status, response.text
    assert response.headers["Content-Type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    assert problem["type"].startswith("/problems/")
    assert problem["title"]
    assert problem["detail"]
    return problem


def plan_of(cell, *streams):
    """Return a plan of these streams, each a list of ids, with no solver."""
    return with_groups(
        {
            "users": [{"id": name, "quality": 1} for name in ids(cell)],
            "messages": [],
            "streams": [{"users": list(users), "rate_bps": 1e5, "background": False} for users in streams],
            "planned_gains": None,
        }
    )
