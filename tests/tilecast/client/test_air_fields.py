"""A frame's own fields as keyword arguments, and the answer's fields for layers and NR."""

import numpy as np
import pytest

from tests.tilecast.cells import channels, scenario
from tilecast import Local, TilecastError, TilecastWarning


@pytest.fixture(scope="module")
def engine():
    with Local() as local:
        yield local


def test_a_frames_fields_may_be_arrays_and_its_blocks_are_objects(engine):
    plan = engine.put_cell("nr", scenario(layers=2, nr={}, mcs_table="qam256", slots=20) | {"grouping": "unicast"})
    lists = {"snr_margin_db": np.zeros(3), "csi_error_db": [None, np.float32(-30), -30], "blocked": np.arange(2)}
    options = {"revision": plan.revision, "rates_bps": (0, None, None), "convention": "linear", "resume": "damaged"}
    schedule = engine.schedule("nr", channels(), **options, **lists)
    assert (schedule.status, schedule.shed) == ("ok", [])
    assert {block.stream for block in schedule.blocks} == {1, 2}
    assert min(min(block.rbgs) for block in schedule.blocks) >= 1
    assert set(schedule.grants.width) == {2}
    assert all(set(schedule.grants.stream[block.rows]) == {block.stream} for block in schedule.blocks)
    assert schedule.grants.slot.min() == schedule.blocks[0].slot


def test_a_mask_is_not_taken_for_subcarrier_numbers(engine):
    with pytest.raises(TilecastError, match="flatnonzero"):
        engine.schedule_once(scenario(), channels(), blocked=np.ones(12, bool))


def test_a_warning_is_raised_at_the_callers_line(engine):
    with pytest.warns(TilecastWarning, match="60 dB stronger") as caught:
        _, schedule = engine.schedule_once(scenario(), channels() * 1e3)
    assert [(str(warning.message), warning.filename) for warning in caught] == [(*schedule.warnings, __file__)]
