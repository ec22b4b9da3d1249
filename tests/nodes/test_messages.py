import math

import msgpack
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from nodes import control
from nodes.messages import REASONS, Rejected, decode, encode, quick_decoder

RUN = "0a1b2c3d"
QUICK = quick_decoder(RUN, 1)
ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=9),
    lambda inner: st.lists(inner, max_size=9) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=12,
)
NEARLY_RIGHT = st.builds(
    lambda place, value: msgpack.packb(
        [value if k == place else right for k, right in enumerate([1, RUN, 3, 7, 0, 6, 0.5, 2.0])]
    ),
    st.integers(0, 7),
    ANYTHING,
)


@given(st.lists(st.floats(0, 1e150), min_size=1, max_size=9), st.integers(0, 2**32 - 1))
def test_a_message_survives_the_wire_bit_for_bit(values, sequence):
    row = [float(sequence), 2.0, 5.0, *values]
    assert decode(encode(RUN, 4, row), RUN, len(values) - 1) == (4, row)


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ([2, RUN, 3, 7, 0, 6, 0.5], "malformed"),
        ([1, RUN, 3, 7, 0, 6], "malformed"),
        ([1, RUN, 3, 7, 0, 6, "0.5"], "malformed"),
        ([1, RUN, 3, 2**32, 0, 6, 0.5], "malformed"),
        ({"price": 1}, "malformed"),
        ([1, RUN, 3, 7, 0, 6, *[0.5] * 40], "oversized"),
        ([1, RUN, 3, 7, 0, 6, math.nan], "non_finite"),
        ([1, RUN, 3, 7, 0, 6, -math.inf], "non_finite"),
        ([1, RUN, 3, 7, 0, 6, -0.5], "negative"),
        ([1, "ffffffff", 3, 7, 0, 6, 0.5], "foreign_run"),
    ],
)
def test_a_bad_message_is_rejected_for_its_reason(message, reason):
    with pytest.raises(Rejected) as caught:
        decode(msgpack.packb(message), RUN, 0)
    assert caught.value.reason == reason


@settings(max_examples=500)
@given(st.binary(max_size=300) | ANYTHING.map(msgpack.packb) | NEARLY_RIGHT)
def test_any_bytes_give_a_sound_value_or_a_named_reason(payload):
    message = control.unpack(payload)
    assert message is None or isinstance(message["type"], str)
    try:
        sender, row = decode(payload, RUN, 1)
    except Rejected as rejected:
        assert rejected.reason in REASONS
    else:
        assert type(sender) is int
        assert len(row) in (0, 5)
        assert all(math.isfinite(value) and value >= 0 for value in row)


@settings(max_examples=300)
@given(st.binary(max_size=40) | NEARLY_RIGHT)
@example(msgpack.packb([1, RUN, 3, 7, 0, 6, math.nan, 2.0]))
@example(msgpack.packb([1, RUN, 3, 7, 2**20, 6, 0.5, 2.0]))
@example(msgpack.packb([1, RUN, 3, 7, 0, 6, 0.5, 2.0, 2.0]))
def test_the_quick_decoder_takes_nothing_that_the_careful_one_rejects(payload):
    try:
        message = QUICK(payload)
    except ValueError:
        return
    sender, row = decode(payload, RUN, 1)
    assert (sender, *map(float, row)) == message[2:]


def test_the_quick_decoder_takes_what_we_send():
    assert QUICK(encode(RUN, 4, [9.0, 2.0, 5.0, 0.0, 1e150])) == (1, RUN, 4, 9, 2, 5, 0.0, 1e150)
