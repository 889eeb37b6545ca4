from importlib.resources import files

import pytest

from service import warm
from solvers.compiler.cache import is_on_disk
from solvers.compiler.parallel import read_list


@pytest.mark.parametrize("family", ["one_layer", "layers", "nr"])
def test_a_list_names_the_kernels_that_are_compiled_today(family):
    warm.warm_up(family)
    lines = (files("solvers.compiler") / "lists" / f"{family}.jsonl").read_text().splitlines()
    compiled = sum(is_on_disk(*signature) for signature in read_list(family))
    assert compiled > 0.9 * len(lines), "a first start would keep to one core: run `make kernel-lists`"
