"""Complex tensors on the wire, as nested lists or packed."""

import binascii
import math
from itertools import chain
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    Tag,
    WithJsonSchema,
    model_validator,
)

from schemas.base import HUGE, RequestModel, Whole, refuse

ComplexArray = NDArray[np.complexfloating[Any, Any]]

MOST_AXES = 5
# The tags of the two forms. Pydantic puts them in an error's path, where the request has no such field.
FORM_TAGS = ("<nested>", "<packed>")
_DTYPES: dict[str, np.dtype[Any]] = {
    "complex64": np.dtype("<c8"),
    "complex128": np.dtype("<c16"),
    "cint16": np.dtype(("<i2", 2)),
}


def _index(flat: int, shape: list[int]) -> tuple[int, ...]:
    return tuple(int(position) for position in np.unravel_index(flat, shape))


def _read_lists(value: object) -> NDArray[np.float64]:
    """Flatten one axis at a time. NumPy alone would take text, booleans and null for numbers."""
    shape: list[int] = []
    items: list[Any] = [value]
    while items and type(items[0]) is list:
        if len(shape) == MOST_AXES:
            raise refuse(f"the lists are nested more than {MOST_AXES} deep")
        length = len(items[0])
        if set(map(type, items)) != {list} or set(map(len, items)) != {length}:
            at = next(i for i, item in enumerate(items) if type(item) is not list or len(item) != length)
            raise refuse(f"ragged lists: this must be a list of {length}, like the first", *_index(at, shape))
        shape.append(length)
        items = list(chain.from_iterable(items))
    if not set(map(type, items)) <= {int, float}:
        at = next(i for i, item in enumerate(items) if type(item) not in (int, float))
        ragged = "ragged lists: " if type(items[at]) is list else ""
        raise refuse(f"{ragged}this must be a number", *_index(at, shape))
    try:
        return np.array(items, np.float64).reshape(shape)
    except OverflowError:
        raise refuse(f"a number is larger than {HUGE:g}") from None


def _lists_schema(depth: int) -> dict[str, Any]:
    number = {"type": "number"}
    return {"anyOf": [number, {"type": "array", "items": _lists_schema(depth - 1)}]} if depth else number


Lists = Annotated[
    Any,
    PlainValidator(_read_lists),
    PlainSerializer(lambda array: array.tolist()),
    WithJsonSchema(_lists_schema(MOST_AXES)),
]


def _from_base64(value: object) -> object:
    if not isinstance(value, str):
        return value
    try:
        # MIME encoders, such as the base64 command, wrap their lines.
        return binascii.a2b_base64("".join(value.splitlines()) if "\n" in value else value, strict_mode=True)
    except ValueError:
        raise refuse("this must be standard base64, with padding") from None


class NestedTensor(RequestModel):
    """A complex tensor as nested lists. It is read as complex128."""

    re: Lists
    """Real parts, with one level of lists for each axis."""
    im: Lists | None = None
    """Imaginary parts, in the shape of `re`. Absent: all zero."""

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.im is not None and self.im.shape != self.re.shape:
            raise refuse(f"shape {list(self.im.shape)}, but `re` has {list(self.re.shape)}", "im")
        return self

    def array(self) -> ComplexArray:
        values: ComplexArray = self.re.astype(np.complex128)
        if self.im is not None:
            values.imag = self.im
        return values


class PackedTensor(RequestModel):
    """A complex tensor as raw bytes: the quick form."""

    shape: Annotated[list[Annotated[int, Field(ge=0, le=2**24), Whole]], Field(max_length=MOST_AXES)]
    """The length of each axis."""
    dtype: Literal["complex64", "complex128", "cint16"]
    """Each number is a pair of float32, of float64 or of int16: real, then imaginary. `cint16` is read as complex64."""
    scale: float | None = Field(None, ge=1e-30, le=1e25)
    """With `cint16`, which needs it, the value of one step of its integers."""
    data: Annotated[
        bytes,
        BeforeValidator(_from_base64),
        WithJsonSchema({"type": "string", "format": "byte", "contentEncoding": "base64"}),
    ]
    """Little-endian and row-major: base64 in JSON, bytes in MessagePack."""

    @model_validator(mode="after")
    def _data_fills_the_shape(self) -> Self:
        if (self.scale is None) == (self.dtype == "cint16"):
            raise refuse(
                "give this with `cint16`, as the value of one step of its integers, and not otherwise", "scale"
            )
        needed = math.prod(self.shape) * _DTYPES[self.dtype].itemsize
        if needed != len(self.data):
            raise refuse(f"{len(self.data)} bytes, but shape {self.shape} of {self.dtype} needs {needed}", "data")
        if not needed and math.prod(max(length, 1) for length in self.shape) > 2**48:
            raise refuse("no tensor can have this shape", "shape")
        return self

    def array(self) -> ComplexArray:
        """Return a read-only view of `data`, unless that holds integers."""
        values: ComplexArray = np.ndarray(self.shape, _DTYPES[self.dtype], self.data)
        return values if self.scale is None else (values * np.float32(self.scale)).view(np.complex64)[..., 0]


def _form(value: object) -> str | None:
    if isinstance(value, dict):
        if "re" in value or "im" in value:
            return FORM_TAGS[0]
        return FORM_TAGS[1] if "data" in value or "shape" in value or "dtype" in value else None
    if isinstance(value, NestedTensor):
        return FORM_TAGS[0]
    return FORM_TAGS[1] if isinstance(value, PackedTensor) else None


Tensor = Annotated[
    Annotated[NestedTensor, Tag(FORM_TAGS[0])] | Annotated[PackedTensor, Tag(FORM_TAGS[1])],
    Discriminator(
        _form,
        custom_error_type="not_a_tensor",
        custom_error_message='a tensor is {"re": nested lists, "im": nested lists} or {"shape", "dtype", "data"}',
    ),
]


def to_wire(values: ComplexArray, packed: bool) -> dict[str, Any]:
    """Return an array in one of the two forms. Packed `data` is bytes, which the JSON encoder turns into base64."""
    if not packed:
        return {"re": values.real.tolist(), "im": values.imag.tolist()}
    dtype = "complex64" if values.itemsize == 8 else "complex128"
    return {"shape": list(values.shape), "dtype": dtype, "data": values.astype(_DTYPES[dtype], copy=False).tobytes()}
