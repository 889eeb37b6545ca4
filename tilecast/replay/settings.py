"""How a replay is run. Most fields are flags of `tilecast replay`, whose --help loads this file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tilecast._client.wire import FrameOptions
    from tilecast.synthetic import MultipathChannel
    from tilecast.video import Video

GOP_S = 1.0
LEAD_S = 0.2
OPEN_LOOP_FRAME_S = 0.1
SPEED_MPS = 1.0
DELAY_SPREAD_NS = 100.0
CARRIER_GHZ = 3.5


@dataclass(frozen=True, kw_only=True)
class Settings:
    """With `csi_delay_ms` the loop is closed: blocks are decoded on the true channel, and lost bytes sent again."""

    seconds: float | None = None
    frame_s: float | None = None
    gop_s: float | None = None
    lead_s: float | None = None
    margin_deg: float | None = None
    predict: bool = False
    # The service forecasts a typical turn, but it is the long turns that miss. Overshooting a short one costs only the
    # tiles beyond its end, so it pays to overstate the speed.
    rate_gain: float = 3.0
    video: "Video | None" = None
    options: "FrameOptions" = field(default_factory=dict)  # type: ignore[assignment]

    seed: int = 0
    multipath: "MultipathChannel | None" = None
    speed_mps: Sequence[float] | None = None
    delay_spread_ns: float | None = None
    carrier_ghz: float | None = None

    csi_delay_ms: float | None = None
    csi_step_ms: float = 5.0
    csi_noise_db: float = -20.0
    predict_csi: bool = False
    no_link_adaptation: bool = False
    target_bler: float = 0.01
    deadline_ms: float = 100.0
    answer_ms: float | None = None
