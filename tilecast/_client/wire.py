"""Requests in the MessagePack wire form: dicts of plain values, with each tensor's data as bytes."""

import re
from collections.abc import Collection, KeysView, Mapping, Sequence, ValuesView
from typing import Any, Literal, TypedDict

import msgpack
import numpy as np
from numpy.typing import ArrayLike, NDArray

from tilecast._client.errors import invalid

Wire = dict[str, Any]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
# One for each user or stream. None keeps the scenario's or the plan's.
Numbers = Sequence[float | None] | NDArray[Any]
# An array, or a tensor that is packed already.
Csi = ArrayLike | Mapping[str, Any]
UserChanges = Mapping[str, Mapping[str, Any] | None] | Mapping[int, Mapping[str, Any] | None]

CELL_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:-]{0,63}")
DTYPES = {"complex64": "<c8", "complex128": "<c16"}


class FrameOptions(TypedDict, total=False):
    """A frame's fields beside `csi`. Those left out, or None, take the service's defaults."""

    axes: Sequence[str] | None
    users: Sequence[str | int] | None
    convention: Literal["hermitian", "linear"] | None
    includes_gain: bool | None
    method: str | None
    revision: int | None
    frame: int | None
    target_gap: float | None
    time_limit_ms: float | None
    snr_margin_db: Numbers | None
    csi_error_db: Numbers | None
    rates_bps: Numbers | None
    blocked: Collection[int] | NDArray[np.integer[Any]] | None
    resume: str | None


def pack_tensor(values: Csi, pointer: str) -> Wire:
    """Pack an array of any order, strides or byte order. Single precision stays single."""
    if isinstance(values, Mapping):
        if not isinstance(values.get("data"), bytes):
            raise invalid(pointer, "give an array, or a packed tensor whose `data` is bytes and not base64")
        return {**_plain_values({**values, "data": None}), "data": values["data"]}
    try:
        array = np.asarray(values)
    except ValueError:
        raise invalid(pointer, "ragged lists: give an array of numbers") from None
    if array.dtype.kind not in "iufc":
        raise invalid(pointer, f"give an array of numbers, not of {array.dtype}")
    dtype = "complex64" if array.dtype.name in ("complex64", "float32") else "complex128"
    return {"shape": list(array.shape), "dtype": dtype, "data": array.astype(DTYPES[dtype], copy=False).tobytes()}


def unpack_tensor(tensor: Wire) -> ComplexArray:
    return np.frombuffer(tensor["data"], DTYPES[tensor["dtype"]]).reshape(tensor["shape"]).copy()


def checked_name(name: str) -> str:
    """Return a cell's name. One such as `..` or `a/b` would change the request's path, so it never leaves."""
    if not (isinstance(name, str) and CELL_NAME.fullmatch(name)):
        raise invalid("/cell", f"a cell's name is text that matches {CELL_NAME.pattern}, unlike {name!r:.80}")
    return name


def scenario_body(scenario: Mapping[str, Any]) -> Wire:
    """Return a scenario in plain values. It may hold NumPy numbers and arrays, `selection.csi` among them."""
    if not isinstance(scenario, Mapping):
        raise invalid("/", "a scenario is a dict; tilecast.files.read_scenario reads one from a file")
    selection = scenario.get("selection")
    if isinstance(selection, Mapping) and not isinstance(selection.get("csi"), Mapping | None):
        scenario = {**scenario, "selection": {**selection, "csi": pack_tensor(selection["csi"], "/selection/csi")}}
    return _plain_values(scenario)


def patch_body(users: UserChanges | None, selection: Mapping[str, Any] | None) -> Wire:
    if not isinstance(users, Mapping | None):
        raise invalid("/users", 'in a patch this is a dict by id, such as {"ann": {"quality": 2}, "bo": None}')
    by_id = {str(name): change for name, change in (users or {}).items()}
    return scenario_body({"users": by_id} if selection is None else {"users": by_id, "selection": selection})


def frame_body(csi: Csi, options: FrameOptions) -> Wire:
    for name in ("users", "axes", "snr_margin_db", "csi_error_db", "rates_bps"):
        if isinstance(options.get(name), set | frozenset):
            raise invalid(f"/{name}", "a set has no order: give a list, in the order of the CSI")
    if getattr(options.get("blocked"), "dtype", None) == np.bool_:
        raise invalid("/blocked", "give the subcarriers' numbers, not a mask: numpy.flatnonzero(mask)")
    given = {name: value for name, value in options.items() if value is not None}
    return {**_plain_values(given), "csi": pack_tensor(csi, "/csi")}


def _plain_values(mapping: Mapping[str, Any]) -> Wire:
    def convert(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, set | frozenset):
            return sorted(value)
        if isinstance(value, range | KeysView | ValuesView):
            return list(value)
        if isinstance(value, Mapping):
            return dict(value)
        raise TypeError(f"{value!r:.40} is a value that the API cannot carry")

    try:
        return dict(msgpack.unpackb(msgpack.packb(mapping, default=convert)))
    except (TypeError, ValueError, OverflowError) as error:
        raise invalid("/", str(error)) from None
