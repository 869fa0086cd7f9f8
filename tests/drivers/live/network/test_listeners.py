import asyncio
import contextlib
import json
import logging
import socket

import numpy as np
import pytest
from pydantic import ValidationError

from starwatch.simulation.devices import SPEAKERS
from starwatch_drivers.live.network.senders import MAX_MESSAGE_BYTES
from starwatch_drivers.transports.network_settings import PostSettings, UdpSettings
from tests.support.units import sw12_bytes
from tests.support.wire import PROTOCOLS, keys_for, spoken

TOKEN = "k3Jx9QmT7vLp2Wd8"


def sample(name=None, z=9.8):
    return json.dumps({"acc": [0, 0, z]} | ({"id": name} if name else {})).encode()


async def listening(reader, source):
    await reader.group.configure([source])
    await reader.until(lambda: reader.health[0].details["port"])
    return "127.0.0.1", reader.health[0].details["port"]


def refused(reader):
    return reader.health[0].details["refused"]


def request(body, path=TOKEN, headers="", length=None):
    size = len(body) if length is None else length
    return f"POST /{path} HTTP/1.1\r\nHost: x\r\nContent-Length: {size}\r\n{headers}\r\n".encode() + body


async def status_of(address, data):
    incoming, outgoing = await asyncio.open_connection(*address)
    with contextlib.closing(outgoing):
        outgoing.write(data)
        return int((await incoming.readline()).split()[1])


@pytest.fixture
def sockets():
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))


@pytest.mark.parametrize("protocol", sorted(set(PROTOCOLS) - {"witmotion-ble"}))
async def test_any_protocol_works_over_udp_and_http(protocol, sockets, reader):
    batch, frames = spoken(protocol, 30, noise_counts=0)
    address = await listening(reader, UdpSettings(port=0, sensor="1", **keys_for(protocol)))
    sender = sockets()
    for frame in frames:
        sender.sendto(frame, address)
    await reader.until(lambda: len(reader.of("1")) == 30)
    address = await listening(reader, PostSettings(port=0, sensor="1", **keys_for(protocol)))
    assert await status_of(address, request(SPEAKERS[protocol](200).message(batch))) == 200
    await reader.until(lambda: len(reader.of("1")) == 60)
    assert np.nanmean(reader.of("1").mag, 0) == pytest.approx(batch.mag[0], abs=0.01)


async def test_each_udp_sender_has_its_own_decoder(sockets, reader):
    address, senders = await listening(reader, UdpSettings(port=0)), {1: sockets(), 2: sockets()}
    for start in range(0, 90, 7):
        for unit, sender in senders.items():
            sender.sendto(sw12_bytes([unit], range(5))[start : start + 7], address)
    await reader.until(lambda: len(reader.of("1")) == len(reader.of("2")) == 5)
    assert (reader.health[0].bad_frames, reader.health[0].details["senders"]) == (0, 2)


async def test_two_senders_with_no_id_are_never_mixed_but_a_new_socket_each_time_is_one_unit(sockets, reader):
    address, steady = await listening(reader, UdpSettings(port=0, protocol="json")), sockets()
    for sender in (sockets(), sockets(), steady, steady):
        count = len(reader.samples)
        sender.sendto(sample(), address)
        await reader.until(lambda count=count: len(reader.samples) > count)
    (other := sockets()).sendto(sample(z=-9.8), address)
    await reader.until(lambda: len(reader.samples) == 5)
    assert reader.samples.ids == ("127.0.0.1", f"127.0.0.1:{other.getsockname()[1]}")
    assert (reader.of("127.0.0.1").accel[:, 2] > 0).all()


async def test_senders_and_ids_beyond_the_limit_are_refused_and_the_rest_go_on(sockets, reader):
    address, first = await listening(reader, UdpSettings(port=0, protocol="json", max_senders=2)), sockets()
    for name in "abc":
        first.sendto(sample(name), address)
    for _ in range(2):
        sockets().sendto(b"{", address)
    first.sendto(sample("a"), address)
    await reader.until(lambda: len(reader.of("a")) == 2 and refused(reader) == {"senders": 2, "malformed": 1})
    assert reader.samples.ids == ("a", "b")


async def test_a_flood_of_datagrams_is_counted_and_another_sender_is_heard(sockets, reader):
    address, flood, good = await listening(reader, UdpSettings(port=0, protocol="json")), sockets(), sockets()

    def send():
        good.sendto(sample("good"), address)
        for _ in range(20):
            flood.sendto(b" " * 60_000, address)

    await reader.until(lambda: refused(reader).get("flood") and len(reader.of("good")) > 5, send)


async def test_bad_requests_are_refused_and_counted_and_the_token_is_told_to_nobody(reader, caplog):
    caplog.set_level(logging.DEBUG)
    address = await listening(reader, source := PostSettings(port=0, token=TOKEN))
    chunked = f"POST /{TOKEN} HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n100001\r\n".encode()
    cases = [
        (request(sample("bad"), TOKEN[:-1]), 403),
        (request(sample("bad"), ""), 403),
        (request(b"{oops"), 400),
        (request(b""), 400),
        (f"POST /{TOKEN} HTTP/9\r\n\r\n".encode(), 400),
        (request(b"", length=MAX_MESSAGE_BYTES + 1), 413),
        (chunked + bytes(MAX_MESSAGE_BYTES + 1), 413),
        (request(b"").replace(b"POST", b"GET"), 405),
        (request(sample("good"), f"{TOKEN}/"), 200),
    ]
    assert [await status_of(address, data) for data, _ in cases] == [status for _, status in cases]
    await reader.until(lambda: len(reader.samples))
    health = reader.health[0]
    assert refused(reader) == {"token": 2, "malformed": 3, "oversized": 2}
    assert (reader.samples.ids, health.bad_frames, health.fault) == (("good",), 7, None)
    assert TOKEN[:-1] not in f"{caplog.text}{reader.group.health()}{source!r}{source.describe()}"


async def test_while_nothing_is_heard_the_refusal_is_the_fault(reader):
    address = await listening(reader, PostSettings(port=0))
    assert await status_of(address, request(sample(), headers="Origin: http://site.example\r\n")) == 403
    assert "refused, since its address lacks the token" in await reader.fault()


async def test_a_flood_of_posts_uses_up_only_its_own_allowance(reader):
    address = await listening(reader, PostSettings(port=0, protocol="sensor-logger"))
    async with asyncio.timeout(40):
        while await status_of(address, request(b" " * MAX_MESSAGE_BYTES)) != 429:
            pass
    assert (
        await status_of(address, request(SPEAKERS["sensor-logger"](200).message(spoken("sw12", 9)[0]))) == 200
    )
    assert reader.health[0].dropped == refused(reader)["flood"] == 1


@pytest.mark.limits(request_s=0.3, max_connections=3)
async def test_slow_clients_are_dropped_and_lock_nobody_out(reader):
    address = await listening(reader, PostSettings(port=0))
    beginnings = (b"", b"POST / HT", request(b"{", length=9), b"", b"")
    with contextlib.ExitStack() as stack:
        for beginning in beginnings:
            stack.enter_context(socket.create_connection(address)).send(beginning)
        assert await status_of(address, request(sample())) == 200
        await reader.until(lambda: refused(reader) == {"slow": len(beginnings)})


@pytest.mark.limits(listen_retry_s=0.01)
@pytest.mark.parametrize(
    ("table", "kind"), [(PostSettings, socket.SOCK_STREAM), (UdpSettings, socket.SOCK_DGRAM)]
)
async def test_a_busy_port_is_reported_and_tried_again_and_is_free_after_a_reload(table, kind, reader):
    with socket.socket(type=kind) as holder:
        holder.bind(("127.0.0.1", 0))
        address = holder.getsockname()
        await reader.group.configure([table(port=address[1])])
        assert "address already in use" in await reader.fault()
    await reader.until(lambda: reader.health[0].fault is None)
    await reader.group.configure([])
    with socket.socket(type=kind) as again:
        again.bind(address)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"host": "0.0.0.0"}, "needs a token"),
        ({"host": "0.0.0.0", "token": "short"}, "at least 8"),
        ({"token": "a/b"}, "part of an address"),
        ({"host": "http://x"}, "only an address"),
        ({"protocol": "xsens", "configure": True}, "only listens"),
    ],
)
def test_settings_that_are_unsafe_or_cannot_work_are_refused(keys, words):
    assert PostSettings(port=1).host == UdpSettings(port=1).host == "127.0.0.1"
    with pytest.raises(ValidationError, match=words):
        PostSettings(port=1, **keys)


async def test_two_senders_of_one_id_are_a_fault_but_one_that_reconnects_is_not(sockets, reader):
    address, one, other = await listening(reader, UdpSettings(port=0, protocol="json")), sockets(), sockets()
    for sender in (sockets(), one, one, other, one):
        assert reader.health[0].fault is None
        count = len(reader.samples)
        sender.sendto(sample("MPU6050"), address)
        await reader.until(lambda count=count: len(reader.samples) > count)
    assert "two senders use the id" in reader.health[0].fault
