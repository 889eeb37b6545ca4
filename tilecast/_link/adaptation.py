"""The state that a closed loop keeps for each user, so that the service need keep none."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tilecast._link.prediction import Tracker

# A few antennas' channels are kept for each frame of age, and CSI this old steers no beam.
MAX_AGE_FRAMES = 100
MAX_MARGIN_DB = 60
# What a frame that is wholly lost adds. The margin swings by this much once settled, so it costs half of it in power.
STEP_DB = 0.2
# How many times larger the steps get while the recent error rate is far from the target. More settles sooner.
MAX_SPEEDUP = 5.0
# The share of its margin that a user keeps over a frame in which it is sent nothing.
IDLE_DECAY = 0.97


class _OuterLoop:
    """Outer-loop link adaptation: steps up for a loss and down for a success, in the ratio that meets the target.

    A frame's blocks see one channel and tend to fail together, so a frame is one step, however many blocks it has.
    """

    def __init__(self, target_bler: float, min_margin_db: float, max_margin_db: float) -> None:
        self._target = target_bler
        self._min_db = min_margin_db
        self._max_db = max_margin_db
        self._start_db = min(max(0.0, min_margin_db), max_margin_db)
        self.margin_db = self._start_db
        # A new user's margin is a guess, so its first steps are the largest.
        self._recent_bler = MAX_SPEEDUP * target_bler
        self._last_working = (self.margin_db, self._recent_bler)
        self._in_outage = False

    def update(self, lost: float) -> None:
        """Take the share of a frame's blocks that were lost."""
        if lost == 1 and self.margin_db >= self._max_db:
            self._in_outage = True
            return
        if self._in_outage:
            # No margin cured those losses, so they say nothing of the margin that the link needs now.
            self.margin_db, self._recent_bler = self._last_working
            self._in_outage = False
        excess = lost - self._target
        ratio = self._recent_bler / self._target
        speedup = ratio if ratio >= 1 or excess > 0 else 1 / max(ratio, 1 / MAX_SPEEDUP)
        step_db = STEP_DB * min(max(speedup, 1), MAX_SPEEDUP) * excess
        self.margin_db = min(max(self.margin_db + step_db, self._min_db), self._max_db)
        self._recent_bler += self._target * (lost - self._recent_bler)
        if lost < 1:
            self._last_working = (self.margin_db, self._recent_bler)

    def idle(self) -> None:
        """Let a raised margin fall. It may be why the user is shed, and a shed user has no acknowledgements."""
        if self.margin_db > self._start_db:
            self.margin_db = self._start_db + IDLE_DECAY * (self.margin_db - self._start_db)


class LinkAdaptation:
    """Predicts each user's channel, measures its CSI error, and keeps its margin by its acknowledgements.

        link = tilecast.LinkAdaptation(csi_age_frames=2, predict=True)
        schedule = client.schedule(cell, **link.frame_fields(csi, users))
        link.report(acks)

    Keep one for each cell, and call both methods once a frame. `EdgeLoop` does that for you.

    target_bler: the share of blocks that each user may lose.
    csi_age_frames: the time from measuring a channel to sending on it. It may be a fraction, or 0 for fresh CSI.
    min_margin_db, max_margin_db: the range of a margin, which starts at 0 dB or the nearest value within it.
    """

    def __init__(
        self,
        target_bler: float = 0.01,
        csi_age_frames: float = 1,
        *,
        predict: bool = False,
        min_margin_db: float = -3.0,
        max_margin_db: float = 10.0,
    ) -> None:
        if not (_is_number(target_bler) and 0 < target_bler < 1):
            raise ValueError(f"target_bler is a share above 0 and below 1, such as 0.01 for 1%, not {target_bler!r}")
        age_frames = between("csi_age_frames", csi_age_frames, 0, MAX_AGE_FRAMES)
        max_margin_db = between("max_margin_db", max_margin_db, -MAX_MARGIN_DB, MAX_MARGIN_DB)
        min_margin_db = between("min_margin_db", min_margin_db, -MAX_MARGIN_DB, max_margin_db)
        self._tuning = (float(target_bler), min_margin_db, max_margin_db)
        self._predict = bool(predict)
        self._tracker = Tracker(age_frames, self._predict) if age_frames else None
        self._loops: dict[str, _OuterLoop] = {}
        self._errors_db: dict[str, float | None] = {}

    def frame_fields(self, csi: ArrayLike, users: Sequence[str | int]) -> dict[str, Any]:
        """Take a frame's CSI, and return its `users`, `snr_margin_db` and `csi_error_db`, as lists in one order.

        csi: (subcarrier, user, [receive antenna,] antenna), in either convention, with or without the path loss. It is
        0 on subcarriers that were not sounded.
        users: the ids along its user axis. A new id starts afresh, and one that is left out is forgotten.

        With `predict`, the fields also hold `csi` as it is expected `csi_age_frames` later, and the errors are that
        forecast's. An error is None for fresh CSI, and until the user has been sounded for that long.
        """
        ids = checked_ids(users)
        channels = checked_channels(csi, len(ids))
        self._loops = {user: self._loops.get(user) or _OuterLoop(*self._tuning) for user in ids}
        errors_db: list[float | None] = [None] * len(ids)
        if self._tracker and channels.size:
            ahead, errors_db = self._tracker.step(channels.reshape(*channels.shape[:2], -1), ids)
            channels = ahead.reshape(channels.shape)
        self._errors_db = dict(zip(ids, errors_db, strict=True))
        margins_db = [loop.margin_db for loop in self._loops.values()]
        fields = {"users": ids, "snr_margin_db": margins_db, "csi_error_db": errors_db}
        return {**fields, "csi": channels} if self._predict else fields

    def report(self, acks: Iterable[tuple[str | int, bool | None]]) -> None:
        """Take a frame's acknowledgements: (user id, decoded) for each block and each of its users.

        None says that the block was sent and its fate is unknown. Those of a user who has left are ignored.
        """
        counts = Counter[tuple[str, bool | None]]()
        for ack in acks:
            if not (isinstance(ack, tuple | list) and len(ack) == 2 and ack[1] in (True, False, None)):
                raise ValueError(f"acks holds a pair (user id, True, False or None) for each block, not {ack!r:.60}")
            counts[str(ack[0]), ack[1]] += 1
        for user, loop in self._loops.items():
            if heard := counts[user, True] + counts[user, False]:
                loop.update(counts[user, False] / heard)
            elif not counts[user, None]:
                loop.idle()

    def user_fields(self, user: str | int, headroom_db: float = 0.0) -> dict[str, float]:
        """Return what is known of a user's `snr_margin_db` and `csi_error_db`, for its entry in the next scenario.

        The margin is never negative here: a plan should not count on what a user can spare beside its present streams.
        `headroom_db` comes on top of it, and makes the plan leave room for worse frames and for retransmissions.
        """
        headroom_db = between("headroom_db", headroom_db, 0, MAX_MARGIN_DB)
        if (loop := self._loops.get(str(user))) is None:
            return {}
        fields = {"snr_margin_db": max(loop.margin_db, 0.0) + headroom_db, "csi_error_db": self._errors_db[str(user)]}
        return {name: value for name, value in fields.items() if value is not None}

    def scenario(self, scenario: Mapping[str, Any], headroom_db: float = 0.0) -> dict[str, Any]:
        """Return a copy of the scenario in which each user has its `user_fields`, for the next PUT."""
        users = [{**user, **self.user_fields(user["id"], headroom_db)} for user in scenario["users"]]
        return {**scenario, "users": users}


def _is_number(value: object) -> bool:
    return isinstance(value, Real)


def between(name: str, value: float, least: float, most: float) -> float:
    if not (_is_number(value) and least <= value <= most):
        raise ValueError(f"{name} is a number from {least:g} to {most:g}, not {value!r}")
    return float(value)


def checked_ids(users: Sequence[str | int]) -> list[str]:
    if isinstance(users, str | set | frozenset):
        raise ValueError("users is a list of ids, in the order of the CSI's user axis")
    ids = [str(user) for user in users]
    if repeated := [user for user, count in Counter(ids).items() if count > 1]:
        raise ValueError(f"users has {repeated[0]!r} twice; give each row of the CSI its own id")
    return ids


def checked_channels(csi: ArrayLike, users: int) -> NDArray[Any]:
    channels = np.asarray(csi)
    if channels.dtype.kind not in "iufc":
        raise ValueError(f"csi is an array of numbers, not of {channels.dtype}")
    if channels.ndim not in (3, 4) or channels.shape[1] != users:
        raise ValueError(
            f"csi has shape {channels.shape}, not (subcarriers, {users} users, [receive antennas,] antennas)"
        )
    channels = np.ascontiguousarray(channels, np.complex64 if channels.dtype.char in "fF" else np.complex128)
    if not (np.isfinite(np.vdot(channels, channels)) or np.isfinite(channels).all()):
        raise ValueError("csi holds NaN or infinity; write 0 where there is no estimate")
    return channels
