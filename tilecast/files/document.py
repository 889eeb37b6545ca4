"""JSON and YAML files, with errors that name the line."""

import base64
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

import numpy as np
import rapidjson
import yaml

from tilecast.errors import FileError, StrPath
from tilecast.files.text import plain, read_text

# Aliases that nest can make a tiny YAML file stand for billions of values.
MAX_ALIASED_VALUES = 5_000_000
PYTHON_TAG = "tag:yaml.org,2002:python/"
PLAIN_TAGS = ("tuple", "list", "dict", "str", "int", "float", "bool", "none", "name:numpy.ndarray")


def read_document(path: StrPath) -> Any:
    """Return a JSON or YAML file's value. A YAML scalar comes back as text, or None, for the caller to type."""
    text = read_text(path, "JSON or YAML").replace("\u00a0", " ")
    suffix = Path(path).suffix.lower()
    is_json = suffix == ".json" or (suffix not in (".yaml", ".yml") and text.lstrip().startswith(("{", "[", "/")))
    try:
        return _json(path, text) if is_json else _yaml(path, text)
    except RecursionError:
        raise FileError(path, "it is nested too deeply") from None


def _json(path: StrPath, text: str) -> Any:
    class Decoder(rapidjson.Decoder):
        def start_object(self) -> list[tuple[str, Any]]:
            return []

        def end_object(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            _refuse_repeats(path, ((key, None) for key, _ in pairs))
            return dict(pairs)

    try:
        return Decoder(parse_mode=rapidjson.PM_COMMENTS | rapidjson.PM_TRAILING_COMMAS)(text)
    except rapidjson.JSONDecodeError as error:
        place, _, problem = str(error).partition(": ")
        offset = len(text.encode()[: int(place.split()[-1])].decode(errors="ignore"))
        near = " ".join(text[max(offset - 12, 0) : offset + 12].split())
        hints = {r"\d,\d": "a decimal point, and no thousands marks", "[“”„'‘’]": 'straight double quotes (")'}
        hint = next((f"; JSON needs {need}" for sign, need in hints.items() if re.search(sign, near)), "")
        detail = f"not valid JSON near {near!r}: {problem.rstrip('.')}{hint}"
        raise FileError(path, detail, text.count("\n", 0, offset) + 1) from None


def _yaml(path: StrPath, text: str) -> Any:
    # PyYAML's own typing follows YAML 1.1, where 1e-9 is text, 010 is 8 and `no` is false. Only its parser is used.
    budget = MAX_ALIASED_VALUES + len(text)

    def value_of(node: yaml.Node) -> Any:
        nonlocal budget
        if (budget := budget - 1) < 0:
            raise FileError(path, "its aliases expand to millions of values")
        value = untagged(node)
        try:
            return _dumped(node.tag.removeprefix(PYTHON_TAG), value) if node.tag.startswith(PYTHON_TAG) else value
        except (LookupError, TypeError, ValueError):
            detail = f"a Python object ({node.tag.rpartition(':')[2]:.80}) that is no plain or NumPy value"
            raise FileError(path, f"{detail}; convert it, and use yaml.safe_dump", node.start_mark.line + 1) from None

    def untagged(node: yaml.Node) -> Any:
        if isinstance(node, yaml.SequenceNode):
            return [value_of(item) for item in node.value]
        if not isinstance(node, yaml.MappingNode):
            return None if node.tag.endswith((":null", "/none")) else node.value
        if node.tag.endswith(":set"):
            return [value_of(key) for key, _ in node.value]
        _refuse_repeats(path, ((str(key.value), key.start_mark.line + 1) for key, _ in node.value))
        # A bare `nr:` would turn off what it seems to turn on.
        if bare := [key for key, item in node.value if (key.value, item.value) == ("nr", "")]:
            detail = "/radio/nr is empty; write nr: {} for NR with every default, or nr: null for none"
            raise FileError(path, detail, bare[0].start_mark.line + 1)
        mapping = {str(key.value): value_of(item) for key, item in node.value}
        merged = mapping.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise FileError(path, "<< must merge a mapping", node.start_mark.line + 1)
            mapping = defaults | mapping
        return mapping

    try:
        root = yaml.compose(re.sub(r"[ \t]+$", "", text, flags=re.MULTILINE), Loader=yaml.SafeLoader)
    except yaml.YAMLError as error:
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        hint = "; YAML needs spaces, not tabs" if "'\\t'" in problem else ""
        mark = getattr(error, "problem_mark", None)
        raise FileError(path, f"not valid YAML: {problem}{hint}", mark.line + 1 if mark else None) from None
    return None if root is None else value_of(root)


def _dumped(tag: str, value: Any) -> Any:
    """Return the plain value of a node that `yaml.dump` tagged. It is decoded as data: nothing in a file is run."""
    if tag in PLAIN_TAGS:
        return value
    match re.sub(r"^object/apply:(numpy\.(_?core\.multiarray\.)?)?", "", tag):
        case "collections.OrderedDict":
            return dict(value[0]) if value else {}
        case "dtype" if re.fullmatch(r"[biufcU]\d+", value["args"][0]):
            return f"{value['state'][1]}{value['args'][0]}"
        case "scalar":
            array = np.frombuffer(base64.b64decode(value[1]), value[0]).reshape(())
        case "_reconstruct":
            _, shape, dtype, is_fortran, data = value["state"]
            order: Literal["C", "F"] = "F" if is_fortran == "true" else "C"
            array = np.frombuffer(base64.b64decode(data), dtype).reshape(list(map(int, shape)), order=order)
        case _:
            raise ValueError(tag)
    if array.dtype.kind == "c":
        return {"re": array.real.tolist(), "im": array.imag.tolist()}
    # A whole number becomes text like any YAML scalar, since it may be an id. A single-precision 0.1 stays 0.1.
    return array.astype(str).astype(float if array.dtype.kind == "f" else str).tolist()


def _refuse_repeats(path: StrPath, keys: Iterable[tuple[str, int | None]]) -> None:
    seen: set[str] = set()
    for key, line in keys:
        if (name := plain(key).lower()) in seen:
            raise FileError(path, f"{name!r} is given twice in one place; keep one", line)
        seen.add(name)
