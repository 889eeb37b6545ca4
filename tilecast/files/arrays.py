"""The numeric arrays in a NumPy, MATLAB, HDF5 or JSON file, by name. Values are read only when asked for.

Each format gives a tree. A leaf is an array, or None for what holds no numbers. A struct is a dict, a cell array is an
array of objects, and a struct array is a dict of cell arrays.
"""

import math
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from tilecast.errors import FileError, StrPath
from tilecast.files.document import read_document
from tilecast.files.tensors import FORMS, Array, joined, tensor_array
from tilecast.files.text import read_bytes

Shape = tuple[int, ...]

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
# A v7.3 MAT-file is HDF5 behind a text header of this length.
MATLAB_HEADER_BYTES = 512
# Up to this many bytes are read at once where only some are wanted.
CHUNK_BYTES = 2**22
# What marks the real part in a name, and what may stand in its place in the imaginary part's.
PART_NAMES = {"real": ("imag", "imaginary", "im"), "re": ("im", "imag"), "r": ("i",), "i": ("q",)}
# The fields of a frame that change what its channels mean.
FRAME_FIELDS = {"axes", "convention", "includes_gain", "users"}


@dataclass(frozen=True, eq=False)
class Stored:
    """An array in a file, with the axes that its writer saw. `read(stops)` returns so many entries of each axis.

    records: the arrays that np.save appended to one file, if this is their stack or the first of them.
    """

    shape: Shape
    dtype: np.dtype[Any]
    read: Callable[[Shape], Array]
    records: Sequence["Stored"] = ()

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"


# Each name with its array, or with None if it holds no numbers.
Contents = dict[str, Stored | None]


def is_array_file(path: StrPath) -> bool:
    return read_bytes(path, len(HDF5_MAGIC)).startswith((b"\x93NUMPY", b"PK", b"MATLAB", HDF5_MAGIC))


def read_arrays(path: StrPath, variable: str | None = None) -> dict[str, Stored]:
    return {name: array for name, array in read_contents(path, variable).items() if array is not None}


def read_contents(path: StrPath, variable: str | None = None) -> Contents:
    """Name what a file holds, or at least `variable`. Struct fields are named `struct.field`.

    Equal arrays in a cell or struct array are joined along last axes, as by `cat`, and in a list along a first axis.
    """
    start = read_bytes(path, MATLAB_HEADER_BYTES + len(HDF5_MAGIC))
    with reading(path):
        if start.startswith(b"\x93NUMPY"):
            tree = {"array": _npy_file(path)}
        elif start.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if name.endswith(".npy")]
            tree = {name.removesuffix(".npy"): _npy(partial(_member, path, name), 0)[0] for name in names}
        elif start.startswith(HDF5_MAGIC) or start[MATLAB_HEADER_BYTES:] == HDF5_MAGIC:
            tree = _hdf5(path)
        elif start.startswith(b"MATLAB"):
            tree = _mat(path, variable)
        elif not start or Path(path).suffix.lower() == ".json" or start.lstrip().startswith((b"{", b"[")):
            tree = _json(path)
        else:
            raise FileError(path, "it is not a .npy, .npz, .mat, HDF5 or .json file (from Octave, use save -v7)")
        return _with_parts_joined(dict(_flatten("", tree)))


@contextmanager
def reading(path: StrPath) -> Iterator[None]:
    """Name the file in whatever a library raises while it reads. Each has exceptions of its own."""
    try:
        yield
    except FileError:
        raise
    except MemoryError:
        remedy = "read less of it with --variable and --frames, which needs .npy, .npz, HDF5 or MATLAB's -v7.3"
        raise FileError(path, f"there is not enough memory to read it; {remedy}") from None
    except Exception as error:
        raise FileError(path, f"it is damaged ({error})") from None


def _first(array: Any, stops: Shape) -> Array:
    return np.asarray(array[tuple(map(slice, stops))])


def _npy_file(path: StrPath) -> Stored:
    """Return the one array, or the stack of those that np.save has appended to an open file."""
    records: list[Stored] = []
    offset = 0
    while offset < (size := Path(path).stat().st_size):
        record, offset = _npy(partial(open, path, "rb"), offset)
        if record.dtype.hasobject:
            raise FileError(path, "it holds objects and not plain arrays; join them into one array of numbers")
        records.append(record)
    if offset > size:
        raise EOFError("it was cut short")
    if len(records) == 1:
        return records[0]
    whole = _stack(records, (len(records),), 0) if len({each.shape for each in records}) == 1 else records[0]
    return Stored(whole.shape, whole.dtype, whole.read, records)


@contextmanager
def _member(path: StrPath, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as file:
        yield file


def _npy(opened: Callable[[], Any], offset: int) -> tuple[Stored, int]:
    """Return the array whose header is at this offset, and the offset of its end."""
    with opened() as file:
        file.seek(offset)
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, is_fortran, dtype = header(file)
        start = file.tell()

    def corner(file: IO[bytes], at: int, shape: Shape, stops: Shape) -> Array:
        array = np.empty(stops, dtype)
        row_bytes = math.prod(shape[1:]) * dtype.itemsize
        rows = max(CHUNK_BYTES // max(row_bytes, 1), 1)
        for row in range(0, stops[0], rows):
            if row_bytes > CHUNK_BYTES:
                array[row] = corner(file, at + row * row_bytes, shape[1:], stops[1:])
                continue
            file.seek(at + row * row_bytes)
            count = min(rows, stops[0] - row)
            chunk = np.frombuffer(file.read(count * row_bytes), dtype).reshape(count, *shape[1:])
            array[row : row + count] = _first(chunk, (count, *stops[1:]))
        return array

    def read(stops: Shape) -> Array:
        step = -1 if is_fortran else 1
        with opened() as file:
            array = corner(file, start, shape[::step] or (1,), stops[::step] or (1,)).reshape(stops[::step])
        return array.T if is_fortran else array

    return Stored(shape, dtype, read), start + math.prod(shape) * dtype.itemsize


def _cell(shape: Sequence[int], items: Sequence[Any], read: Callable[[Any], Any]) -> Array:
    """Return the cell array of these items, which come in MATLAB's order: the first index changes fastest."""
    return np.fromiter(map(read, items), object, len(items)).reshape(shape, order="F")


def _mat(path: StrPath, variable: str | None) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    def tree(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return None
        if value.dtype.names:
            return {field: tree(value[field]) for field in value.dtype.names}
        return _cell(value.shape, list(value.ravel("F")), tree) if value.dtype == object else value

    wanted = re.split(r"[.{]", variable or "")[0]
    is_there = wanted and wanted in [name for name, _, _ in whosmat(path, appendmat=False)]
    variables = loadmat(path, appendmat=False, variable_names=[wanted] if is_there else None)
    return {name: tree(value) for name, value in variables.items() if not name.startswith("__")}


def _hdf5(path: StrPath) -> dict[str, Any]:
    import h5py

    def read(name: str, is_reversed: bool, stops: Shape) -> Array:
        with h5py.File(path, "r") as file:
            return _first(file[name], stops[::-1]).T if is_reversed else _first(file[name], stops)

    def tree(item: Any, is_reversed: bool) -> Any:
        """is_reversed: MATLAB and Octave store columns first, so HDF5 shows their axes in reverse."""
        if isinstance(item, h5py.Group) and set(item) == {"type", "value"} and item["type"].dtype.kind == "S":
            return octave(item["type"][()].decode(), item["value"])
        if isinstance(item, h5py.Group):
            return {name: tree(item.get(name), is_reversed) for name in item if not name.startswith("#")}
        if not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_class") in (b"char", b"logical"):
            return None
        if item.shape is None or {"MATLAB_empty", "OCTAVE_EMPTY_MATRIX"} & set(item.attrs):
            return None
        is_reversed = is_reversed or "MATLAB_class" in item.attrs
        if h5py.check_ref_dtype(item.dtype):
            return _cell(item.shape[::-1], np.ravel(item).tolist(), lambda link: tree(item.file[link], is_reversed))
        return Stored(item.shape[:: -1 if is_reversed else 1], item.dtype, partial(read, item.name, is_reversed))

    def octave(kind: str, value: Any) -> Any:
        if kind == "cell" and "dims" in value:
            names = sorted((name for name in value if name != "dims"), key=lambda name: int(name.lstrip("_")))
            return _cell(value["dims"][()][::-1], names, lambda name: tree(value[name], True))
        return (
            tree(value, True) if re.fullmatch(r"(float |complex |u?int\d+ )*(matrix|scalar)|.*struct", kind) else None
        )

    with h5py.File(path, "r") as file:
        return dict(tree(file, file.userblock_size >= MATLAB_HEADER_BYTES))


def _json(path: StrPath) -> dict[str, Any]:
    def tree(value: Any) -> Any:
        if isinstance(value, dict):
            keys = {key.lower() for key in value}
            is_tensor = "_arraysize_" in keys or keys >= {"dtype", "data"} or keys == {"re", "im", "shape"}
            return tensor_array(path, value) if is_tensor else {key: tree(item) for key, item in value.items()}
        leaf = value
        while isinstance(leaf, list) and leaf:
            leaf = leaf[0]
        if isinstance(leaf, dict):
            return list(map(tree, value))
        try:
            return np.array(value, float) if type(leaf) in (int, float) else None
        except (OverflowError, TypeError, ValueError):
            raise FileError(path, f"its lists are not equally long, or hold text; {FORMS}") from None

    document = read_document(path)
    keys = set(document) if isinstance(document, dict) else set()
    if others := keys - {"csi"} if "csi" in keys else keys & FRAME_FIELDS:
        detail = f"it holds {', '.join(sorted(others)):.200} beside the channels"
        raise FileError(path, f"{detail}; keep only the tensor, and use flags")
    found = tree(document)
    return found if isinstance(found, dict) else {"csi": found}


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Stored | None]]:
    if isinstance(value, np.ndarray) and value.dtype != object:
        value = Stored(value.shape, value.dtype, partial(_first, value))
    if isinstance(value, Stored) and value.dtype.names:
        value = {field: _field(value, field) for field in value.dtype.names}
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(f"{name}.{key}" if name else key, item)
    elif isinstance(value, list):
        yield from _stacked(name, value, (len(value),), 0)
    elif isinstance(value, np.ndarray):
        yield from _stacked(name, list(value.ravel()), value.squeeze().shape, -1)
    else:
        yield name, value if value is not None and value.dtype.kind in "iufc" else None


def _field(array: Stored, name: str) -> Stored:
    def read(stops: Shape) -> Array:
        return _first(array.read(stops[: array.ndim])[name], stops).copy()

    return Stored((*array.shape, *array.dtype[name].shape), array.dtype[name].base, read)


def _stacked(name: str, items: list[Any], grid: Shape, axis: int) -> Iterator[tuple[str, Stored | None]]:
    """Join what the items have in common. Arrays of unequal shapes stay apart, as name{1}, name{2} and so on."""
    branches = [dict(_flatten(name, item)) for item in items]
    for key in dict.fromkeys(key for branch in branches for key in branch):
        arrays = [array for branch in branches if (array := branch.get(key)) is not None]
        if len(arrays) == len(items) and len({array.shape for array in arrays}) == 1:
            yield key, _stack(arrays, grid, axis)
        elif not arrays:
            yield key, None
        else:
            yield from ((f"{name}{{{n}}}{key.removeprefix(name)}", each.get(key)) for n, each in enumerate(branches, 1))


def _stack(arrays: list[Stored], grid: Shape, axis: int) -> Stored:
    """Return equal arrays that lie on a grid as one, with the grid's axes first (0) or last (-1)."""

    def read(stops: Shape) -> Array:
        cut = arrays[0].ndim if axis else len(grid)
        inner, outer = (stops[:cut], stops[cut:]) if axis else (stops[cut:], stops[:cut])
        places = _first(np.arange(len(arrays)).reshape(grid), outer).ravel()
        return np.stack([arrays[place].read(inner) for place in places], axis).reshape(stops)

    shape = (*arrays[0].shape, *grid) if axis else (*grid, *arrays[0].shape)
    return Stored(shape, np.result_type(*{array.dtype for array in arrays}), read)


def _with_parts_joined(contents: Contents) -> Contents:
    """Turn pairs such as h_re and h_im, or real_h and imag_h, into one complex array, h."""
    real = {name: array for name, array in contents.items() if array is not None and not array.is_complex}
    by_lower = {name.lower(): name for name in real}
    for name in real:
        for stem, partner in _partners(name):
            other = by_lower.get(partner)
            if other and name in contents and other in contents and real[other].shape == real[name].shape:
                del contents[name], contents[other]
                contents[stem if stem not in contents else f"{name}+{other}"] = _pair(real[name], real[other])
    return contents


def _pair(real: Stored, imaginary: Stored) -> Stored:
    return Stored(real.shape, np.dtype(complex), lambda stops: joined(real.read(stops), imaginary.read(stops)))


def _partners(name: str) -> Iterator[tuple[str, str]]:
    """Yield the name without its mark of a real part, and the imaginary part's name in lower case."""
    for mark, others in PART_NAMES.items():
        # A single letter counts only at either end.
        for match in re.finditer(mark if len(mark) > 1 else f"^{mark}|{mark}$", name, re.IGNORECASE):
            before = name[: match.start()]
            after = name[match.end() :]
            stem = (before + (after.lstrip("_") if before.endswith("_") else after)).strip("_. ")
            yield from ((stem or "csi", f"{before}{other}{after}".lower()) for other in others)
