import pytest

from starwatch.mqtt.packets import MAX_HEADER_BYTES, Splitter, packet, topic_and_payload


@pytest.mark.parametrize("step", [1, 7, 16384, 1 << 20])
def test_packets_are_the_same_however_the_stream_is_cut(step):
    sizes = [0, 1, 127, 128, 16383, 16384, MAX_HEADER_BYTES + 500, 0, 2]
    bodies = [bytes([number]) * size for number, size in enumerate(sizes)]
    stream, splitter = b"".join(packet(0x30, body) for body in bodies), Splitter(10)
    found = [
        one for start in range(0, len(stream), step) for one in splitter.feed(stream[start : start + step])
    ]
    assert found == [(0x30, body[: MAX_HEADER_BYTES + 10]) for body in bodies]


def test_properties_are_no_part_of_the_payload():
    assert topic_and_payload(b"\x00\x01a\x02\x01\x01{}", mqtt5=True) == ("a", b"{}")
    assert topic_and_payload(b"\x00\x01a{}", mqtt5=False) == ("a", b"{}")


def test_an_endless_length_ends_the_connection():
    with pytest.raises(ConnectionError):
        list(Splitter(10).feed(b"\xff" * 5))
