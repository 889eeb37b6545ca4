"""Clients of a running service."""

from collections.abc import Mapping
from typing import Any, Self, Unpack

from tilecast._client.http import AsyncHttpEngine, HttpEngine, http_settings
from tilecast._client.results import Cell, CellSummary, Plan, Schedule, cell_of, plan_of, schedule_of, summaries_of
from tilecast._client.session import PAGE, Rosters, Session
from tilecast._client.wire import Csi, FrameOptions, UserChanges, checked_name, frame_body, patch_body, scenario_body

DEFAULT_URL = "http://127.0.0.1:8000"
DEFAULT_TIMEOUT_S = 300.0
DEFAULT_RETRIES = 3


class Client(Session):
    """A client that keeps its connection and speaks MessagePack. Threads may share one.

    timeout_s: the longest that one try may take, from its start to the answer's last byte.
    retries: how many times to try again after a 503, each after the wait that it asks for, or after a write's
        connection broke. Every write carries an `Idempotency-Key`, so that it acts once however often it is sent.
    httpx_options: passed on to `httpx.Client`, such as `verify` or `proxy`.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout_s: float | None = DEFAULT_TIMEOUT_S,
        retries: int = DEFAULT_RETRIES,
        **httpx_options: Any,
    ) -> None:
        super().__init__(HttpEngine(http_settings(url, api_key, timeout_s, httpx_options), retries))


class AsyncClient:
    """`Client` for asyncio: the same arguments, and the same methods as coroutines."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout_s: float | None = DEFAULT_TIMEOUT_S,
        retries: int = DEFAULT_RETRIES,
        **httpx_options: Any,
    ) -> None:
        self._engine = AsyncHttpEngine(http_settings(url, api_key, timeout_s, httpx_options), retries)
        self._rosters = Rosters()

    async def put_cell(self, name: str, scenario: Mapping[str, Any]) -> Plan:
        """Plan a cell and store it."""
        plan = plan_of(await self._engine.call("put_cell", checked_name(name), scenario_body(scenario)))
        self._rosters.note_put(name, plan)
        return plan

    async def patch_cell(
        self, name: str, *, users: UserChanges | None = None, selection: Mapping[str, Any] | None = None
    ) -> Plan:
        """Change a stored cell and plan it. users: by id, the fields that change, or None for one who leaves."""
        patch = patch_body(users, selection)
        plan = plan_of(await self._engine.call("patch_cell", checked_name(name), patch))
        self._rosters.note_patch(name, plan, patch["users"])
        return plan

    async def schedule(self, name: str, csi: Csi, **options: Unpack[FrameOptions]) -> Schedule:
        """Schedule one frame of a stored cell, as `Client.schedule` does."""
        frame = frame_body(csi, options)
        if self._rosters.must_ask(checked_name(name), frame):
            await self.get_cell(name)
        return schedule_of(await self._engine.call("schedule", name, self._rosters.labelled(name, frame)))

    async def schedule_once(
        self, scenario: Mapping[str, Any], csi: Csi, **options: Unpack[FrameOptions]
    ) -> tuple[Plan, Schedule]:
        """Plan a scenario and schedule one frame of it, storing nothing."""
        body = {"scenario": scenario_body(scenario), "frame": frame_body(csi, options)}
        answer = await self._engine.call("schedule_once", body)
        return plan_of(answer["plan"]), schedule_of(answer["schedule"])

    async def get_cell(self, name: str) -> Cell:
        """Return a stored cell's scenario and plan."""
        cell = cell_of(await self._engine.call("get_cell", checked_name(name)))
        self._rosters.note_seen(name, cell.plan)
        return cell

    async def delete_cell(self, name: str) -> None:
        await self._engine.call("delete_cell", checked_name(name))
        self._rosters.forget(name)

    async def list_cells(self) -> list[CellSummary]:
        """Return every stored cell, in order of name."""
        cells: list[CellSummary] = []
        after = None
        while True:
            page = await self._engine.call("list_cells", PAGE, after)
            cells += summaries_of(page)
            if (after := page["next"]) is None:
                return cells

    async def close(self) -> None:
        await self._engine.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()
