"""Time limits that have passed before a frame begins, so that no test depends on the machine's speed."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.deadline import Deadline
from solvers.frame import fast
from tests.physics import assert_served
from tests.solvers.frame.air_frames import frame


@pytest.mark.parametrize("error", [None, 0.003])
@pytest.mark.parametrize("sizes", [(16, 4, 8), (273, 24, 32)])
def test_a_frame_of_any_size_is_scheduled_past_its_limit(sizes, error):
    problem = frame(np.random.default_rng(0), *sizes, 1.0, layers=4, slots=4)
    problem = replace(problem, csi_error=error and np.full(sizes[1], error))
    late = fast.schedule(problem, None, Deadline(0))
    assert_served(problem, late)
    assert late.timed_out
