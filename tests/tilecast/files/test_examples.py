"""The example files, saved again as Windows and spreadsheets save them, must read as they did."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from schemas.scenario import Scenario
from tilecast.files import read_scenario, read_trace, read_video

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16"]
SPREADSHEETS = {
    "as it is": lambda row: ",".join(row),
    "quoted": lambda row: ",".join(f'"{cell}"' for cell in row),
    "with empty columns": lambda row: ",".join([*row, "", ""]),
    "as text": lambda row: "\t".join(row),
    "German": lambda row: ";".join(row).replace(".", ","),
    "German, as text": lambda row: "\t".join(row).replace(".", ","),
    "quoted decimal commas": lambda row: ",".join(f'"{cell}"'.replace(".", ",") for cell in row),
}


def saved(folder, name, encoding, text=None):
    (folder / name).write_text(text or (EXAMPLES / name).read_text("utf-8"), encoding, newline="\r\n")
    return folder / name


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("name", ["cell.yaml", "cell-layers.yaml", "venue.yaml"])
def test_a_scenario(tmp_path, name, encoding):
    assert read_scenario(saved(tmp_path, name, encoding)) == read_scenario(EXAMPLES / name)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_segment_sizes(tmp_path, encoding):
    copy, clean = read_video(saved(tmp_path, "segments.json", encoding)), read_video(EXAMPLES / "segments.json")
    np.testing.assert_equal(asdict(copy), asdict(clean))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("spreadsheet", SPREADSHEETS)
def test_the_trace(tmp_path, spreadsheet, encoding):
    rows = [line.split(",") for line in (EXAMPLES / "heads.csv").read_text().splitlines()]
    copy = saved(tmp_path, "heads.csv", encoding, "".join(f"{SPREADSHEETS[spreadsheet](row)}\n" for row in rows))
    np.testing.assert_equal(asdict(read_trace(copy)), asdict(read_trace(EXAMPLES / "heads.csv")))


def test_the_venue_is_a_legal_cell_of_the_traces_viewers():
    venue = Scenario.model_validate(read_scenario(EXAMPLES / "venue.yaml"))
    assert (venue.radio.subcarriers, venue.radio.slots, venue.radio.receive_antennas) == (273, 14, 2)
    assert [user.id for user in venue.users] == read_trace(EXAMPLES / "heads.csv").users
