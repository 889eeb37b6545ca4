"""A stored scenario and a patch, to the scenario that a PUT of the same change would send."""

from schemas.base import Wire
from schemas.patch import CellPatch
from schemas.problem import pointer
from schemas.scenario import Scenario
from service.channels import sample_channels
from service.checks import check_scenario, validate
from service.errors import ApiError, refusal
from service.settings import Settings


def patched(stored: Wire, patch: CellPatch, settings: Settings) -> Scenario:
    """Return the checked scenario. A refusal's pointer names a user by its id, as the patch does."""
    changes = patch.model_dump(exclude_unset=True)
    users = _users(stored["users"], changes.get("users", {}))
    ids = [user["id"] for user in users]
    selection = changes.get("selection", {})
    body = {**stored, "users": users, "selection": _selection(stored, selection, ids)}
    if not body["selection"] and (selection is None or "selection" not in stored):
        del body["selection"]
    try:
        scenario = validate(Scenario, body)
        if selection and selection.get("csi") and "users" not in selection:
            scenario = _with_new_samples(scenario, ids)
        check_scenario(scenario, settings)
    except ApiError as error:
        raise ApiError(error.kind, faults=[(_by_id(at, ids), detail) for at, detail in error.faults]) from None
    return scenario


def _merged(target: Wire, changes: Wire) -> Wire:
    return {name: value for name, value in (target | changes).items() if value is not None}


def _users(stored: list[Wire], changes: dict[str, Wire | None]) -> list[Wire]:
    users = {user["id"]: user for user in stored}
    for name, change in changes.items():
        if change is None:
            if users.pop(name, None) is None:
                raise refusal(pointer(["users", name]), "the cell has no such user to remove: GET it to see its users")
            continue
        if change.get("id", name) != name:
            raise refusal(pointer(["users", name, "id"]), "an id cannot change: remove this user, and add another")
        user = users.get(name, {"id": name})
        if change.get("viewport") is not None:
            change["viewport"] = _merged(user.get("viewport", {}), change["viewport"])
        users[name] = _merged(user, change)
    return list(users.values())


def _selection(stored: Wire, changes: Wire | None, ids: list[str]) -> Wire:
    if changes is None:
        return {}
    selection = stored.get("selection", {})
    stored_ids = [user["id"] for user in stored["users"]]
    if "csi" in selection and "csi" not in changes and ids != stored_ids:
        # Stored samples stay with their users.
        selection = {"users": stored_ids, **selection}
    if "csi" in changes and changes["csi"] is None:
        changes = {"users": None, **changes}
    return _merged(selection, changes)


def _with_new_samples(scenario: Scenario, ids: list[str]) -> Scenario:
    """Settle whose rows a new tensor holds, if `selection.users` still names those of the old one."""
    if (rows := scenario.selection.users) is None or rows == ids:
        return scenario
    if len(rows) == len(ids):
        detail = "the last samples had other users, or another order: name the rows of the new `selection.csi` here"
        raise refusal("/selection/users", detail)
    try:
        sample_channels(scenario)
    except ApiError:
        scenario.selection.users = None
    return scenario


def _by_id(at: str, ids: list[str]) -> str:
    match at.split("/"):
        case ["", "users", index, *below]:
            return "/".join([pointer(["users", ids[int(index)]]), *below])
    return at
