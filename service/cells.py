"""Stored cells: conditional and repeatable writes, reads, and the plan that a frame needs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TypeVar

from schemas.base import Wire
from schemas.scenario import Scenario
from service import records
from service.compiled_plan import CompiledPlan, PlanCache
from service.conditions import UNCONDITIONAL, Conditions, version_of
from service.errors import ApiError, refusal
from service.groups import with_groups
from service.stores.base import ABSENT, Changed, Head, Record, Store, StoreUnavailable, Superseded, Ticket, TooManyCells

Result = TypeVar("Result")

# A write can take a revision away between looking it up and reading it.
_READ_ATTEMPTS = 5
# A conditional write starts again each time that another write of its cell slips in between its check and itself.
_WRITE_ATTEMPTS = 20


@dataclass(frozen=True, slots=True)
class Stored:
    """The outcome of a PUT: the plan with its cell and revision, its version, and whether it made the cell."""

    plan: Wire
    version: str
    created: bool


class Cells:
    """Safe to share between threads. Calls block, and raise ApiError."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._cache = PlanCache()

    def precheck(self, name: str, scenario: Scenario, conditions: Conditions) -> Stored | None:
        """Before any planning, return what this PUT's idempotency key already made, or refuse a failed condition."""
        if conditions == UNCONDITIONAL:
            return None
        with _store_errors():
            return self._already_stored(name, self._store.head(name), scenario, conditions)

    def begin(self, name: str) -> Ticket:
        """Fix a PUT's place in the order, before it is planned."""
        with _store_errors():
            return self._store.begin(name)

    def put(self, ticket: Ticket, scenario: Scenario, plan: Wire, conditions: Conditions = UNCONDITIONAL) -> Stored:
        """Store a plan durably, in one step with the check of its conditions."""
        name = ticket.name
        ticket = replace(ticket, stamp=conditions.stamp(ticket.stamp))

        def write(head: Head | None, if_stamp: str) -> Stored:
            if stored := self._already_stored(name, head, scenario, conditions):
                return stored
            last = self.previous_plan(name) if head else None
            grouped = with_groups(plan, last.streams, last.shape.users) if last else plan
            try:
                new = self._store.commit(ticket, records.pack(scenario, grouped), len(scenario.users), if_stamp)
            except StoreUnavailable as error:
                raise _outcome_unknown(error, conditions) from None
            self._cache.keep(name, new.revision, new.stamp, CompiledPlan.of(scenario, grouped, new.revision))
            return Stored(_labelled(grouped, name, new.revision), version_of(new.revision, new.stamp), new.created)

        return self._compare_and_swap(name, write)

    def commit(self, ticket: Ticket, scenario: Scenario, plan: Wire) -> tuple[Wire, bool]:
        """`put` with no conditions. Return the plan with its cell and revision, and whether the cell is new."""
        stored = self.put(ticket, scenario, plan)
        return stored.plan, stored.created

    def read(self, name: str) -> tuple[Wire, Head]:
        """Return the cell's scenario and plan, and a head that names their revision."""
        with _store_errors():
            record = self._store.read(name)
        if record is None:
            raise _no_cell(name)
        scenario, plan = _unpack(name, record)
        cell = {"scenario": scenario, "plan": _labelled(plan, name, record.revision)}
        return cell, Head(record.revision, record.stamp, None)

    def get(self, name: str) -> Wire:
        return self.read(name)[0]

    def head(self, name: str) -> Head:
        """Return which revisions of the cell are kept, without reading them."""
        try:
            head = self._store.head(name)
        except StoreUnavailable as error:
            raise _unavailable(error) from None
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

    def previous_plan(self, name: str) -> CompiledPlan | None:
        """Return the plan that a PUT is about to replace, as a starting point, if there is one that can be read."""
        try:
            return self.compiled_plan(name, None)
        except ApiError:
            return None

    def delete(self, name: str, conditions: Conditions = UNCONDITIONAL) -> None:
        def write(head: Head | None, if_stamp: str) -> bool:
            if head is not None:
                conditions.check(name, head)
            return self._store.delete(name, if_stamp)

        existed = self._compare_and_swap(name, write)
        self._cache.drop(name)
        if not existed:
            raise _no_cell(name)

    def page(self, limit: int, after: str | None) -> Wire:
        with _store_errors():
            page = self._store.page(after, limit)
        cells = [{"cell": cell.name, "revision": cell.revision, "users": cell.users} for cell in page.cells]
        return {"cells": cells, "next": page.next}

    def ping(self) -> None:
        with _store_errors():
            self._store.ping()

    def close(self) -> None:
        self._store.close()

    def _compare_and_swap(self, name: str, write: Callable[[Head | None, str], Result]) -> Result:
        """Call `write` with the cell's head and the stamp to hand to the store, until no other write comes between."""
        with _store_errors():
            for _ in range(_WRITE_ATTEMPTS):
                head = self._store.head(name)
                with suppress(Changed):
                    return write(head, ABSENT if head is None else head.stamp)
        raise ApiError("busy", f"cell {name!r} is written too often: try again")

    def _already_stored(
        self, name: str, head: Head | None, scenario: Scenario, conditions: Conditions
    ) -> Stored | None:
        """A repeated PUT is recognised first, since its own first sending has made its other conditions fail."""
        revision = conditions.revision_made(head)
        if head is not None and revision is not None and (record := self._store.read(name, revision)):
            with suppress(records.Damaged):
                sent, plan = records.unpack(record.data)
                if not records.same_scenario(sent, scenario):
                    detail = f"this key made revision {revision} from another scenario: use a new key for each PUT"
                    raise refusal("/Idempotency-Key", detail, "key-reused")
                return Stored(_labelled(plan, name, revision), version_of(revision, record.stamp), head.created)
        conditions.check(name, head)
        return None

    def _load(self, name: str, revision: int | None) -> CompiledPlan | None:
        """Return None if a write has just taken the revision away."""
        with _store_errors():
            record = self._store.read(name, revision)
        if record is None:
            return None
        sent, plan = _unpack(name, record)
        compiled = CompiledPlan.of(Scenario.model_validate({**sent, "selection": {}}), plan, record.revision)
        self._cache.keep(name, record.revision, record.stamp, compiled)
        return compiled


def _labelled(plan: Wire, name: str, revision: int) -> Wire:
    return {**plan, "cell": name, "revision": revision}


def _unpack(name: str, record: Record) -> tuple[Wire, Wire]:
    try:
        return records.unpack(record.data)
    except records.Damaged:
        raise _damaged(name) from None


@contextmanager
def _store_errors() -> Iterator[None]:
    try:
        yield
    except StoreUnavailable as error:
        raise _unavailable(error) from None
    except Superseded as error:
        raise ApiError("superseded", f"{error}, so this one changed nothing") from None
    except TooManyCells as error:
        raise refusal("/cell", str(error), "over-limit") from None


def _unavailable(error: StoreUnavailable) -> ApiError:
    return ApiError("store-unavailable", str(error))


def _outcome_unknown(error: StoreUnavailable, conditions: Conditions) -> ApiError:
    keyed = conditions.idempotency_key is not None
    fix = "send it again with the same Idempotency-Key" if keyed else "GET the cell to see, or send an Idempotency-Key"
    return ApiError("store-unavailable", f"{error}. This PUT may have been stored: {fix}")


def _damaged(name: str) -> ApiError:
    return ApiError("store-unavailable", f"cell {name!r} is damaged in the store: PUT it again")


def _no_cell(name: str) -> ApiError:
    return ApiError("not-found", f"there is no cell {name!r}: PUT its scenario first")


def _stale(revision: int, head: Head) -> ApiError:
    kept = f"{head.revision}" if head.created else f"{head.revision} or {head.revision - 1}"
    return refusal("/revision", f"revision {revision} is not kept: use {kept}", "stale-revision")
