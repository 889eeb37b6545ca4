"""A stored revision's bytes.

They are the MessagePack map {"scenario": as it was sent, "plan": as it was answered, "crc32": 4 bytes}. The checksum
comes last, and covers every byte before its own four. Release 0.1.0 writes none, and ignores one. Later releases must
read both forms, and a change that an earlier release would misread raises the store's FORMAT.
"""

import math
import zlib
from typing import Any

import msgpack

from schemas import wire
from schemas.base import Wire
from schemas.plan import Plan
from schemas.scenario import Scenario
from service.groups import with_groups

_CHECKSUM_BYTES = 4


class Damaged(Exception):
    """The bytes are not those that were stored."""


def as_sent(scenario: Scenario) -> Wire:
    """Return a scenario as it is stored: the same for any encoding of the request, and any order of its fields."""
    return scenario.model_dump(exclude_unset=True, exclude_none=True)


def pack(scenario: Scenario, plan: Wire) -> bytes:
    blank = msgpack.packb({"scenario": as_sent(scenario), "plan": plan, "crc32": bytes(_CHECKSUM_BYTES)})
    content = memoryview(blank)[:-_CHECKSUM_BYTES]
    return b"".join((content, _checksum(content)))


def unpack(data: bytes) -> tuple[Wire, Wire]:
    """Return the scenario and the plan, or raise Damaged."""
    ids: dict[str, str] = {}

    def share_ids(values: list[Any]) -> list[Any]:
        """A large plan names each user many thousand times. A hook also lets frames have the GIL meanwhile."""
        return list(map(ids.setdefault, values, values)) if values and type(values[0]) is str else values

    try:
        cell = msgpack.unpackb(data, list_hook=share_ids)
        scenario, plan = cell["scenario"], cell["plan"]
        if len(cell) > 2 and data[-_CHECKSUM_BYTES:] != _checksum(memoryview(data)[:-_CHECKSUM_BYTES]):
            raise Damaged
        if "regrouped" not in plan:
            plan = _upgraded(plan)
        if len(cell) == 2 and not _is_consistent(scenario, plan):
            raise Damaged
    except (ValueError, LookupError, TypeError, ArithmeticError):
        raise Damaged from None
    return scenario, plan


def _upgraded(plan: Wire) -> Wire:
    """Return a plan of release 0.1 or 0.2 with the fields that were added since."""
    added = dict.fromkeys(("reason", "expected_occupancy", "expected_consumed_w", "planned_gains"))
    streams = [{"background": False, **stream} for stream in plan["streams"]]
    return with_groups({**added, "warnings": [], **plan, "streams": streams})


def _checksum(content: memoryview) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


def _is_consistent(scenario: Wire, plan: Wire) -> bool:
    """Check a revision that has no checksum against what holds for every plan. A bad structure raises."""
    wire.encode([scenario, plan], wire.JSON)
    ids = [user.id for user in Scenario.model_validate({**scenario, "selection": {}}).users]
    if ids != [user.id for user in Plan.model_validate(plan).users]:
        return False
    streams = dict(enumerate(plan["streams"]))
    members = {index: set(stream["users"]) for index, stream in streams.items()}
    carried_bps = dict.fromkeys(streams, 0.0)
    for message in plan["messages"]:
        carried_bps[message["stream"]] += message["rate_bps"]
        if not members[message["stream"]].issuperset(message["users"]):
            return False
    return all(
        members[index].issubset(ids) and math.isclose(stream["rate_bps"], carried_bps[index], rel_tol=1e-6)
        for index, stream in streams.items()
    )
