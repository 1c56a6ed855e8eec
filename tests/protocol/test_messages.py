import contextlib

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrc_protocol.control import decode_control, encode_control
from nrc_protocol.messages import ROUND, Message, ProtocolError, decode, encode
from nrc_protocol.rounds import Rounds

RUN = b"12345678"
SAMPLE = Message(RUN, ROUND, 1, 7, bytes(16), b"\x01", {"stop": [9, "converged", 0]})
JUNK = st.recursive(
    st.none() | st.booleans() | st.integers(-5, 2**63) | st.floats() | st.binary(max_size=16) | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=8) | st.dictionaries(st.sampled_from(["stop", "up", "x"]), inner),
)


def message(sender, round_, values=bytes(8)):
    return Message(RUN, ROUND, sender, round_, values)


def test_the_wire_format_is_the_documented_one():
    data = bytes.fromhex("9801c4083132333435363738000107c408000000000000f03fc400c0")
    assert encode(message(1, 7, bytes.fromhex("000000000000f03f"))) == data
    assert decode(encode(SAMPLE)) == SAMPLE


@st.composite
def hostile_bytes(draw):
    good = draw(
        st.sampled_from([encode(SAMPLE), encode(message(1, 1, bytes(16))), encode_control("exit", -1, code=0, text="")])
    )
    fields, at = msgpack.unpackb(good), draw(st.integers(0, len(good) - 1))
    fields[at % len(fields)] = draw(JUNK)
    mutated = good[:at] + draw(st.binary(max_size=5)) + good[at + draw(st.integers(0, 60)) :]
    return draw(st.sampled_from([mutated, msgpack.packb(fields), draw(st.binary(max_size=60))]))


@settings(max_examples=400)
@given(hostile_bytes())
def test_decoders_raise_only_our_error(data):
    if not Rounds(RUN, 0, [1], 2, 100, 3).accept_ordinary([(data, None)]):
        assert decode(data).sender == 1  # the quick path admits nothing that the careful one refuses
    with contextlib.suppress(ProtocolError):
        assert decode(encode(decode(data))).round >= 0
    with contextlib.suppress(ProtocolError):
        assert isinstance(decode_control(data)[2], dict)


@pytest.mark.parametrize(
    "data", [b"\x91" * 5000, b"\xdd\xff\xff\xff\xff", b"\xc6\xff\xff\xff\xff", b"\x81\x90\x00", b""]
)
def test_deep_and_lying_headers_are_refused(data):
    with pytest.raises(ProtocolError):
        decode(data)


def test_another_version_is_named():
    with pytest.raises(ProtocolError, match="version 2"):
        decode(msgpack.packb([2, *SAMPLE]))


def test_a_round_is_taken_once_in_the_neighbours_order():
    rounds = Rounds(RUN, 0, [1, 2], size=1, limit=100, window=3)
    assert [rounds.accept(message(*which)) for which in [(2, 1), (2, 2), (2, 1)]] == [True, True, False]
    with pytest.raises(RuntimeError):
        rounds.take()
    rounds.accept(message(1, 1))
    assert [taken.sender for taken in rounds.take()] == [1, 2]
    assert rounds.missing == {1}
    assert not rounds.accept(message(1, 1))


def test_buffers_are_bounded():
    rounds = Rounds(RUN, 0, [1], size=1, limit=100, window=3)
    with pytest.raises(ProtocolError, match="far ahead"):
        rounds.accept(message(1, 5))
    for round_ in range(1, 10):
        rounds.publish(bytes(8))
        rounds.accept(message(1, round_))
        rounds.take()
    assert [number for number, _ in rounds.since(0)] == [7, 8, 9]


def test_a_key_cannot_sign_for_another_neighbour():
    with pytest.raises(ProtocolError, match="forged"):
        Rounds(RUN, 0, [1, 2], 1, 100, 3).read(encode(message(1, 1)), proven_sender=2)


def test_over_lossy_links_a_late_message_stands_in():
    rounds = Rounds(RUN, 0, [1], size=1, limit=100, window=3, lossy=True)
    assert rounds.take() == [None]
    assert rounds.accept(message(1, 1))
    assert rounds.take()[0].round == 1
