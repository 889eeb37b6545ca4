import pytest

from benchmarks.video import at_equal_power, measure
from tests.shared import shared_path
from tilecast.files import read_trace


@pytest.mark.parametrize("name", ["video19_nasrabadi2019", "football_avtrack360"])
def test_prediction_misses_less_than_a_fixed_margin_of_equal_power_on_traces_that_it_was_not_tuned_on(name):
    trace = read_trace(shared_path(f"data/{name}.csv")).first(4)
    fixed = [measure(trace, seconds=12, margin_deg=margin_deg) for margin_deg in (10, 25)]
    predicted = measure(trace, seconds=12, margin_deg=10, predict=True)
    assert predicted.missing < at_equal_power(fixed, predicted)
