"""Requests from plain values: the models' own rules, the server's limits, and what is valid but doubtful.

A stored scenario need only pass its model, so a rule that earlier releases lacked belongs here.
"""

import math
import re
from collections.abc import Iterator, Mapping
from typing import TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from schemas.base import CELL_NAME
from schemas.frame import Frame, OneShot
from schemas.problem import field_errors
from schemas.radio import SUBCARRIERS_PER_RB, Radio, no_such, table_needs_nr
from schemas.scenario import Scenario
from service.channels import Shape, frame_channel, sample_channels
from service.errors import ApiError, Fault, refusal, within
from service.path_loss import check_path_loss, mean_power
from service.schedule_answer import named
from service.settings import Settings, variable
from solvers.arrays import ComplexArray
from solvers.frame.mcs_tables import MCS_TABLES
from solvers.methods import FRAME_METHODS, SELECTION_METHODS, Method

Model = TypeVar("Model", bound=BaseModel)

_CELL_NAME = re.compile(CELL_NAME)
# The standard rounds its spectral efficiencies to four decimals, which moves Shannon's limit by up to this.
_ROUNDING_DB = 1e-3
# TS 38.214 5.1.3.2: the elements of the CDM groups without data (6 each in type 1, 4 in type 2) in up to four DMRS
# symbols, and `xOverhead`.
_DMRS_RES = {
    in_a_symbol * symbols + overhead
    for in_a_symbol in (4, 6, 8, SUBCARRIERS_PER_RB)
    for symbols in (1, 2, 3, 4)
    for overhead in (0, 6, 12, 18)
}
# TS 38.211 7.4.1.1.2: type 2 is the densest, with 6 ports in one symbol and 12 in two.
_DMRS_RES_PER_PORT = 2


def check_name(name: str) -> str:
    if not _CELL_NAME.fullmatch(name):
        detail = "a cell's name is a letter or digit, then up to 63 letters, digits and any of . _ : -"
        raise refusal("/cell", detail)
    return name


def read_frame(body: object) -> Frame:
    """Return a stored cell's frame."""
    frame = validate(Frame, body)
    if frame.users is None and frame.revision is None:
        detail = "give `users`, the ids along the CSI's user axis, or the `revision` of the plan whose order it has"
        raise refusal("/users", detail)
    if frame.rates_bps is not None and frame.revision is None:
        detail = "stream numbers hold within one revision: with `rates_bps`, give the `revision` of the plan"
        raise refusal("/revision", detail)
    return frame


def read_scenario(body: object, settings: Settings) -> Scenario:
    scenario = validate(Scenario, body)
    check_scenario(scenario, settings)
    return scenario


def read_one_shot(body: object, settings: Settings) -> OneShot:
    """Check the frame too, so that no time is spent on planning for one that would be refused."""
    request = validate(OneShot, body)
    with within("/scenario"):
        check_scenario(request.scenario, settings)
    with within("/frame"):
        _check_frame_of(request.scenario, request.frame)
    return request


def validate(model: type[Model], body: object) -> Model:
    try:
        return model.model_validate(body)
    except ValidationError as error:
        faults = field_errors(error)
    raise ApiError("invalid", faults=faults)


def check_scenario(scenario: Scenario, settings: Settings) -> None:
    has_nr = scenario.radio.nr is not None
    check_method(SELECTION_METHODS, scenario.selection.method, "/selection/method", _is_spatial(scenario), has_nr)
    _check_thresholds(scenario.radio)
    _check_sizes(scenario, settings)
    for index, user in enumerate(scenario.users):
        if (view := user.viewport) and (view.yaw_rate_dps or view.pitch_rate_dps) and view.horizon_s is None:
            detail = "a head's speed needs this: give the time that the plan must last, in s"
            raise refusal(f"/users/{index}/viewport/horizon_s", detail)
    if samples := sample_channels(scenario):
        _refuse_any_over(settings, ("/selection/csi", len(samples[0]), "frames", "max_samples"))
        _check_samples(scenario, samples[0])


def _check_samples(scenario: Scenario, channels: ComplexArray) -> list[str]:
    power = mean_power(channels.reshape(-1, *channels.shape[2:]))
    gain = np.array([user.gain for user in scenario.users], np.float64)
    return check_path_loss(power, gain, scenario.selection.includes_gain, "/selection")


def scenario_warnings(scenario: Scenario) -> list[str]:
    """Return sentences about the parts of a checked scenario that are valid, but probably not what was meant."""
    samples = sample_channels(scenario)
    warnings = _check_samples(scenario, samples[0]) if samples else []
    # A user whom `selection.users` leaves out is meant to get draws, unless it names nobody in the cell.
    rows = scenario.selection.users
    if samples:
        users = zip(scenario.users, samples[1], strict=True)
        drawn = [user.id for user, known in users if not known and (rows is None or user.id in rows)]
    else:
        drawn = [user.id for user in scenario.users if scenario.selection.csi]
    if drawn:
        warnings.append(f"`selection.csi` has no channel for {named(drawn)}, so Rayleigh draws take its place.")
    if blind := [user.id for user in scenario.users if (user.csi_error_db or 0) > 0]:
        warnings.append(
            f"`csi_error_db` is above 0 for {named(blind)}, which makes the error stronger than the channel. "
            "An error of 3% is −15."
        )
    return [*warnings, *_what_nr_cannot_signal(scenario.radio)]


def _what_nr_cannot_signal(radio: Radio) -> Iterator[str]:
    if radio.nr is None:
        return
    if radio.rbg_size not in radio.legal_rbg_sizes:
        yield (
            f"NR cannot signal groups of {radio.rbg_size} on a carrier of {radio.subcarriers} resource blocks: its "
            f"`rbg_size` there is {' or '.join(map(str, radio.legal_rbg_sizes))}."
        )
    if radio.blocks_per_slot > radio.cces:
        yield (
            f"NR cannot announce {radio.blocks_per_slot} blocks in a slot (`blocks_per_slot`): each takes a control "
            f"channel element, and this carrier's control symbols hold {radio.cces}."
        )
    if radio.dmrs_res not in _DMRS_RES:
        yield (
            f"No NR configuration gives a `dmrs_res` of {radio.dmrs_res}, so a headset would work out other block "
            "sizes. It is the DMRS elements of one resource block, plus an `xOverhead` of 0, 6, 12 or 18."
        )
    elif radio.dmrs_res < _DMRS_RES_PER_PORT * radio.layers:
        yield (
            f"NR cannot carry the DMRS of {radio.layers} layers in a `dmrs_res` of {radio.dmrs_res}: each port takes "
            f"at least {_DMRS_RES_PER_PORT} elements of a resource block."
        )
    if radio.nr.symbols == 1:
        yield "NR cannot signal a PDSCH of one symbol: `symbols` is at least 2."


def _check_frame_of(scenario: Scenario, frame: Frame) -> None:
    if frame.revision is not None:
        raise refusal("/revision", "nothing is stored here, so there are no revisions: leave this out")
    errs = any(error_db is not None for error_db in frame.csi_error_db or ())
    if errs and scenario.radio.mcs_table and scenario.radio.nr is None:
        raise refusal("/csi_error_db", table_needs_nr("a CSI error"))
    check_method(FRAME_METHODS, frame.method, "/method", errs or _is_spatial(scenario), scenario.radio.nr is not None)
    shape = Shape.of(scenario)
    gain = np.array([user.gain for user in scenario.users], np.float64)
    check_path_loss(mean_power(frame_channel(frame, shape)), gain, frame.includes_gain, "")
    check_lists(frame, shape)


def check_lists(frame: Frame, shape: Shape) -> None:
    """Refuse those of the frame's lists that do not fit the cell. `rates_bps` has to wait for the plan."""
    rows = len(shape.users if frame.users is None else frame.users)
    for name, values in (("snr_margin_db", frame.snr_margin_db), ("csi_error_db", frame.csi_error_db)):
        if values is not None and len(values) != rows:
            detail = f"{len(values)} values, but the frame has {rows} users: give one for each, or null"
            raise refusal(f"/{name}", detail)
    if frame.blocked and (highest := max(frame.blocked)) >= shape.subcarriers:
        raise refusal(f"/blocked/{frame.blocked.index(highest)}", no_such("subcarrier", highest, shape.subcarriers))


def check_method(table: Mapping[str, Method], name: str, pointer: str, spatial: bool, has_nr: bool) -> None:
    """Refuse a method that cannot serve the cell. spatial: it has layers, NR or a CSI error."""
    if table[name].nr_only and not has_nr:
        raise refusal(pointer, f"`{name}` schedules NR's blocks, so it needs `radio.nr`")
    if table[name].spatial or not spatial:
        return
    able = " or ".join(f"`{other}`" for other, row in table.items() if row.spatial and (has_nr or not row.nr_only))
    detail = (
        f"`{name}` knows only one stream at a time, on exact CSI, without NR's rules. "
        f"With `layers` over 1, `nr` or `csi_error_db`, use {able}"
    )
    raise refusal(pointer, detail)


def _is_spatial(scenario: Scenario) -> bool:
    radio = scenario.radio
    return radio.layers > 1 or radio.nr is not None or any(user.csi_error_db is not None for user in scenario.users)


def _check_thresholds(radio: Radio) -> None:
    if radio.nr is None or radio.nr.mcs_sinr_db is None or radio.mcs_table is None:
        return
    thresholds_db, efficiencies = radio.nr.mcs_sinr_db, MCS_TABLES[radio.mcs_table]
    if len(thresholds_db) != len(efficiencies):
        detail = (
            f"{len(thresholds_db)} values, but {radio.mcs_table} has {len(efficiencies)} indices: give one for each"
        )
        raise refusal("/radio/nr/mcs_sinr_db", detail)
    for index, (threshold_db, efficiency) in enumerate(zip(thresholds_db, efficiencies, strict=True)):
        limit_db = 10 * math.log10(2**efficiency - 1)
        if threshold_db < limit_db - _ROUNDING_DB:
            detail = (
                f"{threshold_db:g} dB is below Shannon's limit for index {index}, which carries {efficiency:g} bits a "
                f"symbol: give at least {math.ceil(100 * limit_db) / 100:g} dB"
            )
            raise refusal(f"/radio/nr/mcs_sinr_db/{index}", detail)


def _check_sizes(scenario: Scenario, settings: Settings) -> None:
    radio, video, users = scenario.radio, scenario.video, len(scenario.users)
    _refuse_any_over(
        settings,
        ("/users", users, "users", "max_users"),
        ("/radio/antennas", radio.antennas, "antennas", "max_antennas"),
        ("/radio/subcarriers", radio.subcarriers, "subcarriers", "max_subcarriers"),
        ("/radio/slots", radio.slots, "slots", "max_slots"),
        ("/video/columns", video.columns * video.rows, "tiles (columns × rows)", "max_tiles"),
        ("/video/tile_rates_bps", len(video.tile_rates_bps), "levels", "max_levels"),
        ("/selection/samples", scenario.selection.samples or 0, "samples", "max_samples"),
    )
    coefficients = radio.subcarriers * users * radio.receive_antennas * radio.antennas
    pairs = radio.subcarriers * users**2
    _refuse_any_over(
        settings,
        ("/radio/subcarriers", coefficients, "coefficients in one frame's CSI", "max_coefficients"),
        ("/users", pairs, "pairs (subcarriers × users²)", "max_user_pairs"),
    )
    if (csi := scenario.selection.csi) and (rows := scenario.selection.users):
        # Every user gets a row, whether or not one was sent.
        size = csi.array().nbytes * users // len(rows)
        _refuse_any_over(settings, ("/selection/csi", size, "bytes with a row for each user", "max_body_bytes"))


def _refuse_any_over(settings: Settings, *sizes: tuple[str, int, str, str]) -> None:
    """sizes: (pointer, count, what is counted, the setting that limits it)."""
    faults: list[Fault] = [
        (pointer, f"{count:,} {what}, but the limit is {limit:,}: use fewer, or raise {variable(setting)}")
        for pointer, count, what, setting in sizes
        if count > (limit := getattr(settings, setting))
    ]
    if faults:
        raise ApiError("over-limit", faults=faults)
