"""The methods that `Client` and `Local` share, and who is in each cell as one of them knows it."""

from collections.abc import Mapping
from typing import Any, Protocol, Self, Unpack

from tilecast._client.errors import invalid
from tilecast._client.results import Cell, CellSummary, Plan, Schedule, cell_of, plan_of, schedule_of, summaries_of
from tilecast._client.wire import (
    Csi,
    FrameOptions,
    UserChanges,
    Wire,
    checked_name,
    frame_body,
    patch_body,
    scenario_body,
)

PAGE = 100


class Engine(Protocol):
    """Something that performs the API's operations, by name, on values in the wire form."""

    def call(self, operation: str, *arguments: Any) -> Wire: ...

    def close(self) -> None: ...


class Rosters:
    """Labels the rows of a frame's CSI with user ids.

    A frame names its users rather than a revision. It is then served from the current plan however often others
    re-plan the cell, and a row never passes to another user because the cell's order changed meanwhile.
    """

    def __init__(self) -> None:
        # By cell, then by their number: the users that this client has seen since it last set them, the latest last.
        # None stands for two lists of one length, which a tensor's shape cannot tell apart.
        self._seen: dict[str, dict[int, list[str] | None]] = {}

    def note_put(self, name: str, plan: Plan) -> None:
        self._seen[name] = {len(plan.users): [user.id for user in plan.users]}

    def note_patch(self, name: str, plan: Plan, changes: Wire) -> None:
        known = self._latest(name)
        meant = [user for user in dict.fromkeys([*(known or ()), *changes]) if changes.get(user, {}) is not None]
        if known is not None and known != meant == [user.id for user in plan.users]:
            self.note_put(name, plan)
        else:
            self.note_seen(name, plan)

    def note_seen(self, name: str, plan: Plan) -> None:
        users = [user.id for user in plan.users]
        seen = dict(self._seen.get(name, {}))
        same = seen.pop(len(users), users) == users
        self._seen[name] = {**seen, len(users): users if same else None}

    def forget(self, name: str) -> None:
        self._seen.pop(name, None)

    def must_ask(self, name: str, frame: Wire) -> bool:
        return name not in self._seen and "users" not in frame and "revision" not in frame

    def labelled(self, name: str, frame: Wire) -> Wire:
        if "users" in frame or "revision" in frame:
            return frame
        if (users := self._latest(name)) is None:
            detail = "another program has changed the cell's users or their order: name the CSI's rows in `users`"
            raise invalid("/users", detail)
        return {**frame, "users": users}

    def _latest(self, name: str) -> list[str] | None:
        return next(reversed(self._seen.get(name, {}).values()), None)


class Session:
    """The API as methods. Each raises TilecastError when it is refused."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._rosters = Rosters()

    def put_cell(self, name: str, scenario: Mapping[str, Any]) -> Plan:
        """Plan a cell and store it."""
        plan = plan_of(self._engine.call("put_cell", checked_name(name), scenario_body(scenario)))
        self._rosters.note_put(name, plan)
        return plan

    def patch_cell(
        self, name: str, *, users: UserChanges | None = None, selection: Mapping[str, Any] | None = None
    ) -> Plan:
        """Change a stored cell and plan it. users: by id, the fields that change, or None for one who leaves."""
        patch = patch_body(users, selection)
        plan = plan_of(self._engine.call("patch_cell", checked_name(name), patch))
        self._rosters.note_patch(name, plan, patch["users"])
        return plan

    def schedule(self, name: str, csi: Csi, **options: Unpack[FrameOptions]) -> Schedule:
        """Schedule one frame of a stored cell. csi: complex (subcarrier, user, antenna), or as `axes` says.

        Without `users` or `revision`, the rows are the cell's users as this client knows them, or a 422 if in doubt.
        """
        frame = frame_body(csi, options)
        if self._rosters.must_ask(checked_name(name), frame):
            self.get_cell(name)
        return schedule_of(self._engine.call("schedule", name, self._rosters.labelled(name, frame)))

    def schedule_once(
        self, scenario: Mapping[str, Any], csi: Csi, **options: Unpack[FrameOptions]
    ) -> tuple[Plan, Schedule]:
        """Plan a scenario and schedule one frame of it, storing nothing."""
        body = {"scenario": scenario_body(scenario), "frame": frame_body(csi, options)}
        answer = self._engine.call("schedule_once", body)
        return plan_of(answer["plan"]), schedule_of(answer["schedule"])

    def get_cell(self, name: str) -> Cell:
        """Return a stored cell's scenario and plan."""
        cell = cell_of(self._engine.call("get_cell", checked_name(name)))
        self._rosters.note_seen(name, cell.plan)
        return cell

    def delete_cell(self, name: str) -> None:
        self._engine.call("delete_cell", checked_name(name))
        self._rosters.forget(name)

    def list_cells(self) -> list[CellSummary]:
        """Return every stored cell, in order of name."""
        cells: list[CellSummary] = []
        after = None
        while True:
            page = self._engine.call("list_cells", PAGE, after)
            cells += summaries_of(page)
            if (after := page["next"]) is None:
                return cells

    def close(self) -> None:
        self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
