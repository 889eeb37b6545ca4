import json

import numpy as np
import pytest
from scipy.io import savemat

from schemas.scenario import Scenario
from tests.shared import shared_path
from tilecast.files import FileError, Video, read_video

pytestmark = pytest.mark.filterwarnings("error")

# 3 segments, 2 levels, and 4 by 3 tiles
SIZES = np.random.default_rng(0).integers(500, 30_000, (3, 1, 12)) * np.array([1, 3])[:, None]
FACTS = {"columns": 4, "rows": 3, "segment_s": 0.5}
FLAGS = {"grid": (4, 3), "segment_s": 0.5}


def as_json(sizes=SIZES, **fields):
    return json.dumps({**FACTS, "size_bytes": np.asarray(sizes).tolist(), **fields})


def long(header="segment,level,tile,size_bytes", row="{s},{q},{t},{size}", sizes=SIZES):
    rows = (
        row.format(s=s, q=q, t=t, size=size, r=t // 4, c=t % 4, qp=37 - 5 * q, name=("low", "high")[q], bits=8 * size)
        for (s, q, t), size in np.ndenumerate(sizes)
    )
    return "\n".join([header, *rows]) + "\n"


def wide(order):
    rows = (f"{s + 1},{q + 1}," + ",".join(map(str, SIZES[s, q, order])) for s, q in np.ndindex(3, 2))
    return "\n".join(["Segment,Level," + ",".join(f"tile_{tile}" for tile in order), *rows])


def upside_down(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *rows[::-1]])


BARE = "\n".join(",".join(map(str, row)) for row in SIZES.reshape(6, 12))
SAVED = {
    "whole.json": (as_json(), {}),
    "agreeing flags.json": (as_json(), FLAGS),
    "other axes.json": (as_json(SIZES.transpose(2, 0, 1), axes=["tiles", "segments", "levels"]), {}),
    "with a count.json": (as_json(segments=3, target_bps=[3e6, 9e6]), {}),
    "bits by name.json": (as_json(SIZES * 8).replace("size_bytes", "size_bits"), {}),
    "bits by flag.json": (as_json(SIZES * 8), {"size_unit": "bits"}),
    "bare.json": (json.dumps(SIZES.tolist()), FLAGS),
    "rows and columns.json": (json.dumps(SIZES.reshape(3, 2, 3, 4).tolist()), {"segment_s": 0.5}),
    "long.csv": (long(), FLAGS),
    "any order.csv": (upside_down(long("bytes;Tile;Quality;Chunk", "{size};{t};{q};{s}")), FLAGS),
    "thousands.csv": (long(row='{s},{q},{t},"{size:,}"'), FLAGS),
    "German.csv": (long(row="{s},{q},{t},{size:_}").replace(",", ";").replace("_", "."), FLAGS),
    "by quantiser.csv": (long("segment,qp,row,col,size", "{s},{qp},{r},{c},{size}"), {"segment_s": 0.5}),
    "named levels.csv": (long("segment,level,tile,bits", "seg{s},{name},tile{t},{bits}"), FLAGS),
    "with its facts.csv": (long("segment,level,tile,size,columns,rows,segment_s", "{s},{q},{t},{size},4,3,0.5"), {}),
    "title and total.csv": (f"Sizes\n\n{long()}Total,,,{SIZES.sum()}".encode("utf-16"), FLAGS),
    "a row of units.csv": (long("segment,level,tile,size\n,,,bits", "{s},{q},{t},{bits}"), FLAGS),
    "wide.csv": (wide(list(range(12))), FLAGS),
    "wide, sorted as text.csv": (wide(sorted(range(12), key=str)), FLAGS),
    "a column a level.csv": (
        "segment,tile,q1,q2\n" + "".join(f"{s},{t},{SIZES[s, 0, t]},{SIZES[s, 1, t]}\n" for s, t in np.ndindex(3, 12)),
        FLAGS,
    ),
    "levels last.json": (as_json(SIZES.transpose(0, 2, 1)), {}),
    "levels first.json": (as_json(SIZES.transpose(1, 0, 2), bitrates_kbps=[3e3, 9e3]), {}),
    "resolutions.csv": (long(row="{s},{name},{t},{size}").replace("low", "720p").replace("high", "4K"), FLAGS),
    "a column a resolution.csv": (
        "segment,tile,720p,4K\n"
        + "".join(f"{s},{t},{SIZES[s, 0, t]},{SIZES[s, 1, t]}\n" for s, t in np.ndindex(3, 12)),
        FLAGS,
    ),
    "bare.csv": (BARE, {**FLAGS, "levels": 2}),
}


def assert_is_the_video(video):
    assert (video.columns, video.rows, video.segment_s) == (4, 3, 0.5)
    assert np.array_equal(video.size_bytes, SIZES)


@pytest.mark.parametrize("name", SAVED)
def test_every_layout_gives_the_same_sizes(write, name):
    content, options = SAVED[name]
    assert_is_the_video(read_video(write(name, content), **options))


def test_array_files_give_the_same_sizes(tmp_path):
    np.save(tmp_path / "a.npy", SIZES)
    np.savez(tmp_path / "a.npz", encoded=SIZES, **FACTS)
    savemat(tmp_path / "a.mat", {"size_bytes": SIZES, **FACTS})
    assert_is_the_video(read_video(tmp_path / "a.npy", **FLAGS))
    assert_is_the_video(read_video(tmp_path / "a.npz"))
    assert_is_the_video(read_video(tmp_path / "a.mat"))


def test_the_scenarios_grid_serves_only_if_it_has_as_many_tiles(write):
    path = write("a.csv", long())
    assert_is_the_video(read_video(path, {"video": {"columns": 4, "rows": 3}}, segment_s=0.5))
    with pytest.raises(FileError, match=r"12 tiles.*--grid"):
        read_video(path, {"video": {"columns": 30, "rows": 15}}, segment_s=0.5)


def test_columns_named_by_row_and_column_keep_their_order_past_nine(write):
    names = ",".join(f"t{row}_{column}" for row, column in np.ndindex(2, 12))
    sizes = list(range(9001, 9025))
    path = write("a.csv", f"segment,level,{names}\n0,0,{','.join(map(str, sizes))}")
    assert read_video(path, grid=(12, 2), segment_s=1).size_bytes.ravel().tolist() == sizes


def test_row_numbers_totals_and_notes_beside_the_levels_are_no_levels(write):
    path = write("a.csv", ",segment,tile,720p,4K,total,codec\n0,0,0,9001,19001,28002,hevc")
    assert read_video(path, grid=(1, 1), segment_s=1).size_bytes.ravel().tolist() == [9001, 19001]


def test_levels_that_fall_are_reversed(write):
    with pytest.warns(UserWarning, match="best level first"):
        assert_is_the_video(read_video(write("a.json", as_json(SIZES[:, ::-1]))))


def test_as_many_levels_as_tiles_are_told_apart_by_rising(write):
    sizes = SIZES[:, :1, [2, 0, 3, 1]] * np.arange(1, 5)[:, None]
    video = read_video(write("a.json", as_json(sizes.transpose(0, 2, 1), columns=2, rows=2)))
    assert np.array_equal(video.size_bytes, sizes)


def test_round_sizes_are_not_taken_for_bits(write):
    assert read_video(write("a.json", as_json(SIZES // 100 * 200))).levels == 2


def changed(value):
    sizes = SIZES.astype(float)
    sizes[1, 0, 7] = value
    return sizes


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.json", as_json(SIZES[0]), {}, r"shape is \(2, 12\).*\[segment\]\[level\]\[tile\]"),
        ("a.json", as_json(SIZES[..., :11]), {}, "11 tiles, but a grid of 4x3 has 12"),
        ("a.json", as_json(SIZES.transpose(2, 0, 1)), {}, "put the tiles on the last axis"),
        ("a.json", as_json(SIZES / 1000), {}, "not kilobytes"),
        ("a.csv", long(), {"grid": (4, 3)}, "how long a segment is.*--segment-s"),
        ("a.json", as_json(SIZES.transpose(1, 0, 2)[:, [0, 1, 0]]), {}, "each level must be larger"),
        ("a.json", as_json().replace(f", {SIZES[1, 1, 11]}]", "]"), {}, r"\[1\]\[1\] has the shape \(11,\)"),
        ("a.json", as_json([]), {}, r"shape is \(0,\)"),
        ("a.json", as_json(changed(-5)), {}, "a negative size, -5, at segment 1, level 0, tile 7"),
        ("a.json", as_json(changed(np.nan)), {}, "no size at segment 1"),
        ("a.json", as_json(SIZES * 0), {}, "every size is 0"),
        ("a.json", as_json(SIZES * 8), {}, "multiple of 8.*bits, not bytes.*--size-unit"),
        ("a.json", as_json(SIZES * 8 + 1, target_bps=[3e6, 9e6]), {}, "times its target rate.*bits, not bytes"),
        ("a.json", as_json(SIZES * 999), {}, "even the lowest level.*bits, not bytes"),
        ("a.json", as_json(segment_s=500), {}, "give it in seconds"),
        ("a.json", as_json(rows=2.5), {}, "whole numbers"),
        ("a.json", as_json(), {"grid": (3, 4)}, "it states 4x3, but --grid is 3x4"),
        ("a.json", as_json(), {"levels": 3}, "with 3 levels"),
        ("a.json", json.dumps({"size_kb": SIZES.tolist()}), FLAGS, "table of bytes"),
        ("a.csv", long(sizes=changed(-5)), FLAGS, "line 33: a negative size"),
        ("a.csv", long().replace(f"1,0,7,{SIZES[1, 0, 7]}\n", ""), FLAGS, "no row for segment 1, level 0, tile 7"),
        ("a.csv", long() + "0,0,0,1", FLAGS, "line 74: .* another size on line 2"),
        ("a.csv", long().replace("\n2,", "\n3,"), FLAGS, "segment 3 follows 1"),
        ("a.csv", long("segment,level,tile,size_kb"), FLAGS, "no column for size_bytes"),
        ("a.csv", long("segment,level,tile,size\n,,,kB"), FLAGS, "its unit is kb"),
        ("a.csv", long().replace("\n0,0,0,", "\nNaN,0,0,"), FLAGS, "line 2: segment: 'NaN' is not a number"),
        ("a.csv", "segment,tile,720p,FHD,4K\n0,0,9001,19001,29001", FLAGS, "'FHD' is not named like the level '4K'"),
        ("a.csv", wide([0, 1]).replace("tile_0,tile_1", "t0_kbps,t1_kbps"), FLAGS, "'t0_kbps' holds rates"),
        ("a.csv", "segment,level,tile,size\n0,0,top,9001\n0,0,bottom,8001", FLAGS, "'top' is not a number"),
        ("a.csv", BARE, FLAGS, "--levels"),
        ("a.csv", BARE, {**FLAGS, "levels": 4}, "6 rows are not whole segments of 4 levels"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "",
)
def test_a_table_that_cannot_be_right_gets_its_cause(write, name, content, options, message):
    with pytest.raises(FileError, match=message):
        read_video(write(name, content), **options)


def test_rates_are_bits_over_the_segment_length_and_the_video_repeats():
    video = Video(4, 3, 0.5, SIZES.astype(float))
    assert video.tile_rates_bps(1) == video.tile_rates_bps(4) == (SIZES[1] * 16).tolist()
    assert video.mean_tile_rates_bps == np.ceil(SIZES.sum(axis=0) * 16 / 3).tolist()
    assert video.tile_rates_between(0.1 * 6, 0.1 * 10) == video.tile_rates_bps(1)
    assert video.tile_rates_between(1.25, 2.25) == (SIZES[2] * 4 + SIZES[0] * 8 + SIZES[1] * 4).tolist()


@pytest.mark.parametrize("sizes", [[[9, 1], [5, 3], [9, 1]], [[0, 0], [0, 0], [0, 4]]], ids=["still", "black"])
def test_a_segment_whose_levels_do_not_rise_is_padded_until_a_scenario_takes_it(sizes):
    video = Video(2, 1, 1.0, np.array([sizes], float))
    rates = np.array(video.tile_rates_bps(0))
    assert (rates >= 8 * np.array(sizes)).all()
    assert rates.sum(axis=1) == pytest.approx(8 * np.maximum.accumulate(np.sum(sizes, axis=1)), abs=5)
    radio = {"antennas": 1, "subcarriers": 1, "subcarrier_bandwidth_hz": 1e5, "noise_w": 1e-9}
    scenario = video.applied_to({"radio": radio, "video": {"background_bps": 7}, "users": []}, rates.tolist())
    assert Scenario.model_validate(scenario).video.background_bps == 7


def test_a_real_encoding_has_its_published_rates_and_is_caught_in_bits(tmp_path):
    video = read_video(shared_path("data/pomerelle_8x5_sizes.json"))
    assert (video.columns, video.rows, video.segments) == (8, 5, 60)
    assert np.sum(video.mean_tile_rates_bps, axis=1) == pytest.approx([5.8e6, 8.6e6, 12.9e6, 19.3e6], abs=0.05e6)
    np.save(tmp_path / "bits.npy", video.size_bytes * 8)
    with pytest.raises(FileError, match="bits, not bytes"):
        read_video(tmp_path / "bits.npy", grid=(8, 5), segment_s=1)
