"""Arrays inside JSON: the API's two forms of a tensor, JSONLab's annotated arrays, and nested lists."""

import base64
import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tilecast.errors import FileError, StrPath

Array = NDArray[Any]

PACKED_TYPES = {"complex64": "<c8", "complex128": "<c16"}
PART_KEYS = {"re": "re", "real": "re", "im": "im", "imag": "im", "imaginary": "im"}
FORMS = 'a tensor is {"re": …, "im": …}, two nested lists of numbers of one shape, or {shape, dtype, data}'


def tensor_array(path: StrPath, tensor: Any) -> Array:
    """Return the array of a tensor in either of the API's forms, of a JSONLab array, or of bare nested lists."""
    fields = {key.lower(): value for key, value in tensor.items()} if isinstance(tensor, dict) else {"re": tensor}
    if "_arraysize_" in fields:
        return _jdata(path, fields)
    known = ("shape", "dtype", "data") if "data" in fields else ("shape", *PART_KEYS)
    if unknown := [key for key in fields if key not in known]:
        raise FileError(path, f"the tensor has the key {unknown[0]!r:.40}, but {FORMS}")
    try:
        if "data" in fields:
            array = np.frombuffer(base64.b64decode(fields["data"]), PACKED_TYPES[fields["dtype"]])
        else:
            parts = {PART_KEYS[key]: np.array(fields[key], float) for key in PART_KEYS if fields.get(key) is not None}
            array = joined(parts["re"], parts["im"]) if "im" in parts else parts["re"]
        return array.reshape(fields.get("shape", array.shape))
    except (KeyError, OverflowError, TypeError, ValueError):
        raise FileError(path, FORMS) from None


def joined(real: Array, imaginary: Array) -> Array:
    """Return the complex array with these parts, in single precision if they are."""
    if real.shape != imaginary.shape:
        raise ValueError("the real and imaginary parts differ in shape")
    array = np.empty(real.shape, np.complex64 if real.dtype.name == imaginary.dtype.name == "float32" else complex)
    array.real = real
    array.imag = imaginary
    return array


def _jdata(path: StrPath, fields: dict[str, Any]) -> Array:
    """Read an annotated array of the JData specification, as JSONLab writes it."""
    order = str(fields.get("_arrayorder_", "")).lower()[:1]
    try:
        shape = [int(length) for length in np.ravel(fields["_arraysize_"])]
        if "_arrayzipdata_" in fields:
            packed = zlib.decompress(base64.b64decode(fields["_arrayzipdata_"]), wbits=zlib.MAX_WBITS | 32)
            values = np.frombuffer(packed, np.dtype(fields.get("_arraytype_", "double")))
        else:
            values = np.array(fields["_arraydata_"], float)
        # JSONLab 1 wrote a pair for each element, in MATLAB's order. Later versions write two rows, in C's order.
        is_paired = values.shape == (math.prod(shape), 2) != (2, 2)
        if fields.get("_arrayiscomplex_"):
            values = joined(*(values.T if is_paired else values.reshape(2, -1)))
        array = values.reshape(shape, order="F" if order == "c" or (is_paired and not order) else "C")
    except (KeyError, OverflowError, TypeError, ValueError, zlib.error):
        raise FileError(
            path, "a JSONLab array does not match its _ArraySize_, or is sparse; save a .mat file"
        ) from None
    if not order and "_arraydata_" in fields and array.dtype.kind != "c" and array.squeeze().ndim > 1:
        detail = 'a real JSONLab array does not state its order; add "_ArrayOrder_": "row", or "col" for JSONLab 1'
        raise FileError(path, f"{detail}, or save a .mat file")
    return array
