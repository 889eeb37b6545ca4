import numpy as np
import pytest

from schemas.tensor import PackedTensor, to_wire
from tests.tilecast.cells import channels
from tilecast import TilecastError
from tilecast._client.wire import frame_body, pack_tensor, unpack_tensor


@pytest.mark.parametrize(
    ("given", "sent"),
    [
        ("<c8", "<c8"),
        (">c8", "<c8"),
        ("<c16", "<c16"),
        (">c16", "<c16"),
        ("<f4", "<c8"),
        ("<f8", "<c16"),
        ("i2", "<c16"),
    ],
)
@pytest.mark.parametrize("shape", [(12, 3, 4), (12, 0, 4)])
def test_a_tensor_survives_the_trip_through_the_services_own_codec(given, sent, shape):
    values = 10 * channels(users=shape[1])
    array = (values if "c" in given else values.real).astype(given).T
    received = PackedTensor.model_validate(pack_tensor(array, "/csi")).array()
    back = unpack_tensor(to_wire(received, packed=True))
    assert (back.dtype, back.flags.writeable) == (np.dtype(sent), True)
    assert np.array_equal(received, array)
    assert np.array_equal(back, array)


def test_users_keep_the_order_given_and_a_set_which_has_none_is_refused():
    assert frame_body(channels(), {"users": dict.fromkeys("cab").keys()})["users"] == ["c", "a", "b"]
    with pytest.raises(TilecastError, match="/users: a set has no order"):
        frame_body(channels(), {"users": set("cab")})


def test_what_cannot_be_sent_has_the_type_of_the_services_own_refusal():
    with pytest.raises(TilecastError, match="not base64") as caught:
        frame_body({"shape": [1], "dtype": "complex64", "data": "AAAAAAAAAAA="}, {})
    assert (caught.value.status, caught.value.type) == (422, "/problems/invalid")
