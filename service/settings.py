"""The `TILECAST_*` environment variables."""

import difflib
import ipaddress
import math
import os
from pathlib import Path
from typing import Annotated, Literal

from platformdirs import user_data_path
from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from schemas.base import LONGEST_LIST, TimeLimit
from service.stores.base import DEFAULT_MAX_CELLS

PREFIX = "TILECAST_"
# The commands read this one, to call a server.
_CLIENTS_KEY = "TILECAST_API_KEY"


def _usable_cores() -> int:
    """Count the cores that this process may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):
        return cores
    return min(cores, math.ceil(quota / period))


_CORES = _usable_cores()

ListLimit = Annotated[int, Field(ge=1, le=LONGEST_LIST)]


class BadSetting(ValueError):
    """A variable has a value that cannot be used. The message names it and does not repeat the value."""


class Settings(BaseSettings):
    """Each field is read from the variable of its name in capitals, after `TILECAST_`. See docs/operations.md."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False)

    store: str = Field(default_factory=lambda: f"sqlite:///{user_data_path('tilecast', False)}/cells.db", repr=False)
    allow_volatile_store: bool = False
    api_keys: SecretStr = SecretStr("")
    published_on: str | None = None
    methods: str = ""  # `solvers.methods` reads the variable itself, in every process.
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"

    max_users: ListLimit = 128
    max_antennas: PositiveInt = 256
    max_subcarriers: PositiveInt = 4096
    max_slots: PositiveInt = 160
    max_tiles: PositiveInt = 10_000
    max_levels: ListLimit = 16
    max_samples: PositiveInt = 10_000
    max_coefficients: PositiveInt = 10_000_000
    max_user_pairs: PositiveInt = 2**24
    max_body_bytes: PositiveInt = 128 * 2**20
    max_body_values: PositiveInt = 3_000_000
    max_cells: PositiveInt = DEFAULT_MAX_CELLS

    frame_time_limit_ms: TimeLimit = 10_000
    plan_time_limit_ms: TimeLimit = 10_000
    slow_time_limit_ms: TimeLimit = 120_000
    max_time_limit_ms: TimeLimit = 1_800_000

    frame_threads: PositiveInt = min(max(_CORES, 2), 16)
    frame_queue: NonNegativeInt = 32
    plan_workers: PositiveInt = min(max(_CORES // 2, 2), 4)
    plan_queue: NonNegativeInt = 32
    slow_workers: PositiveInt = min(max(_CORES // 2, 1), 4)
    slow_queue: NonNegativeInt = 8
    worker_memory_bytes: Annotated[int, Field(ge=2**29)] = 3 * 2**29
    drain_s: PositiveInt = 25

    @field_validator("api_keys")
    @classmethod
    def _holds_usable_keys(cls, keys: SecretStr) -> SecretStr:
        text = keys.get_secret_value()
        if text and not _split(text):
            raise ValueError("it holds no key: unset it to serve without keys")
        if not all(key.isascii() and key.isprintable() for key in _split(text)):
            raise ValueError("keys must be printable ASCII, with commas between them")
        return keys

    @property
    def keys(self) -> list[str]:
        return _split(self.api_keys.get_secret_value())


def _split(keys: str) -> list[str]:
    return [key for key in map(str.strip, keys.split(",")) if key]


def is_loopback(host: str) -> bool:
    """Say whether an address, or a name that no DNS server has a say in, leads only to this machine."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower().removesuffix(".").rpartition(".")[2] == "localhost"


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = (
            f"{variable(str(fault['loc'][0]))}: {fault['msg'].removeprefix('Value error, ')}"
            for fault in error.errors()
        )
        raise BadSetting("; ".join(faults)) from None


def variable(field: str) -> str:
    """Return the name of the variable that sets a field."""
    return PREFIX + field.upper()


def check_variables(settings: Settings) -> list[str]:
    """Refuse a variable that is a setting's name mistyped, and return the other `TILECAST_*` that set nothing.

    Those are no error: Kubernetes makes some for a service named tilecast, and so may an operator's scripts.
    """
    names = {name.upper() for name, value in os.environ.items() if value and name.upper().startswith(PREFIX)}
    if _CLIENTS_KEY in names and not settings.keys:
        raise BadSetting(f"{_CLIENTS_KEY} is only what a client sends: set TILECAST_API_KEYS, with an S, or unset it")
    unknown = sorted(names - {*map(variable, Settings.model_fields), _CLIENTS_KEY})
    for name in unknown:
        for field in difflib.get_close_matches(name.removeprefix(PREFIX).lower(), Settings.model_fields, 1, 0.65):
            raise BadSetting(f"{name} is not a setting: did you mean {variable(field)}?")
    return unknown
