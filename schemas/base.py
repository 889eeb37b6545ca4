"""What all the models share: strictness, and the kinds of number and name that recur."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema
from pydantic_core import PydanticCustomError

# A request or an answer in plain values, as MessagePack carries it.
Wire = dict[str, Any]

CELL_NAME = r"^[A-Za-z0-9][A-Za-z0-9._:-]{0,63}$"

# No physical quantity lies outside these, and products of a few of them stay far inside float64.
TINY = 1e-50
HUGE = 1e30
MIN_RATE_BPS = 1e-9
# No setting may allow more users or levels than this, so that validating their lists is always quick.
LONGEST_LIST = 10_000
LONGEST_ID = 256
_DAY_MS = 86_400_000


class RequestModel(BaseModel):
    """Part of a request: unknown fields, non-finite numbers and numbers given as text are refused."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True)


class AnswerModel(BaseModel):
    """Part of an answer. Later releases may add fields."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, use_attribute_docstrings=True)


def refuse(detail: str, *below: str | int) -> PydanticCustomError:
    """Return a validator's error. `below` is the path from the value being validated to the part at fault."""
    return PydanticCustomError("refused", "{detail}", {"detail": detail, "below": below})


def refuse_repeats(ids: Iterable[str], *field: str) -> None:
    first_at: dict[str, int] = {}
    for index, name in enumerate(ids):
        if first_at.setdefault(name, index) != index:
            raise refuse(f"the id {name!r} is already used by user {first_at[name]}: ids must be unique", index, *field)


def _unique(ids: list[str]) -> list[str]:
    refuse_repeats(ids)
    return ids


def whole(value: object) -> object:
    """Read 2.0 as 2, as JSON Schema does: MATLAB and spreadsheets have no integers."""
    if type(value) is not float or not value.is_integer():
        return value
    # The decoder gives an integer of over 64 bits as a float, and has rounded it.
    if abs(value) > 2**53:
        raise refuse("this is too large to be read exactly: write an integer of at most 64 bits")
    return int(value)


def _id_as_text(value: object) -> object:
    number = whole(value)
    return str(number) if type(number) is int and abs(number) < 2**64 else value


def _none_or_some(rate_bps: float) -> float:
    if 0 < rate_bps < MIN_RATE_BPS:
        raise refuse(f"this must be 0, or at least {MIN_RATE_BPS:g} bit/s")
    return rate_bps


# Goes after a field's bounds, which would otherwise be missing from the JSON schema.
Whole = BeforeValidator(whole)

Count = Annotated[int, Field(ge=1, le=2**31 - 1), Whole]
Int64 = Annotated[int, WithJsonSchema({"type": "integer", "format": "int64"})]
Index = Annotated[int, Field(ge=0, le=2**31 - 1), Whole]
Watts = Annotated[float, Field(ge=TINY, le=HUGE)]
Rate = Annotated[float, Field(ge=0, le=HUGE), AfterValidator(_none_or_some)]
MarginDb = Annotated[float, Field(ge=-200, le=200)]
CsiErrorDb = Annotated[float, Field(ge=-1000, le=100)]
TimeLimit = Annotated[float, Field(gt=0, le=_DAY_MS)]
UserId = Annotated[
    str,
    Field(min_length=1, max_length=LONGEST_ID),
    BeforeValidator(_id_as_text),
    WithJsonSchema({"anyOf": [{"type": "string", "minLength": 1, "maxLength": LONGEST_ID}, {"type": "integer"}]}),
]
UserIds = Annotated[list[UserId], Field(max_length=LONGEST_LIST), AfterValidator(_unique)]
# A plan has far fewer streams, and a cell far fewer subcarriers, under any limits that a machine can serve.
ShortList = Field(max_length=1_000_000, fail_fast=True)
Convention = Literal["hermitian", "linear"]
Status = Literal["ok", "degraded"]
