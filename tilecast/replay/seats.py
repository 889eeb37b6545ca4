"""Put a trace's viewers in a scenario. Its users are only kinds of headset, and need no id, tiles or direction."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from schemas.problem import field_errors
from schemas.scenario import Scenario
from tilecast.errors import FileError
from tilecast.files import read_scenario
from tilecast.files.scenario import sizes_of
from tilecast.files.tensors import tensor_array
from tilecast.trace import Pose


class Seats:
    """Each viewer takes the headset (level, gain, field of view, …) of one of the scenario's users.

    That is the user with its id, if there is one. The other viewers take the remaining users in turn.

    scenario: its `users` is a list of dicts, not empty. An array in `selection.csi` has a row for each of them.
    """

    def __init__(self, scenario: dict[str, Any], viewers: Sequence[str], margin_deg: float | None = None) -> None:
        self._scenario = scenario
        self._margin = {} if margin_deg is None else {"margin_deg": margin_deg}
        places = {str(user.get("id")): place for place, user in enumerate(scenario["users"])}
        claimed = {places[viewer] for viewer in viewers if viewer in places}
        everywhere = range(len(scenario["users"]))
        free = cycle([place for place in everywhere if place not in claimed] or everywhere)
        self.place = {viewer: places[viewer] if viewer in places else next(free) for viewer in viewers}
        """Each viewer's index in the scenario's users."""

    def headset(self, viewer: str) -> dict[str, Any]:
        user = self._scenario["users"][self.place[viewer]]
        return {"id": viewer, **{name: value for name, value in user.items() if name not in ("id", "tiles")}}

    def viewport(self, viewer: str, pose: Pose) -> dict[str, Any]:
        aim = {"yaw_deg": pose.yaw_deg, "pitch_deg": pose.pitch_deg, "roll_deg": pose.roll_deg}
        return {**(self.headset(viewer).get("viewport") or {}), **aim, **self._margin}

    def scenario(self, poses: Mapping[str, Pose]) -> dict[str, Any]:
        """Return the scenario of these viewers, looking these ways."""
        users = [{**self.headset(viewer), "viewport": self.viewport(viewer, pose)} for viewer, pose in poses.items()]
        scenario = {**self._scenario, "users": users}
        selection = scenario.get("selection")
        if isinstance(selection, dict) and selection.get("csi") is not None:
            rows = [self.place[viewer] for viewer in poses]
            scenario["selection"] = {**selection, "csi": selection["csi"][:, :, rows]}
        return scenario


def read_template(path: Path) -> dict[str, Any]:
    return checked_template(path, read_scenario(path))


def checked_template(path: Path, scenario: dict[str, Any]) -> dict[str, Any]:
    """Return the scenario of this file in the form that `Seats` needs.

    It is checked here, because the engine sees only the headsets in use, under other numbers, and maybe late in a run.
    """
    users, selection = scenario.get("users"), scenario.get("selection")
    if not (isinstance(users, list) and users):
        raise FileError(path, "/users must list at least one headset for the viewers to take, such as {quality: 3}")
    samples = selection.pop("csi", None) if isinstance(selection, dict) else None
    try:
        Scenario.model_validate({**scenario, "users": [_aimed(user, place) for place, user in enumerate(users)]})
    except ValidationError as error:
        raise FileError(path, "\n  ".join(f"{pointer}: {detail}" for pointer, detail in field_errors(error))) from None
    if samples is not None:
        array, sizes = tensor_array(path, samples), sizes_of(path, scenario)
        if array.shape[1:] != tuple(sizes.values()):
            expected = ", ".join(f"{size} {axis}s" for axis, size in sizes.items())
            raise FileError(path, f"/selection/csi has shape {array.shape}, not (frames, {expected})")
        scenario["selection"]["csi"] = array
    return scenario


def _aimed(user: Any, place: int) -> Any:
    if not isinstance(user, dict):
        return user
    view = user.get("viewport") or {}
    aimed = {**view, "yaw_deg": 0, "pitch_deg": 0} if isinstance(view, dict) else view
    return {"id": f"headset {place}", **user, "tiles": None, "viewport": aimed}
