"""Least-cost multicast scheduling of tiled 360° video: a client for the service, and the same engine in process."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tilecast._carrier import carrier
    from tilecast._client.errors import TilecastError
    from tilecast._client.local import Local
    from tilecast._client.remote import AsyncClient, Client
    from tilecast._client.results import Cell, Plan, Schedule, TilecastWarning
    from tilecast._link.adaptation import LinkAdaptation
    from tilecast._link.edge_loop import EdgeLoop, Pdsch, Transmission

    __version__: str

__all__ = [
    "AsyncClient",
    "Cell",
    "Client",
    "EdgeLoop",
    "LinkAdaptation",
    "Local",
    "Pdsch",
    "Plan",
    "Schedule",
    "TilecastError",
    "TilecastWarning",
    "Transmission",
    "carrier",
]


# Names load on first use, so that `tilecast serve` and `tilecast --help` pay for neither httpx nor NumPy.
_HOMES = {
    "_carrier": ["carrier"],
    "_client.errors": ["TilecastError"],
    "_client.local": ["Local"],
    "_client.remote": ["AsyncClient", "Client"],
    "_client.results": ["Cell", "Plan", "Schedule", "TilecastWarning"],
    "_link.adaptation": ["LinkAdaptation"],
    "_link.edge_loop": ["EdgeLoop", "Pdsch", "Transmission"],
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("tilecast")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"tilecast.{module}"), name)
        raise AttributeError(f"module 'tilecast' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
