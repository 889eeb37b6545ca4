"""Channels as other tools keep them: in parts, appended, in cell and struct arrays, and as Sionna returns them."""

import base64
import json
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from tests.shared import shared_path
from tilecast.files import FileError, read_csi

pytestmark = pytest.mark.filterwarnings("error")

# 3 frames, as many as there are users, so that no reader can tell those axes apart by their lengths.
H = np.random.default_rng(0).standard_normal((3, 6, 3, 4, 2)) @ [1, 1j]
ONE = H[0]
CELL = {"radio": {"subcarriers": 6, "antennas": 4}, "users": [{}] * 3}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "h.npy"


def frames(path, **options):
    return read_csi(path, CELL, **options).frames


def append(path, *arrays):
    with path.open("ab") as file:
        for array in arrays:
            np.save(file, array)
    return path


def cell_array(items):
    cell = np.empty(len(items), object)
    for place, item in enumerate(items):
        cell[place] = item
    return cell


@pytest.mark.parametrize(
    "names",
    [
        ("real_h", "imag_h"),
        ("re", "imag"),
        ("real", "imaginary"),
        ("H_real_part", "H_imag_part"),
        ("Hr", "Hi"),
        ("csi_I", "csi_Q"),
        ("ReH", "ImH"),
    ],
    ids=str,
)
def test_parts_under_two_names_are_joined(tmp_path, write, names):
    parts = dict(zip(names, (ONE.real, ONE.imag), strict=True))
    np.savez(tmp_path / "h.npz", snr=np.ones(5), **parts)
    as_lists = {name: part.tolist() for name, part in parts.items()}
    for path in (
        tmp_path / "h.npz",
        write("h.json", json.dumps(as_lists)),
        write("i.json", json.dumps({"H": as_lists})),
    ):
        assert np.array_equal(frames(path), [ONE])


def test_parts_in_fields_or_element_by_element_are_joined(path, write):
    np.save(path, np.rec.fromarrays([ONE.real, ONE.imag], names="re,im"))
    assert np.array_equal(frames(path), [ONE])
    text = json.dumps(ONE.tolist(), default=lambda value: {"re": value.real, "im": value.imag})
    assert np.array_equal(frames(write("h.json", text)), [ONE])


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"re": ONE.real.tolist(), "img": ONE.imag.tolist()}, "name real and imaginary parts like"),
        ({"re": ONE.real.tolist(), "imag": ONE.imag[:5].tolist()}, "no real and imaginary parts of one shape"),
        ({"h_real": ONE.real.tolist()}, "no real and imaginary parts"),
        ({"re": ONE.real.tolist(), "im": [[1], [2, 3]]}, "two nested lists of numbers of one shape"),
        ({"re": ONE.real.tolist(), "im": ONE.imag.tolist(), "convention": "linear"}, "convention beside the channels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_key_of_a_tensor_is_dropped_silently(write, document, message):
    with pytest.raises(FileError, match=message):
        frames(write("h.json", json.dumps(document)))


@pytest.mark.parametrize(("axis", "axes"), [(0, "part,{}"), (-1, "{},part")], ids=["first", "last"])
def test_parts_along_an_axis_are_joined(path, axis, axes):
    five = np.concatenate([H, H[:2]])
    np.save(path, np.stack([five.real, five.imag], axis))
    assert np.array_equal(frames(path), five)
    assert np.array_equal(frames(path, axes=axes.format("frame,subcarrier,user,antenna")), five)

    np.save(path, np.stack([ONE.real, ONE.imag], axis))
    for options in ({}, {"axes": "subcarrier,user,antenna"}):
        with pytest.raises(FileError, match="two frames, or real and imaginary parts"):
            frames(path, **options)
    assert np.array_equal(frames(path, axes=axes.format("subcarrier,user,antenna")), [ONE])


def test_magnitude_and_phase_are_not_taken_for_parts(path):
    np.save(path, np.stack([abs(H[:2]), np.angle(H[:2])]))
    with pytest.raises(FileError, match="save a complex array"):
        frames(path)


@pytest.mark.parametrize("records", [list(H), [H[:1], H[1:]]], ids=["frames", "batches"])
def test_arrays_appended_to_one_file_are_frames(path, records):
    assert np.array_equal(frames(append(path, *records)), H)


def test_no_batch_is_dropped_when_the_variable_is_named(path):
    assert np.array_equal(frames(append(path, H[:1], H[1:]), variable="array"), H)


def test_a_log_of_records_has_a_frame_in_each(path):
    np.save(path, np.array(list(enumerate(H[:2])), [("time", float), ("H", complex, ONE.shape)]))
    assert np.array_equal(frames(path), H[:2])


def test_appended_arrays_may_be_the_users(path):
    assert np.array_equal(frames(append(path, *ONE.transpose(1, 0, 2))), [ONE])


def test_other_arrays_between_the_frames_are_left_out_but_a_frame_of_another_size_is_not(path):
    assert np.array_equal(frames(append(path, np.ones(5), H[0], np.ones(5), H[1])), H[:2])
    with pytest.raises(FileError, match=r"\(6, 2, 4\) does not fit"):
        frames(append(path, H[2, :, :2]))


def test_two_appended_real_arrays_may_be_parts(path):
    with pytest.raises(FileError, match="real and imaginary parts; pass --variable array"):
        frames(append(path, ONE.real, ONE.imag))
    assert np.array_equal(frames(path, variable="array", axes="part,subcarrier,user,antenna"), [ONE])


def test_a_last_appended_array_that_was_cut_short_is_refused(path):
    path.write_bytes(append(path, *H).read_bytes()[:-8])
    with pytest.raises(FileError, match="damaged"):
        frames(path)


def compound(array):
    return np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")


def save_octave(parent, name, value):
    """As Octave's save -hdf5: a group of `type` and `value` for each variable, with the axes reversed."""
    group = parent.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    if isinstance(value, dict | list):
        group["type"] = np.bytes_("struct" if isinstance(value, dict) else "cell")
        inner = group.create_group("value")
        for key, item in value.items() if isinstance(value, dict) else ((f"_{n}", v) for n, v in enumerate(value)):
            save_octave(inner, key, item)
        if isinstance(value, list):
            inner["dims"] = [len(value), 1]
    else:
        group["type"], group["value"] = np.bytes_("complex matrix"), compound(value)


def test_octaves_hdf5_has_its_axes_reversed(tmp_path):
    square = ONE[:4]
    with h5py.File(tmp_path / "h.h5", "w") as file:
        save_octave(file, "H", square)
    cell = {**CELL, "radio": {"subcarriers": 4, "antennas": 4}}
    found = read_csi(tmp_path / "h.h5", cell, axes="subcarrier,user,antenna", variable="H")
    assert np.array_equal(found.frames, [square])


LINKS = list(ONE.transpose(1, 0, 2))


def save_v73(path, group_name):
    """As MATLAB's save -v7.3: a cell, or a struct array's field, holds references."""
    with h5py.File(path, "w", userblock_size=512) as file:
        links = [file.create_dataset(f"#refs#/{n}", data=compound(link)).ref for n, link in enumerate(LINKS)]
        file.create_dataset(group_name, data=np.array(links)[:, None], dtype=h5py.ref_dtype)


def save_in_octave(path, value):
    with h5py.File(path, "w") as file:
        save_octave(file, "links", value)


CONTAINERS = {
    "cell": lambda path: savemat(path, {"links": cell_array(LINKS), "fc": 3.5e9}),
    "struct array": lambda path: savemat(
        path, {"ue": np.rec.fromarrays([cell_array(LINKS), [1, 2, 3]], names="H,snr")}
    ),
    "cell of structs": lambda path: savemat(path, {"ue": cell_array([{"H": link, "id": "a"} for link in LINKS])}),
    "v7.3 cell": lambda path: save_v73(path, "links"),
    "v7.3 struct array": lambda path: save_v73(path, "ue/H"),
    "Octave cell": lambda path: save_in_octave(path, LINKS),
    "Octave struct array": lambda path: save_in_octave(path, {"H": LINKS}),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_the_arrays_of_a_cell_or_struct_array_are_joined_along_a_last_axis(tmp_path, kind):
    CONTAINERS[kind](tmp_path / "h.mat")
    assert np.array_equal(frames(tmp_path / "h.mat"), [ONE])
    assert np.array_equal(frames(tmp_path / "h.mat", axes="subcarrier,antenna,user"), [ONE])


def test_a_cell_array_of_users_by_frames_keeps_both_axes(tmp_path):
    cell = cell_array([H[frame, :, user] for user in range(3) for frame in range(3)]).reshape(3, 3)
    savemat(tmp_path / "h.mat", {"H": cell})
    assert np.array_equal(frames(tmp_path / "h.mat", axes="subcarrier,antenna,user,frame"), H)


def test_an_uneven_cell_array_is_named_and_no_other_variable_is_blamed(tmp_path):
    savemat(tmp_path / "h.mat", {"fc": 3.5e9, "links": cell_array([*LINKS[:2], LINKS[2][:5]])})
    with pytest.raises(FileError, match=r"links\{2\} \(6, 4\), links\{3\} \(5, 4\), and none fits"):
        frames(tmp_path / "h.mat")


def test_pickled_channels_are_named_and_no_other_variable_is_blamed(tmp_path):
    np.savez(tmp_path / "h.npz", fc=3.5e9, links=cell_array(LINKS))
    with pytest.raises(FileError, match=r"links \(not numbers\)"):
        frames(tmp_path / "h.npz")


def rows(order):
    return np.array([ONE.real.ravel(order), ONE.imag.ravel(order)])


@pytest.mark.parametrize(
    "fields",
    [
        {"_ArrayData_": rows("C").tolist()},
        {"_ArrayData_": rows("F").T.tolist()},
        {"_ArrayData_": rows("F").tolist(), "_ArrayOrder_": "col"},
        {"_ArrayZipType_": "zlib", "_ArrayZipData_": base64.b64encode(zlib.compress(rows("C").tobytes())).decode()},
    ],
    ids=["version 2", "version 1", "by column", "compressed"],
)
def test_jsonlabs_arrays_are_read_in_their_own_order(write, fields):
    array = {"_ArrayType_": "double", "_ArraySize_": [6, 3, 4], "_ArrayIsComplex_": True, **fields}
    for document in (array, {"H": array, "fc": 3.5e9, "note": "text"}):
        assert np.array_equal(frames(write("h.json", json.dumps(document))), [ONE])
    with pytest.raises(FileError, match="does not match its _ArraySize_"):
        frames(write("h.json", json.dumps({**array, "_ArraySize_": [6, 3, 5]})))


# (batch, receiver, its antenna, transmitter, its antenna, time step, subcarrier)
SIONNA = H.transpose(2, 3, 0, 1)[None, :, None, None]


@pytest.mark.parametrize(
    "array", [SIONNA, SIONNA[0], np.stack([SIONNA[0].real, SIONNA[0].imag])], ids=["PHY", "RT", "RT's pair"]
)
def test_sionnas_output_is_linear_with_or_without_the_preset(path, array):
    np.save(path, array)
    for found in (read_csi(path, CELL), read_csi(path, CELL, preset="sionna")):
        assert np.array_equal(found.frames, H)
        assert found.convention == "linear"


def test_another_simulators_layout_is_refused_until_its_convention_is_named(path):
    np.save(path, ONE.transpose(1, 2, 0)[:, None, :, :, None])
    with pytest.raises(FileError, match="conjugates the beams"):
        frames(path)
    assert read_csi(path, CELL, convention="linear").convention == "linear"


def test_twelve_subcarriers_for_each_block_give_the_middle_one(path):
    np.save(path, SIONNA.repeat(12, axis=-1) * np.tile(np.exp(0.1j * np.arange(-6, 6)), 6))
    assert np.array_equal(frames(path, preset="sionna"), H)
    np.save(path, ONE.repeat(12, axis=0))
    assert np.array_equal(frames(path), [ONE])
    with pytest.raises(FileError, match=r"30000 Hz wide; set radio\.subcarriers to 72"):
        read_csi(path, CELL | {"radio": CELL["radio"] | {"subcarrier_bandwidth_hz": 30e3}})
    np.save(path, np.ones((128, 3, 4), complex))
    with pytest.raises(FileError, match="drop the guard carriers and keep 72"):
        frames(path)


def test_sionnas_own_output_is_read_for_51_resource_blocks():
    path = shared_path("data/sionna_raw_ofdm.npy")
    found = read_csi(path, {"radio": {"subcarriers": 51, "antennas": 8}, "users": [{}] * 4}, preset="sionna")
    assert np.array_equal(found.frames, np.load(path)[0, :, 0, 0, :, :, 6::12].transpose(2, 3, 0, 1))


@pytest.mark.parametrize("missing", [0, np.nan])
@pytest.mark.parametrize("comb", [2, 4, 8])
def test_a_sounding_comb_and_a_dc_null_leave_every_block_its_channel(path, comb, missing):
    estimates = ONE.repeat(12, axis=0)
    estimates[np.arange(72)[:, None] % comb != (np.arange(3) + 1) % comb] = missing
    estimates[30] = missing
    np.save(path, estimates)
    assert np.array_equal(frames(path), [ONE])


def test_a_real_jsonlab_array_must_state_its_order(write):
    def saved(**order):
        parts = {"h_re": ONE.real, "h_im": ONE.imag}
        arrays = {name: {"_ArraySize_": [6, 3, 4], "_ArrayData_": parts[name].ravel("F").tolist()} for name in parts}
        return write("h.json", json.dumps({name: array | order for name, array in arrays.items()}))

    with pytest.raises(FileError, match="_ArrayOrder_"):
        frames(saved())
    assert np.array_equal(frames(saved(_ArrayOrder_="col")), [ONE])
