"""Errors (RFC 9457) and health, and Pydantic's findings put as pointers and plain words."""

import difflib
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from schemas.base import LONGEST_ID, AnswerModel, RequestModel
from schemas.tensor import FORM_TAGS

Model = type[RequestModel]

# What an error repeats of the request is bounded by these.
_MAX_ERRORS = 20
_LONGEST_NAME = LONGEST_ID

_WORDS = {
    "missing": "this field is required",
    "model_type": "this must be an object",
    "finite_number": "this must be a finite number, not NaN or infinity",
    "int_type": "this must be an integer",
    "int_parsing": "this must be an integer",
    "float_type": "this must be a number",
    "bytes_type": "this must be base64 in JSON, or bytes in MessagePack",
}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
# Fields that people give in decibels, which shows as a value at or under zero.
_LINEAR = {
    "gain": ": give a power ratio, not dB (-104 dB is 4e-11)",
    "noise_w": ": give watts, not dBm (-90 dBm is 1e-12)",
    "max_power_w": ": give watts, not dBm (-10 dBm is 1e-4)",
    "max_rb_power_w": ": give watts, not dBm",
    "max_antenna_power_w": ": give watts, not dBm",
    "evm": ": give a fraction, not dB (3.5% is 0.035)",
}
_FRACTIONS = ("evm", "efficiency", "regroup_gain")


class FieldError(AnswerModel):
    """One fault in a request."""

    pointer: str
    """JSON pointer (RFC 6901) into the body. For a path or query parameter, a slash and its name."""
    detail: str
    """What is wrong there."""


class Problem(AnswerModel):
    """An error, as in RFC 9457."""

    type: str
    """The kind of error, such as `/problems/stale-revision`. Branch on this."""
    title: str
    """The kind of error, in words."""
    status: int
    """The HTTP status."""
    detail: str
    """What happened, and what to do about it."""
    errors: list[FieldError] | None = None
    """For bad input, the fields at fault."""


class Health(AnswerModel):
    """A health check that passed."""

    status: Literal["live", "ready"]
    """`live`: the process answers. `ready`: kernels are compiled and the store is reachable."""
    ready: bool
    """Whether the kernels are compiled, which can take minutes on a first start."""
    compiling: list[str]
    """The kernels that are still being compiled or loaded: `one_layer`, `layers`, `nr`. Their requests wait."""
    api_key_required: bool
    """Whether `/v1` needs `Authorization: Bearer KEY`."""


def field_errors(error: ValidationError) -> list[tuple[str, str]]:
    """Return (pointer, detail) for the first faults. None of them repeats a value from the request's tensors."""
    found = error.errors(include_url=False, include_input=False)[:_MAX_ERRORS]
    return [
        (pointer((*fault["loc"], *fault.get("ctx", {}).get("below", ()))), in_words(fault, error.title))
        for fault in found
    ]


def pointer(path: Iterable[object]) -> str:
    steps = (str(step)[:_LONGEST_NAME] for step in path if step not in FORM_TAGS)
    return "".join("/" + step.replace("~", "~0").replace("/", "~1") for step in steps)


def in_words(fault: ErrorDetails, root: str | None = None) -> str:
    """root: the name of the model that was validated."""
    context = fault.get("ctx", {})
    if fault["type"] == "refused":
        return str(context["detail"])
    if fault["type"] == "extra_forbidden":
        return _about_unknown_field(str(fault["loc"][-1])[:_LONGEST_NAME], fault["loc"][:-1], root)
    for key, words in _BOUNDS.items():
        if key in context:  # Pydantic would spell 1e-50 out in full.
            bound = context[key]
            hint = _LINEAR.get(str(fault["loc"][-1]), "") if key in ("gt", "ge") and fault["loc"] else ""
            if key in ("lt", "le") and fault["loc"] and fault["loc"][-1] in _FRACTIONS:
                hint = ": give a fraction, not a percentage"
            return f"this must be {words} {bound if isinstance(bound, int) else format(bound, 'g')}{hint}"
    message = fault["msg"].replace("Input should", "this must")
    return _WORDS.get(fault["type"], message[0].lower() + message[1:])


def _about_unknown_field(name: str, path: Sequence[str | int], root: str | None) -> str:
    """path: where the field's object is, in a request whose model has the name `root`. None searches every model."""
    models = list(_subclasses(RequestModel))
    here = [model for model in models if root in (None, model.__name__)]
    for step in path:
        # A step that is no field is a list's index, or the tag of a tensor's form.
        fields = [model.model_fields[str(step)] for model in here if step in model.model_fields]
        here = [model for field in fields for model in _models_in(field.annotation)] or here
    own = sorted({field for model in here for field in model.model_fields} - {name})
    homes = [home for home, model in _homes() if name in model.model_fields and model not in here]
    if root == "CellPatch" and not path:
        return "a patch holds only `users` and `selection`: PUT the scenario to change anything else"
    if homes:
        return f"unknown field here: it belongs in another object, {' or '.join(dict.fromkeys(homes))}"
    if alike := difflib.get_close_matches(name, own, n=1):
        return f"unknown field: did you mean `{alike[0]}`?"
    return f"unknown field: this object takes {', '.join(f'`{field}`' for field in own)}" if root else "unknown field"


@functools.cache
def _homes() -> list[tuple[str, Model]]:
    """Return each model with the words for where it stands."""
    return [
        (f"the {name}" if name in ("scenario", "frame") else f"`{name}`", model)
        for parent in _subclasses(RequestModel)
        for name, field in parent.model_fields.items()
        for model in _models_in(field.annotation)
    ]


def _subclasses(model: Model) -> Iterator[Model]:
    for child in model.__subclasses__():
        yield child
        yield from _subclasses(child)


def _models_in(annotation: object) -> Iterator[Model]:
    if isinstance(annotation, type) and issubclass(annotation, RequestModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
