"""A frame: the channels of one scheduling interval."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from schemas.base import (
    HUGE,
    Convention,
    CsiErrorDb,
    Index,
    Int64,
    MarginDb,
    Rate,
    RequestModel,
    ShortList,
    TimeLimit,
    UserIds,
    Whole,
    refuse,
)
from schemas.methods import FrameMethod
from schemas.scenario import Scenario
from schemas.tensor import Tensor

Axis = Literal["subcarrier", "user", "receive_antenna", "antenna"]

AXES: list[Axis] = ["subcarrier", "user", "antenna"]
ALL_AXES: list[Axis] = ["subcarrier", "user", "receive_antenna", "antenna"]

_LONGEST_RESUME = 2**16


def _plausible_resume(value: object) -> str | None:
    return value if isinstance(value, str) and len(value) <= _LONGEST_RESUME and value.isascii() else None


class Frame(RequestModel):
    """One frame's channel state. A stored cell's needs `users` or `revision`, so no one gets another's channel."""

    csi: Tensor
    """Channel coefficients (amplitudes, not powers). Axes of length one may be left out."""
    axes: list[Axis] | None = Field(None, min_length=3, max_length=4, json_schema_extra={"uniqueItems": True})
    """The tensor's axes, in any order. Absent: subcarrier, user, receive_antenna (if there are several), antenna."""
    users: UserIds | None = None
    """Ids along the user axis. Others' rows are ignored, and a missing user has a zero channel. Absent: the scenario's
    users, in order."""
    convention: Convention | None = None
    """`hermitian`: y = hᴴw s, as in the paper. `linear`: y = hᵀw s, as most estimators give it. Absent:
    `radio.convention`. With neither it is `hermitian`, but with `nr` complex CSI is then refused."""
    includes_gain: bool | None = None
    """True: the CSI already holds the path loss, and `gain` is not applied again. Absent: false, but CSI that plainly
    holds the path loss is refused."""
    method: FrameMethod = "fast"
    """`fast`, or another method for comparison. `proportional_fair`: a usual unicast scheduler, with `nr`. `sdr`: the
    paper's Algorithm 1. `asymptotic`: its Theorem 2. `dc`: its Algorithm 2. `mrt`: its Baselines 1 and 2. `sca`:
    successive convex approximation of each beam."""
    revision: Annotated[Int64, Field(ge=-(2**63), le=2**63 - 1), Whole] | None = None
    """The plan to use: the current one or the one before. Absent: the current one."""
    frame: Annotated[Int64, Field(ge=-(2**63), le=2**64 - 1), Whole] | None = None
    """Any 64-bit integer. It is echoed."""
    target_gap: float | None = Field(None, ge=0, le=HUGE)
    """`fast` goes on until `gap` is at most this (0.01 is 1%) or stops falling. Absent: one quick pass."""
    time_limit_ms: TimeLimit | None = None
    """At this limit, in ms, the best valid schedule so far is returned. Absent: the server's default."""
    snr_margin_db: Annotated[list[MarginDb | None], ShortList] | None = None
    """One margin for each user along the user axis, in dB, in place of the scenario's. Null keeps the scenario's."""
    csi_error_db: Annotated[list[CsiErrorDb | None], ShortList] | None = None
    """One CSI error for each user along the user axis, in dB, in place of the scenario's. Null keeps the scenario's."""
    rates_bps: Annotated[list[Rate | None], ShortList] | None = None
    """One rate for each of the plan's streams, in bit/s, in place of its own: 0 sends nothing, and null keeps the
    plan's. A stored cell's frame needs `revision` with it."""
    blocked: Annotated[list[Index], ShortList] | None = None
    """Subcarriers that other traffic holds, from 0, in place of `radio.blocked`. With `nr`, a resource block group that
    has one is not used."""
    resume: Annotated[str | None, BeforeValidator(_plausible_resume)] = None
    """The last schedule's `resume`, for the search to start from. One that is damaged or out of date is ignored."""

    @field_validator("axes")
    @classmethod
    def _each_axis_once(cls, axes: list[Axis] | None) -> list[Axis] | None:
        if axes is not None and (len(set(axes)) < len(axes) or not set(axes).issuperset(AXES)):
            raise refuse("name each of subcarrier, user and antenna once, and receive_antenna at most once")
        return axes


class OneShot(RequestModel):
    """A scenario and one frame of it, to plan and schedule without storing anything."""

    scenario: Scenario
    """The cell to plan."""
    frame: Frame
    """The frame to schedule. It has no `revision`."""
