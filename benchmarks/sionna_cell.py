"""Write an NR cell and its TR 38.901 channels, as `tilecast capacity` and `tilecast replay` read them.

    python benchmarks/sionna_cell.py street|hall FOLDER [--users 58] [--levels 2 3 4] [--seed 1] [--step-ms 100]
        [--resource-blocks 51] [--receive-antennas 1]

It writes FOLDER/cell.json and FOLDER/channels.npy. It needs Sionna 2 (`pip install sionna-no-rt`), and not Tilecast.
The channels are (snapshot, resource block, user, antenna), with y = hᵀw s and the path loss in them. Two receive
antennas add an axis before the last.
"""

import argparse
import json
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy import config
from sionna.phy.channel import gen_single_sector_topology
from sionna.phy.channel.tr38901 import InH, PanelArray, UMi

CARRIER_HZ = 3.5e9
RESOURCE_BLOCK_HZ = 360e3
SPEED_MPS = 1.0
PANEL_ROWS = 2
PANEL_COLUMNS = 8
# A TDD carrier at 30 kHz, and a noise figure of 7 dB.
RADIO: dict[str, Any] = {
    "antennas": 2 * PANEL_ROWS * PANEL_COLUMNS,
    "slots": 14,
    "layers": 8,
    "noise_w": 7.2e-15,
    "convention": "linear",
    "mcs_table": "qam256",
}
VIDEO = {"columns": 30, "rows": 15, "tile_rates_bps": [40_000, 80_000, 140_000, 220_000]}
CSI_ERROR_DB = -20
# For each 51 resource blocks, which are 20 MHz.
MAX_POWER_W = {"street": 20, "hall": 0.25}
# The hall's audience stands in a square, whose centre is this far from the panel.
HALL_SIDE_M = 10
HALL_DISTANCE_M = 15
PANEL_HEIGHT_M = 3
HEAD_HEIGHT_M = 1


def street(users: int, panel: Any, headset: Any) -> Any:
    """Drop users outdoors all over one sector of an urban micro cell."""
    model = UMi(carrier_frequency=CARRIER_HZ, o2i_model="low", ut_array=headset, bs_array=panel, direction="downlink")
    speeds = {"min_ut_velocity": SPEED_MPS, "max_ut_velocity": SPEED_MPS}
    model.set_topology(*gen_single_sector_topology(1, users, "umi", indoor_probability=0.0, **speeds))
    return model


def hall(users: int, panel: Any, headset: Any) -> Any:
    """Drop users close together in an open office, in sight of the panel."""
    model = InH(carrier_frequency=CARRIER_HZ, ut_array=headset, bs_array=panel, direction="downlink")
    x, y, turn = torch.rand(3, 1, users, generator=torch.Generator().manual_seed(config.seed)) - 0.5
    flat = torch.zeros(1, users)
    heading = 2 * torch.pi * turn
    model.set_topology(
        ut_loc=torch.stack([HALL_DISTANCE_M + HALL_SIDE_M * x, HALL_SIDE_M * y, flat + HEAD_HEIGHT_M], -1),
        bs_loc=torch.tensor([[[0.0, 0.0, PANEL_HEIGHT_M]]]),
        ut_orientations=torch.stack([heading, flat, flat], -1),
        bs_orientations=torch.zeros(1, 1, 3),
        ut_velocities=SPEED_MPS * torch.stack([heading.cos(), heading.sin(), flat], -1),
        in_state=torch.ones(1, users, dtype=torch.bool),
        los=True,
    )
    return model


def channels(options: argparse.Namespace) -> NDArray[np.complex64]:
    """Return (snapshot, resource block, user, receive antenna, antenna)."""
    config.seed = options.seed
    panel = PanelArray(PANEL_ROWS, PANEL_COLUMNS, "dual", "cross", "38.901", CARRIER_HZ)
    polarisation = ("dual", "cross") if options.receive_antennas == 2 else ("single", "V")
    headset = PanelArray(1, 1, *polarisation, "omni", CARRIER_HZ)
    model = {"street": street, "hall": hall}[options.site](options.users, panel, headset)
    amplitudes, delays_s = (part.numpy() for part in model(options.snapshots, 1e3 / options.step_ms))
    frequencies_hz = RESOURCE_BLOCK_HZ * (np.arange(options.resource_blocks) - options.resource_blocks // 2)
    phasors = np.exp(-2j * np.pi * frequencies_hz[:, None, None] * delays_s[0, :, 0]).astype(np.complex64)
    return np.ascontiguousarray(np.einsum("krapt,nkp->tnkra", amplitudes[0, :, :, 0], phasors, optimize=True))


def scenario(options: argparse.Namespace, gains: list[float]) -> dict[str, Any]:
    pairs = zip(cycle(options.levels), gains)
    users = [{"quality": level, "gain": gain, "csi_error_db": CSI_ERROR_DB} for level, gain in pairs]
    radio = RADIO | {
        "subcarriers": options.resource_blocks,
        "receive_antennas": options.receive_antennas,
        "max_power_w": MAX_POWER_W[options.site] * options.resource_blocks / 51,
        "nr": {"max_rank": options.receive_antennas},
    }
    return {"radio": radio, "video": VIDEO, "users": users}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("site", choices=MAX_POWER_W)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--users", type=int, default=58)
    parser.add_argument("--levels", type=int, nargs="+", default=[2, 3, 4], help="that the users want, in turn")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--snapshots", type=int, default=24)
    parser.add_argument("--step-ms", type=float, default=100, help="between snapshots")
    parser.add_argument("--resource-blocks", type=int, default=51, help="273 for 100 MHz")
    parser.add_argument("--receive-antennas", type=int, choices=(1, 2), default=1)
    options = parser.parse_args()
    h = channels(options)
    options.folder.mkdir(parents=True, exist_ok=True)
    np.save(options.folder / "channels.npy", h if options.receive_antennas > 1 else h[:, :, :, 0])
    gains = np.mean(abs(h) ** 2, axis=(0, 1, 3, 4)).tolist()
    (options.folder / "cell.json").write_text(json.dumps(scenario(options, gains)))


if __name__ == "__main__":
    main()
