"""Requests from plain values: the models' own rules, then the server's limits."""

import math
import re
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from schemas.base import CELL_NAME
from schemas.frame import Frame, OneShot
from schemas.problem import field_errors
from schemas.radio import Radio, table_needs_nr
from schemas.scenario import Scenario
from service.channels import Shape, frame_channel, sample_channels
from service.errors import ApiError, Fault, refusal, within
from service.frame_problem import check_lists
from service.method_checks import check_spatial
from service.settings import Settings, variable
from solvers.frame.mcs_tables import MCS_TABLES
from solvers.methods import FRAME_METHODS, SELECTION_METHODS

Model = TypeVar("Model", bound=BaseModel)

_CELL_NAME = re.compile(CELL_NAME)
# The standard rounds its spectral efficiencies to four decimals, which moves Shannon's limit by up to this.
_ROUNDING_DB = 1e-3


def check_name(name: str) -> str:
    if not _CELL_NAME.fullmatch(name):
        detail = "a cell's name is a letter or digit, then up to 63 letters, digits and any of . _ : -"
        raise refusal("/cell", detail)
    return name


def read_frame(body: object) -> Frame:
    """Return a stored cell's frame."""
    frame = _validate(Frame, body)
    if frame.users is None and frame.revision is None:
        detail = "give `users`, the ids along the CSI's user axis, or the `revision` of the plan whose order it has"
        raise refusal("/users", detail)
    if frame.rates_bps is not None and frame.revision is None:
        detail = "stream numbers hold within one revision: with `rates_bps`, give the `revision` of the plan"
        raise refusal("/revision", detail)
    return frame


def read_scenario(body: object, settings: Settings) -> Scenario:
    scenario = _validate(Scenario, body)
    _check_scenario(scenario, settings)
    return scenario


def read_one_shot(body: object, settings: Settings) -> OneShot:
    """Check the frame too, so that no time is spent on planning for one that would be refused."""
    request = _validate(OneShot, body)
    with within("/scenario"):
        _check_scenario(request.scenario, settings)
    with within("/frame"):
        _check_frame_of(request.scenario, request.frame)
    return request


def _validate(model: type[Model], body: object) -> Model:
    try:
        return model.model_validate(body)
    except ValidationError as error:
        faults = field_errors(error)
    raise ApiError("invalid", faults=faults)


def _check_scenario(scenario: Scenario, settings: Settings) -> None:
    if _is_spatial(scenario):
        check_spatial(SELECTION_METHODS, scenario.selection.method, "/selection/method")
    _check_thresholds(scenario.radio)
    _check_sizes(scenario, settings)


def _check_frame_of(scenario: Scenario, frame: Frame) -> None:
    if frame.revision is not None:
        raise refusal("/revision", "nothing is stored here, so there are no revisions: leave this out")
    errs = any(error_db is not None for error_db in frame.csi_error_db or ())
    if errs and scenario.radio.mcs_table and scenario.radio.nr is None:
        raise refusal("/csi_error_db", table_needs_nr("a CSI error"))
    if errs or _is_spatial(scenario):
        check_spatial(FRAME_METHODS, frame.method, "/method")
    frame_channel(frame, Shape.of(scenario))
    check_lists(frame, Shape.of(scenario))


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
    coefficients, pairs = radio.subcarriers * users * radio.antennas, radio.subcarriers * users**2
    _refuse_any_over(
        settings,
        ("/radio/subcarriers", coefficients, "coefficients (subcarriers × users × antennas)", "max_coefficients"),
        ("/users", pairs, "pairs (subcarriers × users²)", "max_user_pairs"),
    )
    if (samples := sample_channels(scenario)) is not None:
        _refuse_any_over(settings, ("/selection/csi", len(samples), "frames", "max_samples"))


def _refuse_any_over(settings: Settings, *sizes: tuple[str, int, str, str]) -> None:
    """sizes: (pointer, count, what is counted, the setting that limits it)."""
    faults: list[Fault] = [
        (pointer, f"{count:,} {what}, but the limit is {limit:,}: use fewer, or raise {variable(setting)}")
        for pointer, count, what, setting in sizes
        if count > (limit := getattr(settings, setting))
    ]
    if faults:
        raise ApiError("over-limit", faults=faults)
