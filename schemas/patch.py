"""A JSON merge patch (RFC 7396) of a scenario's `users` and `selection`."""

from typing import TYPE_CHECKING, Any

from pydantic import Field, create_model, field_validator

from schemas.base import LONGEST_LIST, RequestModel, refuse
from schemas.scenario import Selection, User, Viewport


def _patch_of(model: type[RequestModel], summary: str, **parts: type[RequestModel]) -> type[RequestModel]:
    """Return a model with the same fields and bounds, each of which may be left out or null."""
    fields: dict[str, Any] = {}
    for name, field in model.model_fields.items():
        kind: Any = parts.get(name) or field.rebuild_annotation()
        fields[name] = kind | None, Field(None, description=field.description)
    doc = f"{summary} A field that is left out stays as it is, and null removes one."
    return create_model(f"{model.__name__}Patch", __base__=RequestModel, __doc__=doc, **fields)


if TYPE_CHECKING:
    UserPatch = RequestModel
    SelectionPatch = RequestModel
else:
    UserPatch = _patch_of(User, "Changes to a user.", viewport=_patch_of(Viewport, "Changes to a viewport."))
    SelectionPatch = _patch_of(Selection, "Changes to the selection. A tensor is replaced whole.")


class CellPatch(RequestModel):
    """Turns, joins and leaves: a JSON merge patch (RFC 7396) in which `users` is an object by id."""

    users: dict[str, UserPatch | None] = Field(default_factory=dict, max_length=LONGEST_LIST)
    """By id: the changes to a user, all the fields of one who joins at the end, or null for one who leaves."""
    selection: SelectionPatch | None = None
    """Changes to `selection`. Null puts all its defaults back."""

    @field_validator("users", mode="before")
    @classmethod
    def _is_by_id(cls, users: object) -> object:
        if not isinstance(users, dict):
            raise refuse('in a patch this is an object by id, such as {"ann": {"quality": 2}, "bo": null}')
        return users
