"""What to say of a field that a request's object does not have."""

import difflib
import functools
from collections.abc import Iterator, Sequence
from typing import get_args

from schemas.base import RequestModel

Model = type[RequestModel]


def about_unknown_field(name: str, path: Sequence[str | int], root: str | None) -> str:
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
