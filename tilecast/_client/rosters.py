"""Who is in each cell, as one client last saw it."""

from tilecast._client.results import Plan
from tilecast._client.wire import Wire


class Rosters:
    """Labels the rows of a frame's CSI with user ids.

    A frame names its users rather than a revision. It is then served from the current plan however often others
    re-plan the cell, and a row never passes to another user because the cell's order changed meanwhile.
    """

    def __init__(self) -> None:
        self._users: dict[str, list[str]] = {}

    def note(self, name: str, plan: Plan) -> None:
        self._users[name] = [user.id for user in plan.users]

    def forget(self, name: str) -> None:
        self._users.pop(name, None)

    def must_ask(self, name: str, frame: Wire) -> bool:
        """Say whether to read the cell first: it was never seen, or the CSI has another number of users."""
        if "users" in frame or "revision" in frame:
            return False
        if name not in self._users:
            return True
        shape, axes = frame["csi"]["shape"], frame.get("axes", ["subcarrier", "user", "antenna"])
        if "axes" not in frame and len(shape) == 4:
            axes = ["subcarrier", "user", "receive_antenna", "antenna"]
        has_user_axis = isinstance(axes, list) and len(axes) == len(shape) and "user" in axes
        return has_user_axis and shape[axes.index("user")] != len(self._users[name])

    def labelled(self, name: str, frame: Wire) -> Wire:
        return frame if "users" in frame or "revision" in frame else {**frame, "users": self._users.get(name)}
