"""An edge scheduler on `tilecast.EdgeLoop`: six viewers walk in a street, while one turns, one leaves and one joins.

python examples/edge_loop.py [URL]

`air` and `receivers` stand in for the radio. A real cell has soundings and acknowledgements in their place, sends
each frame's `slots` to its PHY, and leaves `real_time` on.
"""

import math
import sys

import tilecast
from tilecast.replay.air import Receivers
from tilecast.synthetic import venue_cell

FRAME_S = 0.01
CSI_AGE_FRAMES = 2
SPEED_MPS = 0.8
GOP_FRAMES = 25

radio = tilecast.carrier(bandwidth_mhz=20, antennas=16, max_power_w=20, convention="linear")
cell, air = venue_cell("street", radio, users=6, levels=[2])
ids = ["ann", "bo", "cy", "di", "ed", "flo"]
viewers = [
    {**headset, "id": user, "min_quality": 1, "viewport": {"yaw_deg": 15 * row, "pitch_deg": 0}}
    for row, (user, headset) in enumerate(zip(ids, cell["users"], strict=True))
]
receivers = Receivers({**cell, "users": viewers}, {})
events = {10: {"ann": {"viewport": {"yaw_deg": -40}}}, 30: {"bo": None}, 35: {"flo": viewers[5]}}

link = tilecast.LinkAdaptation(target_bler=0.01, csi_age_frames=CSI_AGE_FRAMES, predict=True)
scenario = {**cell, "users": viewers[:5]}
timing = {"gop_s": GOP_FRAMES * FRAME_S, "lead_s": 0.1, "answer_ms": math.inf, "real_time": False}
with (
    tilecast.Client(sys.argv[1]) if len(sys.argv) > 1 else tilecast.Local() as engine,
    tilecast.EdgeLoop(engine, "edge-loop-example", scenario, link, **timing) as loop,
):
    for gop in range(4):
        power_w = 0.0
        decoded = []
        late = set()
        for frame in range(gop * GOP_FRAMES, (gop + 1) * GOP_FRAMES):
            loop.update(users=events.get(frame))
            sent = loop.frame(air.at(SPEED_MPS * FRAME_S * (frame - CSI_AGE_FRAMES)), ids)
            acks = receivers.acks(sent, air.at(SPEED_MPS * FRAME_S * frame))
            loop.report(acks)

            power_w += sent.schedule.power_w / GOP_FRAMES
            decoded += [is_decoded for _, _, is_decoded in acks]
            late |= {(user, segment.frame) for segment in sent.expired for user in segment.users}
        print(
            f"GOP {gop}: {' '.join(user.id for user in sent.plan.users)}; {power_w * 1e3:.1f} mW, "
            f"{decoded.count(False)} of {len(decoded)} blocks lost, {len(late)} viewers' frames late"
        )
    engine.delete_cell("edge-loop-example")
