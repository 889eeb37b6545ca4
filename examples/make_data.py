"""Write channels.npy, heads.csv and segments.json beside this file. All are made up, and fit cell.yaml."""

import json
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
FRAMES, SUBCARRIERS, USERS, ANTENNAS = 3, 51, 4, 8
rng = np.random.default_rng(0)

# Rayleigh fading with a mean |h|² of 1: the scenario's gains add the path loss.
fading = rng.standard_normal((FRAMES, SUBCARRIERS, USERS, ANTENNAS, 2)) @ [1, 1j] / np.sqrt(2)
np.save(HERE / "channels.npy", fading.astype(np.complex64))

# Five seconds of heads that sway. The first four are the viewers of cell.yaml, and all six those of venue.yaml.
rows = ["user,time_s,yaw_deg,pitch_deg"]
for user, (yaw, pitch) in enumerate([(-70, 5), (-30, -10), (60, 10), (80, -5), (10, 0), (-5, 15)], 1):
    for time_s in np.arange(50) / 10:
        sway = np.sin(time_s * (0.5 + 0.15 * user))
        rows.append(f"u{user},{time_s:.1f},{yaw + 25 * sway:.1f},{pitch + 5 * sway:.1f}")
(HERE / "heads.csv").write_text("\n".join(rows) + "\n")

# Three segments of an 8 × 5 encoding at four levels. The sky's tiles are light, and the horizon's heavy.
detail = np.repeat([0.2, 1.4, 2.2, 0.9, 0.3], 8) * rng.lognormal(0, 0.3, (3, 1, 40))
size_bytes = (detail * np.array([18e3, 27e3, 40e3, 60e3])[:, None]).astype(int).tolist()
encoding = {"columns": 8, "rows": 5, "segment_s": 1, "size_bytes": size_bytes}
(HERE / "segments.json").write_text(json.dumps(encoding) + "\n")
