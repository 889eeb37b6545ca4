"""One changed byte in a stored cell is named as damage, and is never a 500."""

import shutil
from contextlib import closing, suppress

import pytest

from schemas import wire
from schemas.plan import Plan
from schemas.scenario import Scenario
from service import records
from service.cells import Cells
from service.errors import ApiError
from service.stores import open_store
from service.stores.base import StoreUnavailable
from tests.deploy.release_store import RELEASES
from tests.service.requests import refusal, scenario

RELEASED = RELEASES / "0.1.0" / "cells.db"


@pytest.fixture
def released_bytes(tmp_path):
    with closing(open_store(f"sqlite:///{shutil.copy(RELEASED, tmp_path)}")) as store:
        return store.read("arena", 1).data


def changed(data, index, mask):
    return data[:index] + bytes([data[index] ^ mask]) + data[index + 1 :]


def each_change(data):
    """Yield cells whose store holds `data` with one byte changed."""
    with closing(open_store("sqlite:///:memory:")) as store:
        for index in range(len(data)):
            store.commit(store.begin("a"), changed(data, index, 1 << index % 8), 2)
            yield Cells(store)


def test_any_changed_byte_is_found(released_bytes):
    sent, plan = records.unpack(released_bytes)
    for cells in each_change(records.pack(Scenario.model_validate(sent), plan)):
        for problem in (refusal(cells.read, "a"), refusal(cells.compiled_plan, "a", None)):
            assert (problem["status"], problem["detail"]) == (503, "cell 'a' is damaged in the store: PUT it again")


def test_a_cell_stored_without_a_checksum_is_served_or_named_as_damaged(released_bytes):
    served = 0
    for cells in each_change(released_bytes):
        with suppress(ApiError):
            wire.encode(cells.read("a")[0], wire.JSON)
            assert (cells.compiled_plan("a", None).rate_bps > 0).all()
            served += 1
    assert 0 < served < len(released_bytes)


def test_a_plan_of_the_first_release_has_all_of_todays_fields(released_bytes):
    assert set(records.unpack(released_bytes)[1]) == set(Plan.model_fields)


def test_a_changed_byte_in_sqlites_own_pages_is_no_fault_of_ours(tmp_path):
    whole, path, page = RELEASED.read_bytes(), tmp_path / "cells.db", 4096
    # The ends of the first pages hold the schema, the counters and the rows that name the cells.
    places = [index for end in (page, 2 * page, 3 * page) for index in range(end - 150, end, 3) if whole[index]]
    refused = 0
    for index in places:
        path.write_bytes(changed(whole, index, 0x81))
        try:
            with closing(Cells(open_store(f"sqlite:///{path}"))) as cells:
                wire.encode([cells.page(10, None), cells.read("arena")[0]], wire.JSON)
                cells.compiled_plan("arena", 1)
                cells.begin_put("arena", Scenario.model_validate(scenario()))
        except (ApiError, StoreUnavailable):
            refused += 1
    assert refused
