"""The outbox and its file."""

import contextlib
import math
import random
import shutil
import sqlite3

import pytest

from starwatch.config.mqtt import OutboxSettings
from starwatch.service.host.state_folder import StateFolder
from starwatch.service.publish.outbox import Outbox
from tests.support.programs import running, until
from tests.support.stored import STORED


@contextlib.asynccontextmanager
async def opened(path, max_mb=1):
    folder = StateFolder(path)
    outbox = Outbox(OutboxSettings(max_mb=max_mb), folder)
    await outbox.open()
    try:
        yield outbox
    finally:
        await outbox.close()
        folder.release()


async def emptied(outbox, max_bytes=math.inf):
    payloads = []
    while rows := await outbox.oldest(outbox.next_number, max_bytes):
        payloads += [payload for _, payload in rows]
        for number, _ in rows:
            outbox.delivered(number)
    return payloads


async def test_stored_and_fresh_snapshots_come_out_in_order_and_once(tmp_path):
    payloads = [b"%d" % number for number in range(100)]
    async with opened(tmp_path) as outbox:
        for payload in payloads[:60]:
            outbox.keep(outbox.take_number(), payload)
    async with opened(tmp_path) as outbox:
        for payload in payloads[60:]:
            outbox.keep(outbox.take_number(), payload)
        outbox.keep(late := outbox.take_number(), b"acknowledged after all")
        outbox.delivered(late)
        assert outbox.health()["waiting"] == 100
        assert await emptied(outbox) == payloads
    assert list(tmp_path.iterdir()) == []


async def test_the_cap_drops_the_oldest_and_counts_them(tmp_path):
    chance = random.Random(0)
    payloads = [chance.randbytes(1000) for _ in range(1000)]
    async with opened(tmp_path, max_mb=0.3) as outbox:
        for payload in payloads:
            outbox.keep(outbox.take_number(), payload)
    health = outbox.health()
    assert 150_000 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 300_000
    assert health["waiting"] + health["dropped"] == 1000
    async with opened(tmp_path) as outbox:
        assert await emptied(outbox) == payloads[health["dropped"] :]


async def test_a_file_of_version_1_opens(tmp_path):
    shutil.copy(STORED / "outbox-1.sqlite", tmp_path / "outbox.sqlite")
    async with opened(tmp_path) as outbox:
        assert await emptied(outbox) == [b'{"seq":0}', b'{"seq":1}']


@pytest.mark.parametrize(
    ("damage", "left", "fault"),
    [
        ("UPDATE snapshots SET payload = x'00' WHERE number = (SELECT min(number) FROM snapshots)", 1, None),
        ("PRAGMA user_version = 2", 0, "newer starwatch"),
        ("DROP TABLE snapshots", 0, "set aside"),
    ],
)
async def test_damage_costs_only_what_it_touched(tmp_path, damage, left, fault):
    path = shutil.copy(STORED / "outbox-1.sqlite", tmp_path / "outbox.sqlite")
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.executescript(damage)
    async with opened(tmp_path) as outbox:
        outbox.keep(outbox.take_number(), b"new")
        assert await emptied(outbox) == [b'{"seq":1}'] * left + [b"new"]
        assert fault in outbox.health()["fault"] if fault else outbox.health()["dropped"] == 1
    assert (tmp_path / "outbox.sqlite.set-aside-1").exists() == bool(fault)


async def test_a_second_daemon_leaves_the_folder_alone_and_keeps_its_own_in_memory(tmp_path):
    shutil.copy(STORED / "outbox-1.sqlite", tmp_path / "outbox.sqlite")
    async with opened(tmp_path) as first, opened(tmp_path) as second:
        second.keep(second.take_number(), b"second")
        assert await emptied(second) == [b"second"]
        assert "another starwatch" in second.health()["fault"]
        assert len(await emptied(first)) == 2


async def test_what_is_too_large_waits_aside_through_restarts_until_it_fits(tmp_path):
    shutil.copy(STORED / "outbox-1.sqlite", tmp_path / "outbox.sqlite")
    async with opened(tmp_path) as outbox:
        outbox.keep(large := outbox.take_number(), b"x" * 100)
        outbox.keep(outbox.take_number(), b"small")
        outbox.set_aside(large, 100)
        assert await emptied(outbox, 99) == [b'{"seq":0}', b'{"seq":1}', b"small"]
    async with opened(tmp_path) as outbox:
        assert (outbox.health()["waiting"], outbox.health()["set_aside"]) == (0, 1)
        assert await emptied(outbox, 99) == []
        assert await emptied(outbox, 100) == [b"x" * 100]
    assert list(tmp_path.iterdir()) == []


async def test_a_file_of_version_1_with_snapshots_set_aside_opens(tmp_path):
    shutil.copy(STORED / "outbox-1-set-aside.sqlite", tmp_path / "outbox.sqlite")
    async with opened(tmp_path) as outbox:
        assert await emptied(outbox) == [b'{"seq":1}', b'{"seq":0}']


async def test_the_cap_drops_what_is_set_aside_first(tmp_path):
    chance = random.Random(0)
    async with opened(tmp_path, max_mb=0.3) as outbox:
        outbox.keep(outbox.take_number(), b"oldest")
        for _ in range(100):
            outbox.keep(number := outbox.take_number(), chance.randbytes(1000))
            outbox.set_aside(number, 1000)
    async with opened(tmp_path, max_mb=0.3) as outbox:
        for _ in range(100):
            outbox.keep(outbox.take_number(), chance.randbytes(1000))
    health = outbox.health()
    assert (health["waiting"], health["set_aside"] + health["dropped"]) == (101, 100)
    assert "outbox.max_mb" in health["fault"]


async def test_a_file_that_cannot_be_opened_at_the_start_is_delivered_once_it_can(tmp_path):
    (path := tmp_path / "state").touch()  # in the way of the folder
    async with opened(path) as outbox:
        assert "cannot use" in outbox.health()["fault"]
        path.unlink()
        path.mkdir()
        shutil.copy(STORED / "outbox-1.sqlite", path / "outbox.sqlite")
        async with running(outbox.run()):
            await until(lambda: outbox.health()["fault"] is None)
        assert await emptied(outbox) == [b'{"seq":0}', b'{"seq":1}']


@pytest.mark.parametrize("seed", range(3))
async def test_whatever_room_comes_and_goes_each_message_comes_out_once_and_in_order(tmp_path, seed):
    chance, folder = random.Random(seed), StateFolder(tmp_path)
    kept, came, room_bytes = [], [], math.inf
    folder.room_bytes = lambda of_spare: room_bytes
    for _run in range(4):
        outbox = Outbox(OutboxSettings(), folder)
        await outbox.open()
        for _ in range(40):
            room_bytes = chance.choice([0, 60_000, 150_000, math.inf])
            match chance.choice(["keep", "deliver", "save"]):
                case "keep":
                    for _ in range(chance.randrange(40)):
                        kept.append(chance.randbytes(chance.randrange(1, 2000)))
                        outbox.keep(outbox.take_number(), kept[-1])
                case "deliver":
                    for number, payload in (await outbox.oldest(outbox.next_number))[: chance.randrange(30)]:
                        came.append(payload)
                        outbox.delivered(number)
                case "save":
                    await outbox._save()
        room_bytes = math.inf
        await outbox.close()
    folder.release()
    async with opened(tmp_path) as outbox:
        assert came + await emptied(outbox) == kept
    assert list(tmp_path.iterdir()) == []
