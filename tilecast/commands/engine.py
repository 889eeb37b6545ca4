"""The engine that a command uses, a cell on it that lasts as long as the command, and the schemes to compare there."""

import contextlib
import os
import uuid
from argparse import Namespace
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

from numpy.typing import ArrayLike

from tilecast import Client, Local, Plan, Schedule, TilecastError
from tilecast._client.session import Session
from tilecast._client.wire import FrameOptions
from tilecast.commands.inputs import with_radio
from tilecast.commands.terminal import note_if_slow, showing_compilation, waiting
from tilecast.wording import counted


class ScratchCell:
    """A cell under a name of its own, so that a command never touches a server's real cells."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._name = f"cli-{uuid.uuid4().hex}"
        self._may_exist = False

    def plan(self, scenario: Mapping[str, Any]) -> Plan:
        existed, self._may_exist = self._may_exist, True
        try:
            return self._session.put_cell(self._name, scenario)
        except TilecastError:
            self._may_exist = existed
            raise

    def schedule(self, csi: ArrayLike, **options: Unpack[FrameOptions]) -> Schedule:
        return self._session.schedule(self._name, csi, **options)

    def remove(self) -> None:
        if self._may_exist:
            with contextlib.suppress(TilecastError):
                self._session.delete_cell(self._name)


@contextlib.contextmanager
def scratch_cell(arguments: Namespace) -> Iterator[ScratchCell]:
    with session_for(arguments) as session:
        cell = ScratchCell(session)
        try:
            yield cell
        finally:
            cell.remove()


@contextlib.contextmanager
def session_for(arguments: Namespace) -> Iterator[Session]:
    """Give the server of --url, or else an engine in this process."""
    with showing_compilation(), _session(arguments) as session:
        yield session


def _session(arguments: Namespace) -> Session:
    if arguments.url is not None:
        return Client(arguments.url, api_key=arguments.api_key or os.environ.get("TILECAST_API_KEY"))
    with waiting("Starting the engine"), note_if_slow("compiling the solvers, once; later runs start in seconds"):
        from service.warm import warm_up

        local = Local()
        warm_up()
        return local


GROUPINGS = {"merged": "Tilecast", "paper": "The paper's grouping", "unicast": "Unicast"}


@dataclass(frozen=True)
class Scheme:
    """key: its name in --json. name: its name in tables and pictures, if that is not its grouping's."""

    key: str
    grouping: str
    layers: int
    name: str | None = None

    @property
    def label(self) -> str:
        return f"{self.name or GROUPINGS[self.grouping]}, {counted(self.layers, 'layer')}"

    def __call__(self, scenario: dict[str, Any]) -> dict[str, Any]:
        return with_radio({**scenario, "grouping": self.grouping}, layers=self.layers)


def rival_schemes(layers: int) -> list[Scheme]:
    """Return the default scheme, then unicast with the same layers, then multicast with one, if that is another."""
    schemes = [Scheme("merged", "merged", layers), Scheme("unicast", "unicast", layers)]
    return [*schemes, Scheme("one_layer", "merged", 1, "Multicast")] if layers > 1 else schemes
