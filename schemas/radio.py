"""A scenario's `radio`: the base station's air interface."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.base import HUGE, TINY, Convention, Count, Index, RequestModel, ShortList, Watts, Whole, refuse

MAX_LAYERS = 64
# TS 38.211: the DMRS ports of configuration type 2, and the widest carrier.
MAX_NR_LAYERS = 12
MAX_RESOURCE_BLOCKS = 275
SUBCARRIERS_PER_RB = 12
SYMBOLS_PER_SLOT = 14
# TS 38.214 table 5.1.2.2.1-1: (the most resource blocks, the size of a group in configurations 1 and 2).
_RBG_SIZES = ((36, (2, 4)), (72, (4, 8)), (144, (8, 16)), (MAX_RESOURCE_BLOCKS, (16,)))
# TS 38.211 7.3.2.2: a control channel element is six RBs of one symbol, in a region of up to three symbols.
_RBS_PER_CCE = 6
_MAX_CONTROL_SYMBOLS = 3
_MAX_DEFAULT_BLOCKS = 16
# One DMRS symbol holds this many ports. More take two symbols.
_PORTS_IN_A_SYMBOL = 4

NEEDS_NR = 'this needs NR: add `"nr": {}` and an `mcs_table` to the radio, or leave this out'


class Nr(RequestModel):
    """Schedule transport blocks that an NR cell can send. A subcarrier is then a resource block (RB)."""

    frame_ms: float = Field(10, ge=1e-3, le=1e6)
    """The frame's length, in ms. A stream must get rate_bps × frame_ms / 1000 bits in each frame."""
    symbols: Annotated[int, Field(ge=1, le=14), Whole] = 13
    """PDSCH symbols in a slot."""
    dmrs_res: Annotated[int, Field(ge=0, le=14 * SUBCARRIERS_PER_RB), Whole] | None = None
    """Resource elements of one RB and slot that carry no data. Absent: 12 up to 4 layers, else 24."""
    rbg_size: Annotated[int, Field(ge=2, le=MAX_RESOURCE_BLOCKS + 1), Whole] | None = None
    """RBs in a group, counted from RB 0. Absent: 2, 4, 8 or 16, for up to 36, 72, 144 or 275 RBs."""
    prg_size: Annotated[Literal[2, 4], Whole] = 2
    """RBs that share a beam and a power. It must divide `rbg_size`."""
    blocks_per_slot: Count | None = None
    """The transport blocks that the control channel can announce in one slot. Absent: one for each CCE, up to 16."""
    groups_per_user: Count = 1
    """The most streams of two or more users that a plan gives one user: its G-RNTIs. 1 is NR's baseline."""
    mcs_sinr_db: Annotated[list[Annotated[float, Field(ge=-100, le=100)]], Field(max_length=32)] | None = None
    """For each MCS index, the effective SINR that it needs, in dB. Absent: that for 1% block errors."""
    max_rank: Annotated[Literal[1, 2], Whole] = 1
    """The most layers in one block. It is at most `receive_antennas` and `layers`."""
    max_rb_power_w: Watts | None = None
    """The most on one RB in a slot, over all layers, in W. Absent: no limit under the objective `radiated`, and
    otherwise `max_power_w` over the RBs."""
    max_antenna_power_w: Watts | None = None
    """The most from one antenna in a slot, over all RBs, in W. Absent: no limit under the objective `radiated`, and
    otherwise `max_power_w` over the antennas."""


class Consumption(RequestModel):
    """A slot draws sleep_w + antenna_w × the antennas that are on + its radiated power / efficiency."""

    sleep_w: float = Field(ge=0, le=HUGE)
    """What the radio draws in a slot in which it sends nothing, in W."""
    antenna_w: float = Field(ge=0, le=HUGE)
    """What each antenna that is on adds, in W."""
    efficiency: float = Field(ge=1e-9, le=1)
    """The power amplifiers' radiated watts for each watt drawn, as a fraction."""
    antenna_sets: list[Annotated[list[Index], Field(min_length=1), ShortList]] | None = Field(None, max_length=8)
    """Subsets of the antennas, numbered from 0, that the radio can run on. The whole array is always one."""


class Radio(RequestModel):
    """The base station's air interface."""

    antennas: Count
    """Transmit antennas, M."""
    subcarriers: Count
    """Units of scheduling, N. One may be a resource block, and with `nr` it is."""
    subcarrier_bandwidth_hz: float | None = Field(None, ge=1e-9, le=1e18)
    """Bandwidth of one subcarrier, B, in Hz. With an MCS table: its data symbols per second, after overhead.
    It is required, except with `nr`, which does not use it."""
    noise_w: float = Field(ge=TINY, le=HUGE)
    """Noise power on one subcarrier, σ², in W."""
    slots: Count = 1
    """Equal time slots in a frame. With `nr`: its downlink slots."""
    layers: Annotated[int, Field(ge=1, le=MAX_LAYERS), Whole] = 1
    """The most layers on one (subcarrier, slot). Streams that share one have no user in common."""
    max_power_w: float | None = Field(None, ge=TINY, le=HUGE)
    """Budget for a schedule's `power_w`, in W. With `nr` it holds in every slot. Absent: no budget."""
    snr_gap_db: float = Field(0, ge=0, le=200)
    """The code's distance from capacity, Γ, in dB."""
    mcs_table: Literal["qam64", "qam256"] | None = None
    """3GPP TS 38.214 table 5.1.3.1-1 or -2. Absent: rates are continuous."""
    nr: Nr | None = None
    """Schedule NR transport blocks. `{}` takes every default. It needs `mcs_table`."""
    convention: Convention | None = None
    """That of every frame which names none. `hermitian`: y = hᴴw s. `linear`: y = hᵀw s, as most estimators give it."""
    blocked: Annotated[list[Index], ShortList] | None = None
    """Subcarriers that other traffic holds, from 0. The plan counts on it. A frame's own `blocked` takes its place."""
    receive_antennas: Annotated[int, Field(ge=1, le=4), Whole] = 1
    """Antennas at each headset. With more than one, CSI has the axis `receive_antenna`. It needs `nr`."""
    evm: float | None = Field(None, ge=0, lt=1)
    """The transmitter's error vector magnitude, as a fraction. It needs `nr`. Absent: 0.035."""
    consumption: Consumption | None = None
    """What the radio draws at the wall. It needs `nr`."""

    @property
    def dmrs_res(self) -> int:
        """`nr.dmrs_res`, or its default."""
        if self.nr is not None and self.nr.dmrs_res is not None:
            return self.nr.dmrs_res
        return SUBCARRIERS_PER_RB * (1 if self.layers <= _PORTS_IN_A_SYMBOL else 2)

    @property
    def legal_rbg_sizes(self) -> tuple[int, ...]:
        """The sizes that NR can signal on this carrier."""
        return next((sizes for most, sizes in _RBG_SIZES if self.subcarriers <= most), _RBG_SIZES[-1][1])

    @property
    def rbg_size(self) -> int:
        """`nr.rbg_size`, or its default."""
        return (self.nr and self.nr.rbg_size) or self.legal_rbg_sizes[0]

    @property
    def cces(self) -> int:
        """The control channel elements in the symbols that the PDSCH leaves. A DCI takes at least one."""
        control_symbols = min(max(SYMBOLS_PER_SLOT - (self.nr or Nr()).symbols, 1), _MAX_CONTROL_SYMBOLS)
        return max(1, self.subcarriers // _RBS_PER_CCE * control_symbols)

    @property
    def blocks_per_slot(self) -> int:
        """`nr.blocks_per_slot`, or its default."""
        return (self.nr and self.nr.blocks_per_slot) or min(self.cces, _MAX_DEFAULT_BLOCKS)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.blocked and (highest := max(self.blocked)) >= self.subcarriers:
            raise refuse(no_such("subcarrier", highest, self.subcarriers), "blocked", self.blocked.index(highest))
        if self.nr is not None:
            self._check_nr(self.nr)
            self._check_antennas(self.nr)
            return self
        for name, plain in (("receive_antennas", 1), ("evm", None), ("consumption", None)):
            if getattr(self, name) != plain:
                raise refuse(NEEDS_NR, name)
        if self.subcarrier_bandwidth_hz is None:
            raise refuse("this field is required", "subcarrier_bandwidth_hz")
        if self.layers > 1 and self.mcs_table:
            raise refuse(table_needs_nr("`layers` over 1"), "mcs_table")
        return self

    def _check_antennas(self, nr: Nr) -> None:
        for name in ("receive_antennas", "layers"):
            if nr.max_rank > getattr(self, name):
                detail = f"a block of {nr.max_rank} layers needs `{name}` of {nr.max_rank} or more: raise that"
                raise refuse(detail, "nr", "max_rank")
        for index, antennas in enumerate((self.consumption and self.consumption.antenna_sets) or ()):
            where = "consumption", "antenna_sets", index
            if (highest := max(antennas)) >= self.antennas:
                raise refuse(no_such("antenna", highest, self.antennas), *where, antennas.index(highest))
            if len(set(antennas)) < len(antennas):
                raise refuse("name each antenna of a set once", *where)

    def _check_nr(self, nr: Nr) -> None:
        if self.mcs_table is None:
            raise refuse("`nr` needs an MCS table: give `qam64` or `qam256`", "mcs_table")
        if self.layers > MAX_NR_LAYERS:
            raise refuse(f"{self.layers} layers, but NR has {MAX_NR_LAYERS} DMRS ports: use that or fewer", "layers")
        if self.subcarriers > MAX_RESOURCE_BLOCKS:
            detail = (
                f"with `nr` a subcarrier is a resource block, and a carrier has at most {MAX_RESOURCE_BLOCKS}, not "
                f"{self.subcarriers}: give one channel for every {SUBCARRIERS_PER_RB} of the OFDM subcarriers"
            )
            raise refuse(detail, "subcarriers")
        if self.dmrs_res >= (elements := SUBCARRIERS_PER_RB * nr.symbols):
            detail = (
                f"an RB has {elements} resource elements in a slot (12 × `symbols`), and `dmrs_res` = {self.dmrs_res} "
                "leaves none for data: raise `symbols` or lower `dmrs_res`"
            )
            raise refuse(detail, "nr", "symbols" if nr.dmrs_res is None else "dmrs_res")
        if self.rbg_size % nr.prg_size:
            detail = (
                f"a group of {self.rbg_size} RBs (`rbg_size`) must hold whole precoding groups of {nr.prg_size} "
                f"(`prg_size`): make `rbg_size` a multiple of {nr.prg_size}"
            )
            raise refuse(detail, "nr", "rbg_size" if self.rbg_size % 2 else "prg_size")


def table_needs_nr(cause: str) -> str:
    return f'with {cause}, an MCS table needs `nr`: add `"nr": {{}}` to the radio, or leave `mcs_table` out'


def no_such(thing: str, number: int, count: int) -> str:
    return f"{thing} {number}, but the cell's are numbered from 0 to {count - 1}"
