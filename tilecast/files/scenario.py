"""Scenario files. The reader undoes what editors and MATLAB do to a scenario; the engine judges its meaning."""

import inspect
import math
import re
import unicodedata
from itertools import pairwise
from typing import Any

from tilecast._carrier import carrier
from tilecast.errors import FileError, StrPath
from tilecast.files.axes import readings
from tilecast.files.document import read_document
from tilecast.files.tensors import tensor_array
from tilecast.files.text import has_two_readings, parse_number, plain

KEYWORDS = {"grouping", "method", "mcs_table", "projection", "convention", "overload", "objective", "energy_model"}
LISTS = {"users", "tiles", "blocked", "tile_rates_bps"}
# Numbers that a missing comma, or missing brackets, left in one piece of text.
_SEVERAL = re.compile(r"[\d.eE+-]+([\s,;]+[\d.eE+-]+)+[,;]?", re.ASCII)
_TILE_OR_TWO = re.compile(r"[1-9][ ,]\d{3}", re.ASCII)
TRUTH = {"true": True, "yes": True, "false": False, "no": False}
# Above this a float is not exactly a whole number, and MessagePack's integers soon end.
LARGEST_EXACT = 2**53


def read_scenario(path: StrPath) -> dict[str, Any]:
    """Read a scenario from JSON or YAML, or from a saved answer that holds one under `scenario`."""
    document = read_document(path)
    if isinstance(document, dict) and "radio" not in document:
        document = document.get("scenario", document)
    if not isinstance(document, dict):
        raise FileError(path, "a scenario is a mapping with the keys radio, video and users")
    scenario: dict[str, Any] = _tidy(path, document, "", "")
    if "carrier" in scenario:
        scenario["radio"] = _radio_of(path, scenario.pop("carrier"), scenario.get("radio") or {})
    selection = scenario.get("selection")
    if isinstance(selection, dict) and isinstance(csi := selection.get("csi"), dict) and "data" not in csi:
        rows = {"users": selection["users"]} if isinstance(selection.get("users"), list) else {}
        selection["csi"] = _restore_samples(path, csi, sizes_of(path, scenario | rows))
    return scenario


def _radio_of(path: StrPath, terms: Any, changes: Any) -> dict[str, Any]:
    """Return the radio of a `carrier`, with the fields of a `radio` beside it laid over it."""
    if not isinstance(terms, dict) or not isinstance(changes, dict):
        raise FileError(path, "/carrier, and a /radio beside it, must be mappings")
    known = inspect.signature(carrier).parameters
    if unknown := [name for name in terms if name not in known]:
        detail = f"/carrier has no {unknown[0]!r:.40}; it takes {', '.join(known)}, and other fields go under /radio"
        raise FileError(path, detail)
    # A field that is also a term is one, so that what follows from it changes too, as the DMRS does with the layers.
    fields = changes | (changes["nr"] if isinstance(changes.get("nr"), dict) else {})
    terms = terms | {name: value for name, value in fields.items() if name in known and value is not None}
    if missing := [name for name, term in known.items() if term.default is term.empty and name not in terms]:
        raise FileError(path, f"/carrier needs {' and '.join(missing)}")
    try:
        radio = carrier(**terms)
    except ValueError as error:
        raise FileError(path, f"/carrier: {error}") from None
    for name, value in changes.items():
        is_group = name in ("nr", "consumption") and isinstance(value, dict)
        radio[name] = radio.get(name, {}) | value if is_group else value
    return radio


def sizes_of(path: StrPath, scenario: dict[str, Any]) -> dict[str, int]:
    """Return the lengths of the axes subcarrier, user, receive_antenna if there are several, and antenna."""
    users = scenario.get("users")
    if not isinstance(users, list):
        raise FileError(path, f"the scenario's /users must be a list{_if_missing('users', scenario)}")
    radio = {"receive_antennas": 1} | (given if isinstance(given := scenario.get("radio"), dict) else {})
    for name in ("subcarriers", "antennas", "receive_antennas"):
        if type(radio.get(name)) is not int or radio[name] < 1:
            missing = _if_missing("radio", scenario) or _if_missing(name, given)
            raise FileError(path, f"the scenario's /radio/{name} must be a whole number, from 1{missing}")
    receivers = {"receive_antenna": radio["receive_antennas"]} if radio["receive_antennas"] > 1 else {}
    return {"subcarrier": radio["subcarriers"], "user": len(users), **receivers, "antenna": radio["antennas"]}


def _if_missing(key: str, mapping: Any) -> str:
    if not isinstance(mapping, dict) or key in mapping:
        return ""
    return f"; there is no {key} among {', '.join(mapping) or 'its keys':.200}"


def _tidy(path: StrPath, value: Any, key: str, pointer: str) -> Any:
    if isinstance(value, dict):
        return _tidy_mapping(path, value, pointer)
    if isinstance(value, list):
        return [_tidy(path, item, key, f"{pointer}/{place}") for place, item in enumerate(value)]
    if isinstance(value, str):
        if key in ("id", "users"):
            return unicodedata.normalize("NFC", value.strip())
        if key in ("data", "dtype", "_arrayzipdata_"):
            return "".join(value.split())
        value = plain(value).lower() if key in KEYWORDS else _typed(path, plain(value), key, pointer)
    if isinstance(value, float) and not math.isfinite(value):
        raise FileError(path, f"{pointer} is {value}; numbers must be finite")
    if isinstance(value, float) and value.is_integer() and abs(value) < LARGEST_EXACT:
        return int(value)
    return value


def _tidy_mapping(path: StrPath, mapping: dict[str, Any], pointer: str) -> dict[str, Any]:
    tidy = {}
    for name, value in mapping.items():
        key = plain(name).lower()
        # MATLAB's jsonencode writes a list of one as its only item, and an unset field as [].
        if value == [] and key not in LISTS:
            continue
        if key in LISTS and value is not None:
            value = _as_list(path, value, key, f"{pointer}/{key}")
        tidy[key] = _tidy(path, value, key, f"{pointer}/{key}")
    if tidy.get("viewport") and tidy.get("tiles") == []:
        del tidy["tiles"]
    _refuse_split_numbers(path, tidy, pointer)
    return tidy


def _as_list(path: StrPath, value: Any, key: str, pointer: str) -> list[Any]:
    """Return the list, with numbers apart that are joined in one text, as in `tiles: 7,0` or `[10 110]`."""
    items = []
    for item in value if isinstance(value, list) else [value]:
        text = plain(item).strip("[]() ") if isinstance(item, str) else ""
        if key == "tiles" and _TILE_OR_TWO.fullmatch(text):
            raise FileError(path, f"{pointer} holds {text}, which may be one tile or two; write [1234] or [1, 234]")
        # A rate may have thousands marks and a decimal comma, but not four digits after that comma.
        is_one_rate = (
            key not in ("tiles", "blocked") and parse_number(text) is not None and not re.search(r",\d{4}", text)
        )
        if _SEVERAL.fullmatch(text) and not is_one_rate:
            items += re.findall(r"[^\s,;]+", text)
        else:
            items.append(_as_list(path, item, key, pointer) if isinstance(item, list) else item)
    return items


def _refuse_split_numbers(path: StrPath, mapping: dict[str, Any], pointer: str) -> None:
    """Name the cause when a comma has cut a number in two, as in {yaw_deg: 7,5} or [40,000, 80,000]."""
    cause = "a comma there separates values, so write numbers with a decimal point and no thousands marks"
    if stray := next((key for key, value in mapping.items() if key[:1].isdecimal() and value is None), None):
        raise FileError(path, f"{pointer} holds a stray {stray:.20}; {cause}")
    for before, rate in pairwise(mapping.get("tile_rates_bps") or ()):
        if type(before) is type(rate) is int and 0 <= rate < min(before, 1000):
            raise FileError(path, f"{pointer}/tile_rates_bps must rise, but {rate} follows {before}; {cause}")


def _typed(path: StrPath, text: str, key: str, pointer: str) -> Any:
    """Return the number or truth value that text spells. Other text stays, for the engine to refuse by name."""
    if text.lower() in TRUTH:
        return TRUTH[text.lower()]
    # A point is decimal, except that nobody gives a rate or a bandwidth under 1000 to three places.
    if has_two_readings(text) and ("," in text or key.endswith(("_bps", "_hz"))):
        readings = f"{text.replace(',', '').replace('.', '')} or {float(text.replace(',', '.')):g}"
        raise FileError(path, f"{pointer} is {text}, which may mean {readings}; write the one that you mean")
    digits = text.replace("_", "")
    if digits.isascii() and digits.isdecimal() and len(digits) < 20:
        return int(digits)
    number = parse_number(digits)
    return text if number is None else number


def _restore_samples(path: StrPath, tensor: dict[str, Any], sizes: dict[str, int]) -> dict[str, Any]:
    """Give the samples back the axes of length one that MATLAB dropped."""
    array = tensor_array(path, tensor)
    if array.ndim <= len(sizes):
        if not readings(array.shape, sizes, [("frame", *sizes)]) or array.size % math.prod(sizes.values()):
            detail = f"/selection/csi has shape {array.shape}, not (frames, {', '.join(map(str, sizes.values()))})"
            raise FileError(path, detail)
        array = array.reshape(-1, *sizes.values())
    return {"re": array.real.tolist(), "im": array.imag.tolist()}
