"""A plan, and the answers that describe stored cells."""

from schemas.base import AnswerModel, Int64, Status
from schemas.methods import SelectionMethod
from schemas.scenario import Scenario


class PlannedUser(AnswerModel):
    """What one user plays."""

    id: str
    """The user's id."""
    quality: int
    """The level played."""
    tiles: list[int]
    """The tiles that it is sent, ascending."""


class Message(AnswerModel):
    """Tiles that the same users look at, at one level: the paper's (S, l)."""

    audience: list[str]
    """All who look at these tiles."""
    tiles: list[int]
    """The tiles, ascending."""
    level: int
    """The level at which they are sent."""
    users: list[str]
    """Those who take them at this level."""
    rate_bps: float
    """The rate of all these tiles, in bit/s."""
    stream: int
    """Index in `streams` of the stream that carries it."""


class Stream(AnswerModel):
    """What the radio sends: one or more messages, on one beam for each subcarrier."""

    users: list[str]
    """Those who must decode all of it."""
    rate_bps: float
    """The sum of its messages' rates, and of the background's if it carries that, in bit/s."""
    background: bool
    """It carries the video's background too."""
    group: int | None
    """With two or more users, a small integer to bind a G-RNTI to, and otherwise null. It is kept from one revision to
    the next while most of its users stay."""


class Plan(AnswerModel):
    """Which tiles go to whom, at which level, in which stream."""

    cell: str | None
    """The cell's name. Null in a one-shot answer."""
    revision: Int64 | None
    """Rises with each accepted PUT or PATCH, and never repeats for a name. Null in a one-shot answer."""
    method: SelectionMethod
    """The selection method."""
    status: Status
    """`degraded`: even `min_quality` does not fit the budget or the top MCS."""
    reason: str | None
    """Why it is degraded, or why someone plays a lower level than wanted, in words. Otherwise null."""
    timed_out: bool
    """The time limit cut the search short."""
    users: list[PlannedUser]
    """The scenario's users, in order."""
    messages: list[Message]
    """Each user gets each of its tiles from exactly one message."""
    streams: list[Stream]
    """Stream numbers hold within one revision."""
    regrouped: list[str]
    """The users of the revision before whose set of groups has changed: those who need RRC signalling."""
    transcoding_power_w: float
    """Power that the headsets spend on transcoding, in W, unweighted."""
    expected_power_w: float
    """Mean transmit power of frame method `fast` over the samples, in W."""
    expected_occupancy: float | None
    """With `nr`, the mean `occupancy` over the samples. Otherwise null."""
    expected_consumed_w: float | None
    """With `radio.consumption`, the mean `consumed_w` over the samples, in W. Otherwise null."""
    planned_gains: list[float] | None
    """For each user, the mean power gain of the channels that the plan was made for, path loss included."""
    warnings: list[str]
    """Sentences about input that is valid, but probably not what was meant."""
    solve_ms: float
    """Time spent on planning, in ms."""


class Cell(AnswerModel):
    """A stored cell."""

    scenario: Scenario
    """The last accepted scenario. It can be PUT back as it is."""
    plan: Plan
    """Its plan."""


class CellSummary(AnswerModel):
    """One line of the list of cells."""

    cell: str
    """The cell's name."""
    revision: Int64
    """Its current revision."""
    users: int
    """How many users it has."""


class CellList(AnswerModel):
    """One page of stored cells."""

    cells: list[CellSummary]
    """In order of name."""
    next: str | None
    """The `after` of the next page. Null on the last."""
