"""A scenario's `radio`, from the terms in which an NR carrier is configured."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any, NamedTuple

# TS 38.104 tables 5.3.2-1 and 5.3.2-2: resource blocks, by subcarrier spacing in kHz and bandwidth in MHz.
# fmt: off
RESOURCE_BLOCKS = {
    15: {3: 15, 5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242, 50: 270},
    30: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133, 60: 162, 70: 189, 80: 217,
         90: 245, 100: 273},
    60: {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65, 60: 79, 70: 93, 80: 107, 90: 121,
         100: 135},
    120: {50: 32, 100: 66, 200: 132, 400: 264},
}
# fmt: on
# TS 38.214 table 5.1.2.2.1-1, configuration 1: the size of a group, by the most resource blocks that it serves.
RBG_SIZES = {36: 2, 72: 4, 144: 8, 275: 16}
# TS 38.211 table 7.4.1.1.2-5: the ports of one DMRS symbol, by configuration type. A double symbol has twice as many.
DMRS_PORTS = {1: 4, 2: 6}
SUBCARRIERS_PER_RB = 12
SYMBOLS_PER_SLOT = 14
# TS 38.211 7.3.2.2: a control channel element is six RBs of one symbol.
RBS_PER_CCE = 6
CCES_PER_DCI = 2
MAX_BLOCKS_PER_SLOT = 16
THERMAL_NOISE_W_PER_HZ = 1.380649e-23 * 290


class EnergyModel(NamedTuple):
    """What a radio draws asleep, what its whole array adds when awake, and what radiating `rated_w` adds to that."""

    sleep_w: float
    array_w: float
    load_w: float
    rated_w: float | None  # None: the cell's own `max_power_w`.


ENERGY_MODELS = {
    # TR 38.864 5.1, set 1, in its relative units: micro sleep, and 40% and 60% of the way from there to full load.
    "tr38864-cat1": EnergyModel(55, 90, 135, None),
    "tr38864-cat2": EnergyModel(5.5, 10.6, 15.9, None),
    # Peschiera et al., arXiv 2505.15445: commercial radios of 32 and 64 antennas with micro-sleep, in watts.
    "measured-32": EnergyModel(597, 47.6, 465, 200),
    "measured-64": EnergyModel(712, 53.9, 526, 200),
}
# In that paper an amplifier's draw grows as this power of its output.
AMPLIFIER_EXPONENT = 0.75


def carrier(
    *,
    bandwidth_mhz: int,
    antennas: int,
    max_power_w: float | None = None,
    subcarrier_spacing_khz: int = 30,
    tdd_pattern: str = "DDDDDDDSUU",
    frame_ms: float = 10,
    control_symbols: int = 1,
    dmrs_type: int | None = None,
    dmrs_additional_position: int = 0,
    x_overhead: int = 0,
    noise_figure_db: float = 7,
    layers: int | None = None,
    receive_antennas: int = 1,
    max_rank: int = 1,
    mcs_table: str = "qam256",
    prg_size: int = 2,
    convention: str | None = None,
    energy_model: str | None = None,
) -> dict[str, Any]:
    """Return the `radio` of an NR carrier. What NR cannot signal raises a ValueError that names the argument.

    max_power_w: radiated in one slot, over all antennas. None is no budget.
    tdd_pattern: a letter for each slot, repeated through the frame. Only D slots carry video. FDD is "D".
    frame_ms: the time that one schedule covers, a whole number of patterns.
    control_symbols: the PDCCH's, at the start of a slot. The PDSCH takes the rest, and a DCI two CCEs.
    dmrs_type: 1 or 2; by default 1, or 2 for over 8 layers. The DMRS is a double symbol where its ports need one.
    dmrs_additional_position, x_overhead: RRC's `dmrs-AdditionalPosition` and `xOverhead`. RRC must signal pos0.
    noise_figure_db: the headsets'.
    layers: the most on one resource block; by default 4, or as many as there are antennas.
    convention: "linear" for y = hᵀx, as Sionna and MATLAB have it, or "hermitian" for y = hᴴx.
    energy_model: "tr38864-cat1", "tr38864-cat2", "measured-32" or "measured-64". It needs `max_power_w`.
    """
    _check("subcarrier_spacing_khz", subcarrier_spacing_khz, RESOURCE_BLOCKS)
    bandwidths = RESOURCE_BLOCKS[subcarrier_spacing_khz]
    _check("bandwidth_mhz", bandwidth_mhz, bandwidths, f"at {subcarrier_spacing_khz} kHz")
    resource_blocks = bandwidths[bandwidth_mhz]
    _check("antennas", antennas, range(1, 1025))
    layers = min(antennas, DMRS_PORTS[1]) if layers is None else layers
    _check("layers", layers, range(1, min(int(antennas), 2 * DMRS_PORTS[2]) + 1), f"with {antennas} antennas")
    _check("receive_antennas", receive_antennas, range(1, 5))
    ranks = range(1, int(min(2, layers, receive_antennas)) + 1)
    _check("max_rank", max_rank, ranks, f"with layers={layers} and receive_antennas={receive_antennas}")
    _check("mcs_table", mcs_table, ("qam64", "qam256"))
    _check_number("noise_figure_db", noise_figure_db, 0, 100)
    _check("control_symbols", control_symbols, (1, 2, 3))
    cces = resource_blocks // RBS_PER_CCE * control_symbols
    if cces < CCES_PER_DCI:
        raise ValueError(f"one symbol of {resource_blocks} RBs is too small for a DCI: raise control_symbols")
    rbg_size = next(size for most, size in RBG_SIZES.items() if resource_blocks <= most)
    _check("prg_size", prg_size, (2, 4) if rbg_size > 2 else (2,), f"on {resource_blocks} RBs")
    _check("x_overhead", x_overhead, (0, 6, 12, 18))
    dmrs_symbols = _dmrs_symbols(layers, dmrs_type, dmrs_additional_position, control_symbols)
    rb_hz = SUBCARRIERS_PER_RB * subcarrier_spacing_khz * 1e3
    radio: dict[str, Any] = {
        "antennas": int(antennas),
        "subcarriers": resource_blocks,
        "slots": _downlink_slots(tdd_pattern, frame_ms, subcarrier_spacing_khz),
        "layers": int(layers),
        "receive_antennas": int(receive_antennas),
        "noise_w": float(THERMAL_NOISE_W_PER_HZ * rb_hz * 10 ** (noise_figure_db / 10)),
        "mcs_table": mcs_table,
        "nr": {
            "frame_ms": float(frame_ms),
            "symbols": int(SYMBOLS_PER_SLOT - control_symbols),
            "dmrs_res": int(SUBCARRIERS_PER_RB * dmrs_symbols + x_overhead),
            "rbg_size": rbg_size,
            "prg_size": int(prg_size),
            "blocks_per_slot": int(min(cces // CCES_PER_DCI, MAX_BLOCKS_PER_SLOT)),
            "max_rank": int(max_rank),
        },
    }
    if max_power_w is not None:
        _check_number("max_power_w", max_power_w, 1e-12, 1e6)
        radio["max_power_w"] = float(max_power_w)
    if convention is not None:
        _check("convention", convention, ("linear", "hermitian"))
        radio["convention"] = convention
    if energy_model is not None:
        _check("energy_model", energy_model, ENERGY_MODELS)
        model = ENERGY_MODELS[energy_model]
        _check_number(f"with energy_model {energy_model!r}, max_power_w", max_power_w, 1e-6, model.rated_w or 1e6)
        radio["consumption"] = _consumption(model, radio["antennas"], radio["max_power_w"])
    return radio


def _downlink_slots(tdd_pattern: str, frame_ms: float, spacing_khz: int) -> int:
    pattern = "".join(tdd_pattern.upper().split()) if isinstance(tdd_pattern, str) else ""
    if "D" not in pattern or set(pattern) - set("DSFU"):
        raise ValueError(f"tdd_pattern must be D, S or U for each slot, such as 'DDDSU', not {tdd_pattern!r:.60}")
    period_ms = len(pattern) * 15 / spacing_khz
    # TS 38.213 11.1.
    if 20 % period_ms:
        raise ValueError(f"tdd_pattern lasts {period_ms:g} ms at {spacing_khz} kHz, but its period must divide 20 ms")
    _check_number("frame_ms", frame_ms, 0.1, 1e4)
    if frame_ms % period_ms:
        raise ValueError(f"frame_ms must be a multiple of the {period_ms:g} ms of tdd_pattern, not {frame_ms:g}")
    return round(frame_ms / period_ms) * pattern.count("D")


def _dmrs_symbols(layers: int, dmrs_type: int | None, additional_position: int, control_symbols: int) -> int:
    """Count the DMRS symbols of a PDSCH of mapping type A that ends with its slot: TS 38.211 7.4.1.1.2."""
    types = [kind for kind, ports in DMRS_PORTS.items() if layers <= 2 * ports]
    dmrs_type = types[0] if dmrs_type is None else dmrs_type
    _check("dmrs_type", dmrs_type, types, f"with {layers} layers")
    length = math.ceil(layers / DMRS_PORTS[dmrs_type])
    if length == 2:
        _check("dmrs_additional_position", additional_position, (0, 1), f"with the double symbol of {layers} layers")
    else:
        # Three control symbols push the first DMRS to symbol 3, which rules out pos3.
        positions = (0, 1, 2) if control_symbols == 3 else (0, 1, 2, 3)
        _check("dmrs_additional_position", additional_position, positions, f"with control_symbols={control_symbols}")
    return length * (1 + additional_position)


def _consumption(model: EnergyModel, antennas: int, max_power_w: float) -> dict[str, Any]:
    """Return `radio.consumption`. It is linear in the power, and meets the model at none and at `max_power_w`."""
    load_w = model.load_w * (max_power_w / (model.rated_w or max_power_w)) ** AMPLIFIER_EXPONENT
    # A relative unit is taken as a watt, or as the least power of ten at which the radio draws what it radiates.
    unit_w = 10 ** max(math.ceil(math.log10(max_power_w / load_w)), 0)
    # A quarter and a half of the array, each with both polarisations. The second starts at the middle antenna.
    widths = [antennas // parts for parts in (8, 4) if antennas % parts == 0]
    return {
        "sleep_w": unit_w * model.sleep_w,
        "antenna_w": unit_w * model.array_w / antennas,
        "efficiency": max_power_w / (unit_w * load_w),
        "antenna_sets": [[first + step for first in (0, antennas // 2) for step in range(width)] for width in widths],
    }


def _check(name: str, value: object, allowed: Collection[object], condition: str = "") -> None:
    if not isinstance(value, bool) and isinstance(value, str | Real) and value in allowed:
        return
    choices = [repr(choice) for choice in allowed]
    if isinstance(allowed, range) and len(choices) > 2:
        wanted = f"a whole number from {choices[0]} to {choices[-1]}"
    else:
        wanted = " or ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))
    raise ValueError(f"{name} must be {wanted} {condition}".rstrip() + f", not {value!r:.60}")


def _check_number(name: str, value: object, least: float, most: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise ValueError(f"{name} must be a number from {least:g} to {most:g}, not {value!r:.60}")
