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
    """Each field is read from the variable of its name in capitals, after `TILECAST_`."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    store: str = Field(default_factory=lambda: f"sqlite:///{user_data_path('tilecast', False)}/cells.db", repr=False)
    """`sqlite:///FILE` or `redis://HOST:PORT/DB`."""
    allow_volatile_store: bool = False
    """Accept a Valkey or Redis server that is set up so that it can lose answered writes."""
    api_keys: SecretStr = SecretStr("")
    """Comma-separated. When set, `/v1` needs `Authorization: Bearer KEY`."""
    published_on: str | None = None
    """In a container, the address on which its port is published. It stands for `--host` in whether keys are needed."""
    methods: str = ""
    """Frame methods of the operator's own. `solvers.methods` reads the variable itself, in every process."""
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"
    """`debug` adds a line for each served frame and each health check."""

    max_users: ListLimit = 128
    """Users in a cell."""
    max_antennas: PositiveInt = 256
    """Antennas."""
    max_subcarriers: PositiveInt = 4096
    """Subcarriers."""
    max_slots: PositiveInt = 160
    """Slots in a frame."""
    max_tiles: PositiveInt = 10_000
    """Columns × rows."""
    max_levels: ListLimit = 16
    """Quality levels."""
    max_samples: PositiveInt = 10_000
    """Channel draws, or frames of `selection.csi`, for one plan."""
    max_coefficients: PositiveInt = 10_000_000
    """Subcarriers × users × antennas: the size of a frame."""
    max_user_pairs: PositiveInt = 2**24
    """Subcarriers × users²: the size of a frame's Gram matrices."""
    max_body_bytes: PositiveInt = 128 * 2**20
    """One request's body."""
    max_body_values: PositiveInt = 3_000_000
    """Numbers and strings in one body. A packed tensor's data is one value."""
    max_cells: PositiveInt = DEFAULT_MAX_CELLS
    """Stored cells."""

    frame_time_limit_ms: TimeLimit = 10_000
    """Default time limit of frame method `fast`."""
    plan_time_limit_ms: TimeLimit = 10_000
    """Default time limit of selection `fast`, `none` and `highest`."""
    slow_time_limit_ms: TimeLimit = 120_000
    """Default time limit of every other method."""
    max_time_limit_ms: TimeLimit = 1_800_000
    """A longer time limit in a request is cut to this."""

    frame_threads: PositiveInt = min(max(_CORES, 2), 16)
    """Frames of method `fast` that are scheduled at once. A cell with none running may take a spare thread besides."""
    frame_queue: NonNegativeInt = 32
    """Frames that may wait for a thread."""
    plan_workers: PositiveInt = min(max(_CORES // 2, 2), 4)
    """Processes that make plans. All but the first start when they are needed."""
    plan_queue: NonNegativeInt = 32
    """Plans that may wait for a process."""
    slow_workers: PositiveInt = min(max(_CORES // 2, 1), 4)
    """Processes for the paper's methods and for very large frames. They start when they are needed."""
    slow_queue: NonNegativeInt = 8
    """Requests that may wait for one of those."""
    worker_memory_bytes: Annotated[int, Field(ge=2**29)] = 3 * 2**29
    """Memory of one worker process, on Linux. Work that needs more is refused."""
    drain_s: PositiveInt = 25
    """After SIGTERM, how long requests under way may take to finish."""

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
