"""The README and the docs work as written."""

import json
import re
import shutil
from itertools import zip_longest

import pytest
import yaml

from tests.docs.blocks import FENCE, PAGES, ROOT, SHELLS, blocks_of
from tests.docs.reader import Reader
from tests.server import serving

# test_integration.py runs the Python of this page, and checks its claims too.
RUN_ELSEWHERE = ("integration.md", "python")
HAVE_A_PROGRAM = ("client.md", "command-line.md")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def server():
    with serving() as running:
        yield running


def test_every_block_runs_as_written(server, tmp_path, monkeypatch, subtests):
    if not (shutil.which("bash") and shutil.which("curl")):
        pytest.skip("the pages' commands need bash and curl")
    for page in PAGES:
        with subtests.test(page.name):
            shutil.copytree(ROOT / "examples", tmp_path / page.name / "examples")
            monkeypatch.chdir(tmp_path / page.name)
            reader, blocks = Reader(server), blocks_of(page)
            for block, next_block in zip_longest(blocks, blocks[1:]):
                if (page.name, block.language) != RUN_ELSEWHERE:
                    reader.follow(block, next_block)
            assert reader.ran or page.name not in HAVE_A_PROGRAM


@each_page
def test_no_program_hides_in_a_block_that_is_not_run(page):
    for block in blocks_of(page):
        if block.language not in ("python", *SHELLS):
            assert not re.search(r"^(\$ )?curl |^import \w+$|^from \S+ import ", block.text, re.MULTILINE), block.place


@each_page
def test_whole_json_and_yaml_blocks_parse(page):
    for block in blocks_of(page):
        if block.language in ("json", "yaml") and not re.search(r"…|\.\.\.", block.text):
            assert (json.loads if block.language == "json" else yaml.safe_load)(block.text), block.place


@each_page
def test_links_lead_to_files_and_headings_that_exist(page):
    text = FENCE.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!\w+://)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page_in_a_table():
    rows = "".join(line for line in PAGES[0].read_text(encoding="utf-8").splitlines() if line.startswith("|"))
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in rows] == []
