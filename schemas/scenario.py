"""A scenario: the radio, the video and the viewers of one cell."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from schemas.base import (
    HUGE,
    LONGEST_LIST,
    TINY,
    Convention,
    Count,
    CsiErrorDb,
    MarginDb,
    RequestModel,
    TimeLimit,
    UserId,
    UserIds,
    Whole,
    refuse,
    refuse_repeats,
    whole,
)
from schemas.methods import SelectionMethod
from schemas.radio import NEEDS_NR, Radio, table_needs_nr
from schemas.tensor import Tensor
from schemas.video import Video


def _all_whole(values: Any) -> object:
    # One look at the whole list: a validator for each tile would take longer than planning.
    return [whole(value) for value in values] if type(values) is list and float in map(type, values) else values


Tiles = Annotated[list[Annotated[int, Field(ge=0, le=2**31 - 1)]], Field(fail_fast=True), BeforeValidator(_all_whole)]


class Viewport(RequestModel):
    """Where a user looks. It stands for every tile that the view and its margin touch."""

    yaw_deg: float
    """Degrees right of the picture's centre. Any value wraps."""
    pitch_deg: float = Field(ge=-90, le=90)
    """Degrees above the horizon."""
    roll_deg: float = 0
    """Degrees clockwise, as the wearer sees it."""
    width_deg: float = Field(100, gt=0, le=360)
    """Horizontal field of view, in degrees."""
    height_deg: float = Field(100, gt=0, le=360)
    """Vertical field of view, in degrees."""
    margin_deg: float = Field(15, ge=0, le=360)
    """Degrees added on each of the four sides, for head movement."""
    projection: Literal["sphere", "flat"] = "sphere"
    """`sphere`: the pinhole view, under 180° each way with its margins. `flat`: the paper's rectangle on the picture,
    which ignores roll and misses visible tiles away from the horizon."""
    yaw_rate_dps: float = Field(0, ge=-1e4, le=1e4)
    """The head's speed to the right, in degrees per second."""
    pitch_rate_dps: float = Field(0, ge=-1e4, le=1e4)
    """The head's speed upwards, in degrees per second."""
    horizon_s: float | None = Field(None, ge=0, le=3600)
    """How long the plan must last, in s. The tiles cover the head's likely path over this time. A speed needs it."""

    @model_validator(mode="after")
    def _is_a_pinhole_view(self) -> Self:
        for field, angle in (("width_deg", self.width_deg), ("height_deg", self.height_deg)):
            total = angle + 2 * self.margin_deg
            if self.projection == "sphere" and total >= 180:
                raise refuse(f"{field} + 2 × margin_deg is {total:g}°, but a view must be under 180°", field)
        return self


class User(RequestModel):
    """One headset. Give exactly one of `tiles` and `viewport`."""

    id: UserId
    """Unique in the cell. An integer is read as its decimal string."""
    quality: Count
    """The level wanted, from 1."""
    tiles: Tiles | None = None
    """The tiles that the user needs. It may be empty."""
    viewport: Viewport | None = None
    """Where the user looks."""
    gain: float = Field(1.0, ge=TINY, le=HUGE)
    """Large-scale power gain, β, linear (not dB). The plan needs it even when frames have `includes_gain`."""
    transcode_w: float | None = Field(None, ge=0, le=HUGE)
    """Power to lower one tile by one level, in W. Absent: the headset cannot transcode."""
    min_quality: Count | None = None
    """The lowest level that the plan may give in order to fit the budget and the top MCS. Absent: `quality`."""
    priority: float = Field(0.0, ge=-HUGE, le=HUGE)
    """The plan lowers the lowest priority first, and raises the highest first. `shed` admits the highest first."""
    snr_margin_db: MarginDb = 0.0
    """Extra margin for this user, in dB, such as a link-adaptation offset."""
    csi_error_db: CsiErrorDb | None = None
    """The error of this user's CSI at the time of sending, over its channel's mean power, in dB: −15 is 3%."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.tiles is None) == (self.viewport is None):
            raise refuse("give exactly one of `tiles` and `viewport`, and leave the other out or null")
        if self.min_quality is not None and self.min_quality > self.quality:
            raise refuse(f"level {self.min_quality} is above the user's quality, {self.quality}", "min_quality")
        return self


class Selection(RequestModel):
    """How to choose the level at which each user takes each of its tiles."""

    method: SelectionMethod = "fast"
    """`fast`: local search on the real objective. `none`: no transcoding. `highest`: the paper's Baseline 3.
    `exhaustive`: its Problem 7, refused when too large. `dc`: its Algorithm 3."""
    weight: float = Field(1, ge=0, le=HUGE)
    """α: what one watt of transcoding counts for, in watts sent."""
    samples: Count | None = None
    """Rayleigh draws for the expected power. Absent: chosen from the cell's size."""
    seed: Annotated[int, Field(ge=0, le=2**64 - 1), Whole] = 0
    """Seed of the draws."""
    csi: Tensor | None = None
    """The cell's own channels, used in place of the draws: (frame, subcarrier, user, antenna), with receive_antenna
    before antenna if there are several."""
    users: UserIds | None = None
    """Ids along the user axis of `csi`. Others' rows are skipped, and a user with no row gets Rayleigh draws. Absent:
    the scenario's users, in order."""
    convention: Convention | None = None
    """Of `csi`. It may be left out, since conjugating every channel changes no plan."""
    includes_gain: bool | None = None
    """True: `csi` already holds the path loss. Absent: false, but CSI that plainly holds the path loss is refused."""
    regroup_gain: float | None = Field(None, ge=0, le=1)
    """The next plan moves viewers between groups only if that serves more of them, or saves this share of the cost.
    It needs `nr`. Absent: 0.05."""
    time_limit_ms: TimeLimit | None = None
    """At this limit, in ms, the best plan so far is returned. Absent: the server's default."""


class Scenario(RequestModel):
    """All that the slow timescale knows of a cell."""

    radio: Radio
    """The air interface."""
    video: Video
    """The tile grid and its rates."""
    users: list[User] = Field(max_length=LONGEST_LIST)
    """The viewers. It may be empty."""
    grouping: Literal["merged", "paper", "unicast", "broadcast"] = "merged"
    """`merged`: messages share streams. `paper`: one stream for each message. `unicast`: one for each user.
    `broadcast`: one for each level that is played, with all its viewers' tiles."""
    selection: Selection = Field(default_factory=Selection)
    """How levels are chosen."""
    objective: Literal["radiated", "consumed", "resources"] = "radiated"
    """What plans and frames minimise. `radiated`: `power_w`. `consumed`: `consumed_w`, which needs
    `radio.consumption`. `resources`: `occupancy`, in the earliest slots. The last two need `nr` and `max_power_w`."""
    overload: Literal["share", "shed", "fill"] | None = None
    """What a frame does when not everything fits. `shed`: leave users out, and serve the others in full. `fill`, with
    `nr`: the same, and give what is left to those who did not fit. `share`: cut all streams by one factor. Absent:
    `shed` under the objective `radiated`, else `fill`."""

    @field_validator("users")
    @classmethod
    def _ids_are_unique(cls, users: list[User]) -> list[User]:
        refuse_repeats((user.id for user in users), "id")
        return users

    @model_validator(mode="after")
    def _users_fit_the_video(self) -> Self:
        levels, tiles = len(self.video.tile_rates_bps), self.video.columns * self.video.rows
        for index, user in enumerate(self.users):
            if user.quality > levels:
                raise refuse(f"level {user.quality}, but the video has {levels}", "users", index, "quality")
            if user.tiles and (highest := max(user.tiles)) >= tiles:
                detail = f"tile {highest}, but the video's tiles are numbered from 0 to {tiles - 1}"
                raise refuse(detail, "users", index, "tiles", user.tiles.index(highest))
        return self

    @model_validator(mode="after")
    def _objective_fits_the_radio(self) -> Self:
        if self.objective == "radiated":
            return self
        if self.radio.nr is None:
            raise refuse(NEEDS_NR, "objective")
        if self.objective == "consumed" and self.radio.consumption is None:
            detail = "the objective `consumed` needs this: give `sleep_w`, `antenna_w` and `efficiency`"
            raise refuse(detail, "radio", "consumption")
        if self.radio.max_power_w is None:
            raise refuse(f"the objective `{self.objective}` needs the radio's budget, in W", "radio", "max_power_w")
        return self

    @model_validator(mode="after")
    def _needs_no_nr(self) -> Self:
        if self.radio.nr is not None:
            return self
        if self.overload == "fill":
            raise refuse(NEEDS_NR, "overload")
        if self.selection.regroup_gain is not None:
            raise refuse(NEEDS_NR, "selection", "regroup_gain")
        if self.radio.mcs_table:
            for index, user in enumerate(self.users):
                if user.csi_error_db is not None:
                    raise refuse(table_needs_nr("a CSI error"), "users", index, "csi_error_db")
        return self
