import importlib.util

import pytest

from tests.shared import shared_path


@pytest.mark.parametrize("folder", ["inputs", "inputs/more"])
def test_files_as_people_saved_them_have_their_known_values(folder):
    spec = importlib.util.spec_from_file_location("check_files", shared_path("tools/check_files.py"))
    checker = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(checker)
    faults = dict(checker.faults(shared_path(folder)))
    assert faults
    assert {name: fault for name, fault in faults.items() if fault} == {}
