import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ranging_frames import DECA, FRAMES, LOCO, TO_ALL

from rxpipe.blocks.decode import mac
from rxpipe.blocks.ranging_messages import MESSAGES


@pytest.mark.parametrize(("body", "protocol", "message", "fields"), FRAMES)
def test_each_layout(body, protocol, message, fields):
    found = mac.parse(bytes.fromhex(body))
    assert (found.protocol, found.message) == (protocol, message)
    assert (found.fields or {}) == pytest.approx(fields, abs=0.005)


def test_a_code_counts_only_with_its_header_and_length():
    for body in DECA + "e200", DECA.replace("cade", "0100") + "e0", DECA + "0100":
        assert mac.parse(bytes.fromhex(body)).message is None


@settings(max_examples=500, deadline=None, derandomize=True)
@given(st.sampled_from([DECA, TO_ALL, LOCO]), st.sampled_from(MESSAGES), st.data())
def test_any_bytes_in_a_message_give_finite_fields(header, message, data):
    rest = data.draw(st.binary(min_size=message.shortest - 1, max_size=message.longest - 1))
    found = mac.parse(bytes.fromhex(header) + bytes([message.code]) + rest)
    assert all(abs(value) < 2**41 for value in (found.fields or {}).values())
