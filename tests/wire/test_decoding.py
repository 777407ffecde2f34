"""Whatever arrives is either decoded to sound values or refused with a code."""

import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from sdstream import RequestError, limits
from sdstream.wire import requests
from sdstream.wire.decoding import decode_request, samples_of, windows_of
from sdstream.wire.replies import RETRY_BY_CODE

numbers = st.none() | st.integers(-(2**70), 2**70) | st.integers(0, 4) | st.floats()
nested = st.recursive(numbers, lambda inner: st.lists(inner, max_size=4), max_leaves=30)
anything = nested | st.booleans() | st.text(max_size=3) | st.lists(st.text(max_size=2), max_size=3)
fields = sorted({name for kind in requests.OPS for name in kind.__struct_fields__})
any_request = st.builds(
    lambda op, rest: {"op": op, **rest},
    st.sampled_from(sorted(requests.OPS.values())),
    st.dictionaries(st.sampled_from(fields), anything, max_size=2),
) | st.fixed_dictionaries(
    {"op": st.sampled_from(["classify", "samples"])},
    optional={
        "values": st.lists(nested, max_size=4),
        "shape": st.lists(st.integers(0, 4), max_size=4),
        "dtype": st.sampled_from(["float32", "float64", "int8"]),
        "ids": st.lists(st.text(min_size=1, max_size=2), max_size=3),
    },
)


def check(frames):
    try:
        request = decode_request(frames)
        frame = frames[1] if len(frames) > 1 else None
        if isinstance(request, requests.Classify):
            for run in windows_of(request, frame):
                assert run.ndim == 3
                assert run.size
                assert run.shape[2] >= limits.MIN_WINDOW_LENGTH
                assert not np.isinf(run).any()
        elif isinstance(request, requests.Samples):
            assert samples_of(request, frame).ndim == 2
    except RequestError as error:
        assert RETRY_BY_CODE[error.code] is False
        assert str(error)


@settings(max_examples=400)
@given(any_request, st.lists(st.integers(0, 12).map(lambda n: bytes(8 * n)), max_size=1))
def test_any_json_is_decoded_or_refused(request, attached):
    check([json.dumps(request).encode(), *attached])


@given(st.data())
def test_a_damaged_request_is_decoded_or_refused(data):
    frame = bytearray(b'{"op":"classify","ids":["a","b"],"values":[[1,2,null],[4,5,6e2]]}')
    at = data.draw(st.integers(0, len(frame)))
    frame[at : at + data.draw(st.integers(0, 3))] = data.draw(st.binary(max_size=3))
    check([bytes(frame)])


@given(
    arrays.arrays(
        st.sampled_from(["<f4", "<f8"]),
        st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(3, 6)),
        elements=st.floats(-1e6, 1e6, width=32),
    )
)
def test_json_and_a_frame_carry_the_same_windows(X):
    header = {"op": "classify", "shape": X.shape, "dtype": X.dtype.name}
    framed = decode_request([json.dumps(header).encode(), X.tobytes()])
    listed = decode_request([json.dumps({"op": "classify", "values": X.tolist()}).encode()])
    np.testing.assert_array_equal(windows_of(framed, X.tobytes()), [X])
    np.testing.assert_array_equal(windows_of(listed, None), [X])
