"""Stored cells: conditional and repeatable writes, reads, and the plan that a frame needs."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import msgpack

from schemas.base import Wire
from schemas.patch import CellPatch
from schemas.scenario import Scenario
from service import records
from service.compiled_plan import CompiledPlan, PlanCache
from service.conditions import UNCONDITIONAL, Conditions, version_of
from service.errors import ApiError, refusal
from service.groups import with_groups
from service.patching import patched
from service.settings import Settings
from service.stores.base import ABSENT, Changed, Head, Record, Store, StoreUnavailable, Ticket

Result = TypeVar("Result")

# A write can take a revision away between looking it up and reading it.
_READ_ATTEMPTS = 5
# A write starts again each time that another write of its cell slips in between its check and itself.
_WRITE_ATTEMPTS = 20


@dataclass(frozen=True, slots=True)
class Stored:
    """The outcome of a write: the plan with its cell and revision, its version, and whether it made the cell."""

    plan: Wire
    version: str
    created: bool


@dataclass(frozen=True, slots=True)
class Write:
    """A PUT or a PATCH that has its place in the order, and waits for its plan.

    digest: of its body, if it has an idempotency key. It starts the stamp, so that a key's reuse shows.
    base: for a PATCH, the stamp of the revision that it changes. previous: the cell's plan, if it has one.
    """

    ticket: Ticket
    scenario: Scenario
    conditions: Conditions
    digest: str
    base: str | None
    previous: CompiledPlan | None


class _DamagedCell(ApiError):
    """Unlike an outage of the store, this lasts until the cell is written anew."""


class Cells:
    """Safe to share between threads. Calls block, and raise ApiError."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._cache = PlanCache()

    def begin_put(self, name: str, scenario: Scenario, conditions: Conditions = UNCONDITIONAL) -> Stored | Write:
        """Before any planning, return what this key already made, or refuse a failed condition."""
        digest = _digest(scenario, conditions)
        head = self._store.head(name)
        if stored := self._already_stored(name, digest, conditions):
            return stored
        conditions.check(name, head)
        return Write(self._store.begin(name), scenario, conditions, digest, None, self._current_plan(name))

    def begin_patch(
        self, name: str, patch: CellPatch, settings: Settings, conditions: Conditions = UNCONDITIONAL
    ) -> Stored | Write:
        """As `begin_put`, for the stored scenario with the patch applied."""
        digest = _digest(patch, conditions)
        # The cell is read before the key is looked up, so a patch is never merged into its own result.
        record = self._store.read(name)
        if stored := self._already_stored(name, digest, conditions):
            return stored
        if record is None:
            raise _no_cell(name)
        conditions.check(name, Head(record.revision, record.stamp, None))
        scenario = patched(_unpack(name, record)[0], patch, settings)
        return Write(self._store.begin(name), scenario, conditions, digest, record.stamp, self._current_plan(name))

    def commit(self, write: Write, plan: Wire) -> Stored:
        """Store a plan durably, in one step with the check of its conditions."""
        name = write.ticket.name
        scenario = write.scenario
        conditions = write.conditions
        ticket = replace(write.ticket, stamp=write.digest + write.ticket.stamp)

        def attempt(head: Head | None, if_stamp: str) -> Stored:
            if stored := self._already_stored(name, write.digest, conditions):
                return stored
            conditions.check(name, head)
            if write.base not in (None, if_stamp):
                detail = f"another write of cell {name!r} finished first, so this PATCH changed nothing: send it again"
                raise ApiError("superseded", detail)
            last = self._current_plan(name) if head else None
            grouped = with_groups(plan, last.streams, last.shape.users) if last else plan
            data = records.pack(scenario, grouped)
            try:
                new = self._store.commit(ticket, data, len(scenario.users), if_stamp, conditions.idempotency_key)
            except StoreUnavailable as error:
                raise _outcome_unknown(error, conditions) from None
            self._cache.keep(name, new.revision, new.stamp, CompiledPlan.of(scenario, grouped, new.revision))
            return _stored(name, grouped, new)

        return self._compare_and_swap(name, attempt)

    def read(self, name: str) -> tuple[Wire, Head]:
        """Return the cell's scenario and plan, and a head that names their revision."""
        if (record := self._store.read(name)) is None:
            raise _no_cell(name)
        scenario, plan = _unpack(name, record)
        cell = {"scenario": scenario, "plan": _labelled(plan, name, record.revision)}
        return cell, Head(record.revision, record.stamp, None)

    def head(self, name: str) -> Head:
        """Return which revisions of the cell are kept, without reading them."""
        head = self._store.head(name)
        if head is None:
            self._cache.drop(name)
            raise _no_cell(name)
        return head

    def compiled_plan(self, name: str, revision: int | None) -> CompiledPlan:
        """Return a revision, by default the current one. The store is always asked, so every replica sees each PUT."""
        for _ in range(_READ_ATTEMPTS):
            head = self.head(name)
            wanted = head.revision if revision is None else revision
            stamp = {head.revision: head.stamp, head.revision - 1: head.previous_stamp}.get(wanted)
            if stamp is None:
                raise _stale(wanted, head)
            if plan := self._cache.find(name, wanted, stamp) or self._load(name, revision):
                return plan
        raise _damaged(name)

    def delete(self, name: str, conditions: Conditions = UNCONDITIONAL) -> None:
        key = conditions.idempotency_key

        def attempt(head: Head | None, if_stamp: str) -> bool:
            if head is not None and (key is None or self._store.receipt(name, key, "delete") is None):
                conditions.check(name, head)
            return self._store.delete(name, if_stamp, key)

        existed = self._compare_and_swap(name, attempt)
        self._cache.drop(name)
        if not existed:
            raise _no_cell(name)

    def page(self, limit: int, after: str | None) -> Wire:
        found = self._store.page(after, limit + 1)
        cells = [{"cell": cell.name, "revision": cell.revision, "users": cell.users} for cell in found[:limit]]
        return {"cells": cells, "next": cells[-1]["cell"] if len(found) > limit else None}

    def ping(self) -> None:
        self._store.ping()

    def close(self) -> None:
        self._store.close()

    def _compare_and_swap(self, name: str, write: Callable[[Head | None, str], Result]) -> Result:
        """Call `write` with the cell's head and the stamp to hand to the store, until no other write comes between."""
        for _ in range(_WRITE_ATTEMPTS):
            head = self._store.head(name)
            with suppress(Changed):
                return write(head, ABSENT if head is None else head.stamp)
        raise ApiError("busy", f"cell {name!r} is written too often: try again")

    def _already_stored(self, name: str, digest: str, conditions: Conditions) -> Stored | None:
        """A repeated write is recognised first, since its own first sending has made its other conditions fail."""
        key = conditions.idempotency_key
        if key is None or (made := self._store.receipt(name, key)) is None:
            return None
        if not made.stamp.startswith(digest):
            detail = f"this key made revision {made.revision} from another body: use a new key for each write"
            raise refusal("/Idempotency-Key", detail, "key-reused")
        if record := self._store.read(name, made.revision):
            with suppress(records.Damaged):
                return _stored(name, records.unpack(record.data)[1], made)
        detail = f"this write was applied, as revision {made.revision}, which is no longer kept: GET the cell"
        raise ApiError("already-applied", detail)

    def _current_plan(self, name: str) -> CompiledPlan | None:
        """Return None for a missing cell, and for a damaged one, so that a PUT can mend it."""
        try:
            return self.compiled_plan(name, None)
        except ApiError as error:
            if error.kind == "not-found" or isinstance(error, _DamagedCell):
                return None
            raise

    def _load(self, name: str, revision: int | None) -> CompiledPlan | None:
        """Return None if a write has just taken the revision away."""
        record = self._store.read(name, revision)
        if record is None:
            return None
        sent, plan = _unpack(name, record)
        compiled = CompiledPlan.of(Scenario.model_validate({**sent, "selection": {}}), plan, record.revision)
        self._cache.keep(name, record.revision, record.stamp, compiled)
        return compiled


def _digest(body: Scenario | CellPatch, conditions: Conditions) -> str:
    """Return the same for any encoding of the body, and any order of its fields."""
    if conditions.idempotency_key is None:
        return ""
    fields = records.as_sent(body) if isinstance(body, Scenario) else body.model_dump(exclude_unset=True)
    return hashlib.sha256(msgpack.packb(fields)).hexdigest()[:32] + "."


def _stored(name: str, plan: Wire, head: Head) -> Stored:
    return Stored(_labelled(plan, name, head.revision), version_of(head.revision, head.stamp), head.created)


def _labelled(plan: Wire, name: str, revision: int) -> Wire:
    return {**plan, "cell": name, "revision": revision}


def _unpack(name: str, record: Record) -> tuple[Wire, Wire]:
    try:
        return records.unpack(record.data)
    except records.Damaged:
        raise _damaged(name) from None


def _outcome_unknown(error: StoreUnavailable, conditions: Conditions) -> ApiError:
    keyed = conditions.idempotency_key is not None
    fix = "send it again with the same Idempotency-Key" if keyed else "GET the cell to see, or send an Idempotency-Key"
    return ApiError("store-unavailable", f"{error}. This write may have been stored: {fix}")


def _damaged(name: str) -> ApiError:
    return _DamagedCell("store-unavailable", f"cell {name!r} is damaged in the store: PUT it again")


def _no_cell(name: str) -> ApiError:
    return ApiError("not-found", f"there is no cell {name!r}: PUT its scenario first")


def _stale(revision: int, head: Head) -> ApiError:
    kept = f"{head.revision}" if head.created else f"{head.revision} or {head.revision - 1}"
    return refusal("/revision", f"revision {revision} is not kept: use {kept}", "stale-revision")
