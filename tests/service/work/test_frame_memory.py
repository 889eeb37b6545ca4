"""The largest frames that the server keeps on its own threads, where nothing bounds their memory."""

import bisect
import tracemalloc

import msgpack
import numpy as np
import pytest

from schemas import wire
from schemas.scenario import Scenario
from service.checks import read_frame
from service.compiled_plan import CompiledPlan
from service.scheduling import FrameJob
from service.settings import Settings
from service.work.job import Caller

NR = {"mcs_table": "qam256", "nr": {}, "convention": "hermitian", "max_power_w": 10.0}
# Users, the most subcarriers, and the rest of the radio.
SHAPES = {
    "one layer": (9, 4096, {"antennas": 256, "slots": 160}),
    "layers, many antennas": (9, 4096, {"antennas": 256, "layers": 8}),
    "layers, few antennas": (16, 4096, {"antennas": 16, "layers": 16, "slots": 160}),
    "NR, many slots": (12, 275, {"antennas": 256, "layers": 12, "slots": 160, **NR}),
    "NR, many users": (128, 275, {"antennas": 64, "receive_antennas": 4, "layers": 2, "slots": 160, **NR}),
    "NR, many antennas": (24, 275, {"antennas": 256, "receive_antennas": 4, "layers": 8, "slots": 8, **NR}),
}


def cell(users, subcarriers, radio):
    """Each user has a stream of its own, and together they fill the carrier at 2 bit/s/Hz on every layer."""
    bandwidth_hz = 15_600 * radio.get("slots", 1)
    rate_bps = 2 * subcarriers * bandwidth_hz * radio.get("layers", 1) / users
    return {
        "radio": {"subcarriers": subcarriers, "subcarrier_bandwidth_hz": bandwidth_hz, "noise_w": 1e-9, **radio},
        "video": {"columns": users, "rows": 1, "tile_rates_bps": [rate_bps]},
        "users": [{"id": f"u{k}", "quality": 1, "tiles": [k]} for k in range(users)],
        "grouping": "unicast",
        "selection": {"method": "none", "samples": 1},
    }


@pytest.mark.parametrize("shape", SHAPES)
def test_a_frame_on_the_servers_own_threads_stays_under_300_mb(local, shape):
    users, most, radio = SHAPES[shape]
    plan = local.put_cell("small", cell(users, users, {"antennas": 1}))
    axes = [users, *([radio["receive_antennas"]] if "receive_antennas" in radio else []), radio["antennas"]]
    channel = np.random.default_rng(0).standard_normal([most, *axes, 2], np.float32)

    def job_of(subcarriers):
        scenario = cell(users, subcarriers, radio)
        streams = [stream | {"rate_bps": scenario["video"]["tile_rates_bps"][0]} for stream in plan["streams"]]
        compiled = CompiledPlan.of(Scenario.model_validate(scenario), plan | {"streams": streams}, 1)
        csi = {"shape": [subcarriers, *axes], "dtype": "complex64", "data": channel[:subcarriers].tobytes()}
        return FrameJob.of(read_frame({"csi": csi, "revision": 1, "time_limit_ms": 2000}), compiled, Settings())

    sizes = range(most, 8, -most // 16)
    largest = sizes[bisect.bisect(sizes, False, key=lambda size: not job_of(size).slow)]
    job_of(largest).load()
    tracemalloc.start()
    try:
        answer = wire.encode(Caller().run(job_of(largest)), wire.MSGPACK)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert msgpack.unpackb(answer)["power_w"] > 0
    assert peak_bytes < 300e6
