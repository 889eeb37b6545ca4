import base64

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from schemas.problem import field_errors
from schemas.tensor import Tensor, to_wire

read = TypeAdapter(Tensor).validate_python
VALUES = np.arange(12).reshape(2, 3, 2) * (1 - 0.5j)


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
def test_a_packed_tensor_is_read_without_a_copy(dtype):
    wire = to_wire(VALUES.astype(dtype), packed=True)
    array = read(wire).array()
    assert array.dtype == dtype
    assert np.array_equal(array, VALUES)
    assert array.base is wire["data"]


def test_packing_is_row_major_whatever_the_arrays_order():
    assert to_wire(np.asfortranarray(VALUES), packed=True) == to_wire(VALUES, packed=True)


def test_nested_lists_come_back_as_they_went():
    assert np.array_equal(read(to_wire(VALUES, packed=False)).array(), VALUES)


def test_without_im_the_tensor_is_real():
    assert read({"re": [[1, 2.5]]}).array().tolist() == [[1, 2.5]]


def test_base64_may_be_wrapped_in_lines():
    wire = {"shape": [2, 3, 2], "dtype": "complex128", "data": base64.encodebytes(VALUES.tobytes()).decode()}
    assert np.array_equal(read(wire).array(), VALUES)


@pytest.mark.parametrize(
    ("tensor", "pointer", "words"),
    [
        ({"re": [[1, 2], [3]]}, "/re/1", "ragged"),
        ({"re": [[1, 2], 3]}, "/re/1", "ragged"),
        ({"re": [[1, [2]], [3, 4]]}, "/re/0/1", "ragged"),
        ({"re": [1, "2"]}, "/re/1", "must be a number"),
        ({"re": [1, None]}, "/re/1", "must be a number"),
        ({"re": [True]}, "/re/0", "must be a number"),
        ({"re": [10**400]}, "/re", "larger"),
        ({"re": [[[[[[1]]]]]]}, "/re", "deep"),
        ({"re": [1, 2], "im": [1]}, "/im", "shape [1]"),
        ({"im": [1]}, "/re", "required"),
        ({"re": [1], "shape": [1]}, "/shape", "unknown field"),
        ({"shape": [2**24] * 4, "dtype": "complex64", "data": b""}, "/data", "0 bytes"),
        ({"shape": [2**24] * 3 + [0], "dtype": "complex64", "data": b""}, "/shape", "no tensor"),
        ({"shape": [-1], "dtype": "complex64", "data": b""}, "/shape/0", "at least 0"),
        ({"shape": [1], "dtype": "float32", "data": b"1234"}, "/dtype", "complex64"),
        ({"shape": [1], "dtype": "complex64", "data": "not base64!"}, "/data", "base64"),
        ({"shape": [1], "dtype": "cint16", "data": b"1234"}, "/scale", "one step"),
        ({"shape": [1], "dtype": "complex64", "scale": 2, "data": b"12345678"}, "/scale", "not otherwise"),
        ([[1, 2]], "", "a tensor is"),
    ],
)
def test_a_bad_tensor_is_told_where_and_why(tensor, pointer, words):
    with pytest.raises(ValidationError) as caught:
        read(tensor)
    found, detail = field_errors(caught.value)[0]
    assert found == pointer
    assert words in detail
