"""The engine that a command uses, and a cell on it that lasts as long as the command."""

import contextlib
import os
import uuid
from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any, Self, Unpack

from numpy.typing import ArrayLike

from tilecast import Client, Local, Plan, Schedule, TilecastError
from tilecast._client.session import Session
from tilecast._client.wire import FrameOptions
from tilecast.capacity import Scheme
from tilecast.commands.terminal import showing_compilation, waiting

# Far beyond any search, so that each ends by its count of steps and a busy machine gives the same answer.
TIME_LIMIT_MS = 300_000


class ScratchCell:
    """A cell under a name of its own, so that a command never touches a server's real cells. It ends with its block."""

    def __init__(self, session: Session, scheme: Scheme | None = None) -> None:
        self._session = session
        self._scheme = scheme
        self._name = f"cli-{uuid.uuid4().hex}"
        self._may_exist = False

    def plan(self, scenario: Mapping[str, Any]) -> Plan:
        """Plan afresh. A cell keeps its groups from one plan to the next, which would tie a result to those before."""
        self._remove()
        self._may_exist = True
        try:
            return self._session.put_cell(self._name, self._scheme.applied_to(scenario) if self._scheme else scenario)
        except TilecastError:
            self._may_exist = False
            raise

    def schedule(self, csi: ArrayLike, **options: Unpack[FrameOptions]) -> Schedule:
        if self._scheme:
            options["method"] = self._scheme.method
        return self._session.schedule(self._name, csi, **options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._remove()

    def _remove(self) -> None:
        if self._may_exist:
            with contextlib.suppress(TilecastError):
                self._session.delete_cell(self._name)


@contextlib.contextmanager
def session_for(arguments: Namespace) -> Iterator[Session]:
    """Give the server of --url, or else an engine in this process."""
    with showing_compilation(), _session(arguments) as session:
        yield session


def _session(arguments: Namespace) -> Session:
    if arguments.url is not None:
        return Client(arguments.url, api_key=arguments.api_key or os.environ.get("TILECAST_API_KEY"))
    with waiting("Starting the engine"):
        from service.warm import warm_up

        local = Local()
        warm_up()
        return local
