import base64
import json
import tracemalloc
from itertools import permutations, product

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from tilecast.files import FileError, read_csi

pytestmark = pytest.mark.filterwarnings("error")

AXES = ("frame", "subcarrier", "user", "antenna")


def channels(frames=2, subcarriers=6, users=3, antennas=4):
    return np.random.default_rng(0).standard_normal((frames, subcarriers, users, antennas, 2)) @ [1, 1j]


def cell_of(h):
    receivers = {"receive_antennas": h.shape[3]} if h.ndim == 5 else {}
    return {"radio": {"subcarriers": h.shape[1], "antennas": h.shape[-1], **receivers}, "users": [{}] * h.shape[2]}


def as_matlab_keeps(array):
    """Without trailing axes of length one, but never with fewer than two axes."""
    shape = list(array.shape)
    while len(shape) > 2 and shape[-1] == 1:
        shape.pop()
    return array.reshape(shape)


def save_v73(path, array):
    """HDF5 behind MATLAB's header, with the axes reversed and the parts in a compound type."""
    parts = np.empty(array.T.shape, [("real", array.real.dtype), ("imag", array.real.dtype)])
    parts["real"], parts["imag"] = array.T.real, array.T.imag
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("H", data=parts).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("note", data=np.ones((6, 1), np.uint16)).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_packed(path, h):
    path.write_text(
        json.dumps({"shape": h.shape, "dtype": h.dtype.name, "data": base64.b64encode(h.tobytes()).decode()})
    )


WRITERS = {
    "c order.npy": np.save,
    "fortran order.npy": lambda path, h: np.save(path, np.asfortranarray(h)),
    "big endian.npy": lambda path, h: np.save(path, h.astype(h.dtype.newbyteorder(">"))),
    "among others.npz": lambda path, h: np.savez(path, snr=np.ones(7), h=h, settings=np.array({"a": 1})),
    "in parts.npz": lambda path, h: np.savez_compressed(path, h_real=h.real, h_imag=h.imag),
    "v5.mat": lambda path, h: savemat(path, {"H": h, "fc": 3.5e9, "note": "text"}),
    "v7 struct.mat": lambda path, h: savemat(path, {"run": {"H": h, "fc": 3.5e9}}, do_compression=True),
    "v73.mat": save_v73,
    "packed.json": save_packed,
}


@pytest.fixture
def read(tmp_path):
    def read(array, like, **options):
        np.save(tmp_path / "h.npy", array)
        return read_csi(tmp_path / "h.npy", cell_of(like), **options)

    return read


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_frames_in_their_own_precision(tmp_path, name, dtype):
    h = channels().astype(dtype)
    for saved, expected in ((h, h), (h[0], h[:1])):
        WRITERS[name](tmp_path / name, saved)
        found = read_csi(tmp_path / name, cell_of(h))
        assert np.array_equal(found.frames, expected)
        assert (found.frames.dtype, found.convention, found.includes_gain) == (dtype, None, False)


@pytest.mark.parametrize("order", list(permutations(range(4))), ids=str)
def test_any_order_is_told_from_sizes_that_differ_or_else_from_axes(read, order):
    h, cube = channels(), channels(3, 3, 3, 3)
    if order[0] == 0 or (order[-1] == 0 and order != (3, 1, 2, 0)):
        assert np.array_equal(read(h.transpose(order), h).frames, h)
    else:
        with pytest.raises(FileError, match=f"unusual place.*--axes {','.join(AXES[axis] for axis in order)}"):
            read(h.transpose(order), h)
    assert np.array_equal(read(cube.transpose(order), cube, axes=[AXES[axis] for axis in order]).frames, cube)


@pytest.mark.parametrize("shape", [(1, 6, 4, 4), (1, 4, 3, 4), (4, 6, 3, 4)], ids=str)
def test_equal_sizes_are_never_guessed_between(read, shape):
    h = channels(*shape)
    with pytest.raises(FileError, match=r"more than one order.*--axes"):
        read(h.squeeze(), h)
    assert np.array_equal(read(h.squeeze(), h, axes="Subcarriers, users, antennas").frames, h)


def test_a_file_for_more_antennas_is_not_taken_for_more_frames(read):
    with pytest.raises(FileError, match="--axes subcarrier,user,frame"):
        read(channels()[0], channels(antennas=1))


@pytest.mark.parametrize("shape", list(product((1, 2), (1, 6), (1, 3), (1, 4))), ids=str)
def test_axes_of_length_one_that_matlab_dropped_are_restored(tmp_path, shape):
    h = channels(*shape)
    savemat(tmp_path / "h.mat", {"H": as_matlab_keeps(h)})
    save_v73(tmp_path / "h73.mat", as_matlab_keeps(h))
    (tmp_path / "h.json").write_text(json.dumps({"re": h.real.squeeze().tolist(), "im": h.imag.squeeze().tolist()}))
    # Squeezed, (2, 1, 3, 4) could as well be one frame of a cell with two subcarriers.
    for name in ("h.mat", "h73.mat", "h.json")[: 2 if shape == (2, 1, 3, 4) else 3]:
        assert np.array_equal(read_csi(tmp_path / name, cell_of(h)).frames, h), name


def test_sionna_gives_a_frame_for_each_symbol_of_each_example(read):
    # [batch size, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols, fft_size]
    h_freq = np.random.default_rng(1).standard_normal((2, 3, 1, 1, 3, 2, 3, 2)) @ [1, 1j]
    found = read(h_freq, channels(4, 3, 3, 3), preset="sionna")
    for example, user, antenna, symbol, subcarrier in np.ndindex(2, 3, 3, 2, 3):
        expected = h_freq[example, user, 0, 0, antenna, symbol, subcarrier]
        assert found.frames[2 * example + symbol, subcarrier, user, antenna] == expected
    assert (found.convention, found.includes_gain) == ("linear", False)
    assert np.array_equal(read(h_freq[1], channels(2, 3, 3, 3), preset="sionna").frames, found.frames[2:])


@pytest.mark.parametrize("shape", [(3, 3, 3, 3), (1, 3, 3, 3), (14, 6, 1, 4), (14, 6, 3, 1)], ids=str)
def test_matlab_estimates_have_users_as_receive_antennas_or_joined_last(read, shape):
    h = channels(*shape)
    along_receive_antennas = h.transpose(1, 0, 2, 3)
    joined = h.transpose(1, 0, 3, 2)[:, :, None]
    for estimate in (along_receive_antennas, joined):
        found = read(as_matlab_keeps(estimate), h, preset="matlab", normalized_outputs=False)
        assert np.array_equal(found.frames, h)
        assert (found.convention, found.includes_gain) == ("linear", False)


def test_deepmimo_holds_the_path_loss_and_is_scaled_back_by_its_fft_size(read):
    h = channels(3, 3, 3, 3)
    # [n_users, n_rx_ant, n_tx_ant, n_subcarriers, N_t], each path at sqrt(power / 64)
    saved = h.transpose(2, 3, 1, 0)[:, None] / 8
    found = read(saved, h, preset="deepmimo", fft_size=64)
    assert np.array_equal(found.frames, h)
    assert (found.convention, found.includes_gain) == ("linear", True)
    with pytest.raises(FileError, match="--fft-size"):
        read(saved[..., 0], h, preset="deepmimo")


def test_a_second_receive_antenna_is_dropped_only_when_asked(read):
    h = channels(1, 6, 3, 4)
    both = np.stack([h[0].transpose(1, 2, 0)] * 2, axis=1) * np.array([1, 9])[:, None, None]
    with pytest.raises(FileError, match=r"receive_antennas: 2.*--axes"):
        read(both, h, preset="deepmimo")
    assert np.array_equal(read(both, h, preset="deepmimo", axes="user,_,antenna,subcarrier", fft_size=1).frames, h)


def test_of_two_arrays_that_fit_neither_is_guessed(tmp_path):
    h = channels()
    np.savez(tmp_path / "h.npz", true=h, estimated=2 * h)
    with pytest.raises(FileError, match=r"true \(2, 6, 3, 4\), estimated.*--variable"):
        read_csi(tmp_path / "h.npz", cell_of(h))
    assert np.array_equal(read_csi(tmp_path / "h.npz", cell_of(h), variable="estimated").frames, 2 * h)


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (channels(users=5), {}, r"\(2, 6, 5, 4\) does not fit the scenario's 6 subcarriers, 3 users, 4 antennas"),
        (channels(frames=0), {}, "does not fit"),
        (np.stack([np.angle(channels(5)), abs(channels(5))], -1), {}, "save a complex array"),
        (np.ones((6, 3, 4, 2)), {}, "real and imaginary"),
        (channels(), {"axes": "frame,antenna,user,subcarrier"}, "does not fit.*with --axes"),
        (channels(), {"axes": "time,user"}, "'time' is not one of"),
        (channels(), {"axes": "user,user"}, "names user twice"),
        (channels(), {"frames": 0}, "1 or more"),
        (channels(), {"variable": "H"}, "no array 'H'"),
        (np.where(np.arange(4) == 2, np.nan, channels()), {}, "NaN or infinity at frame 0, .*antenna 2"),
        (np.array([{"h": 1}]), {}, "holds objects"),
        (np.array(["a"]), {}, "no numeric array"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_channels_that_do_not_fit_get_the_cause_and_the_way_out(read, array, options, message):
    with pytest.raises(FileError, match=message):
        read(array, channels(), **options)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_was_cut_short_is_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, channels())
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(FileError, match=r"damaged|not valid JSON"):
        read_csi(path, cell_of(channels()))


@pytest.mark.parametrize("saved", [{"users": 3}, {"antennas": 2}], ids=str)
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (1, 2, 3, 0)], ids=["frames first", "frames last"])
def test_frames_do_not_pass_for_the_users_or_antennas_that_a_file_lacks(read, saved, order):
    sizes = {"subcarriers": 6, "users": 4, "antennas": 8}
    h = channels(sizes[next(iter(saved))], **sizes | saved)
    with pytest.raises(FileError, match="correct the scenario's sizes"):
        read(h.transpose(order), channels(**sizes))


def test_channels_without_phases_are_refused_unless_they_are_saved_as_complex(read):
    h = channels(frames=5)
    for real in (abs(h), 20 * np.log10(abs(h)), h.real, np.stack([abs(h), np.angle(h)], axis=-1)):
        with pytest.raises(FileError, match="beams need the phases"):
            read(real, h)
    assert np.array_equal(read(abs(h) + 0j, h).frames, abs(h))


@pytest.mark.parametrize("names", [("H_Re", "H_Im"), ("hReal", "hImag"), ("RE", "IM")])
def test_real_and_imaginary_parts_are_joined_in_any_letter_case(tmp_path, names):
    h = channels()
    savemat(tmp_path / "h.mat", dict(zip(names, (h.real, h.imag), strict=True)))
    assert np.array_equal(read_csi(tmp_path / "h.mat", cell_of(h)).frames, h)


def with_receivers(frames=2, receivers=2, users=3):
    return channels(frames, 6, users * receivers, 8).reshape(frames, 6, users, receivers, 8) / np.sqrt(2)


# Each tool's array for (frame, subcarrier, user, receive_antenna, antenna).
TOOLS = {
    "plain": (lambda h: h, {}),
    "named": (lambda h: h.T, {"axes": "antenna,receive_antenna,user,subcarrier,frame"}),
    "Sionna": (lambda h: h.transpose(2, 3, 4, 0, 1)[None, :, :, None], {}),
    "Sionna's subcarriers": (lambda h: h.transpose(2, 3, 4, 0, 1)[:, :, None].repeat(12, -1), {"preset": "sionna"}),
    "MATLAB": (lambda h: as_matlab_keeps(h.transpose(1, 0, 3, 4, 2)), {"preset": "matlab"}),
    "DeepMIMO": (lambda h: h.transpose(2, 3, 4, 1, 0), {"preset": "deepmimo", "fft_size": 1}),
}


@pytest.mark.parametrize("sizes", [(2, 2, 3), (1, 4, 3), (5, 2, 1)], ids=str)
@pytest.mark.parametrize("tool", TOOLS)
def test_receive_antennas_load_as_they_are(read, tool, sizes):
    h = with_receivers(*sizes)
    saved, options = TOOLS[tool]
    assert np.array_equal(read(saved(h), h, **options).frames, h)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (1, 2, 3, 0)], ids=["frames first", "frames last"])
def test_two_frames_do_not_pass_for_two_receive_antennas(read, order):
    with pytest.raises(FileError, match="receive_antennas: 1"):
        read(with_receivers()[:, :, :, 0].transpose(order), with_receivers())


@pytest.mark.parametrize("h", [channels(5) / np.sqrt(2), with_receivers()], ids=["users along R", "two a headset"])
def test_matlabs_division_by_its_receive_antennas_is_undone_or_refused(read, h):
    estimate = h.transpose(1, 0, 2, 3) if h.ndim == 4 else h.transpose(1, 0, 3, 4, 2)
    normalized = estimate / np.sqrt(estimate.shape[2])
    with pytest.raises(FileError, match=r"NormalizeChannelOutputs.*--normalized-outputs"):
        read(normalized, h, preset="matlab")
    assert np.allclose(read(normalized, h, preset="matlab", normalized_outputs=True).frames, h)
    assert np.array_equal(read(estimate, h, preset="matlab").frames, h)


def test_the_scenarios_convention_holds_unless_the_caller_or_a_preset_names_one(tmp_path):
    h = channels()
    np.save(tmp_path / "h.npy", h)
    cell = cell_of(h)
    cell["radio"]["convention"] = "linear"
    assert read_csi(tmp_path / "h.npy", cell).convention == "linear"
    assert read_csi(tmp_path / "h.npy", cell, convention="hermitian").convention == "hermitian"


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("count", [1, 3, 9])
def test_the_first_frames_are_the_same_in_every_format_and_order(tmp_path, monkeypatch, name, count):
    monkeypatch.setattr("tilecast.files.arrays.CHUNK_BYTES", 200)
    h = channels(frames=4)
    sionna = h.reshape(2, 2, 6, 3, 4).transpose(0, 3, 4, 1, 2)[:, :, None, None]
    for saved, axes in ((h, AXES), (h.T.copy(), AXES[::-1]), (sionna.copy(), None)):
        WRITERS[name](tmp_path / name, saved)
        assert np.array_equal(read_csi(tmp_path / name, cell_of(h), axes=axes, frames=count).frames, h[:count])


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


SEVERAL = {"h.npz": lambda path, arrays: np.savez(path, **arrays), "h.h5": save_hdf5, "h.mat": savemat}


@pytest.mark.parametrize("name", SEVERAL)
def test_only_the_variable_that_is_named_is_loaded(tmp_path, name):
    h, big = channels(), np.zeros((1000, 1000))
    SEVERAL[name](tmp_path / name, {"H_rays": big, "H": h})
    assert peak_bytes(lambda: read_csi(tmp_path / name, cell_of(h), variable="H")) < big.nbytes / 4


@pytest.mark.parametrize("name", ["c order.npy", "in parts.npz", "v73.mat"])
def test_only_the_frames_that_are_wanted_are_loaded(tmp_path, name):
    h = np.ones((7000, 6, 3, 4), complex)
    WRITERS[name](tmp_path / name, h)
    assert peak_bytes(lambda: read_csi(tmp_path / name, cell_of(h), frames=1)) < h.nbytes / 8


def test_a_file_too_large_for_the_memory_is_not_called_damaged(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", (2**46, 6, 3, 4), complex, chunks=(1, 6, 3, 4))[0] = channels()[0]
    with pytest.raises(FileError, match=r"not enough memory.*--frames"):
        read_csi(tmp_path / "h.h5", cell_of(channels()))
    assert np.array_equal(read_csi(tmp_path / "h.h5", cell_of(channels()), frames=1).frames, channels()[:1])


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_cell_without_users_has_empty_frames(read, dtype):
    h = np.zeros((3, 6, 0, 4), dtype)
    assert read(h, h).frames.shape == h.shape
