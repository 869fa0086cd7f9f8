"""What well-known sketches and logs print, played in a loop on a pseudo-terminal."""

import asyncio
import itertools
import tomllib

import numpy as np
import pytest

from starwatch_drivers.errors import InputError
from starwatch_drivers.scan.detection import detect, identify
from starwatch_drivers.scan.survey import source_block
from starwatch_drivers.transports.device_settings import SerialSettings
from tests.support.boards import G, error_deg
from tests.support.live_cases import CASE_FOLDER, FLAT, TILTED
from tests.support.units import settings


@pytest.fixture
async def play(new_port):
    unit, tasks = new_port(), []

    async def loop(name):
        for line in itertools.cycle((CASE_FOLDER / f"{name}.txt").read_bytes().splitlines(keepends=True)):
            unit.send(line)
            await asyncio.sleep(0)

    yield lambda name: tasks.append(asyncio.create_task(loop(name))) or unit
    tasks[0].cancel()


async def scanned(unit):
    finding = await detect(settings(unit), try_bauds=False, listen_s=0.02, boot_s=5, progress=lambda _: None)
    return source_block(str(settings(unit).port), finding)


@pytest.mark.parametrize(
    ("name", "pose", "vectors", "words"),
    [
        ("digit_labels_one_line", FLAT, "a", ""),
        ("digit_labels_many_lines", FLAT, "ag", "X1 = {gx}"),
        ("digit_labels_tilted", TILTED, "ag", ""),
        ("coloured_log", TILTED, "ag", ""),
        ("coloured_log_braces", TILTED, "ag", ""),
        ("log_prefix_plain", TILTED, "ag", "I ({_}) mpu6050 test: acce_x:{ax}"),
        ("raw_beside_calibrated", TILTED, "amg", '"Magnetic Field - x: {mx}'),
        ("nan_line_as_heading", TILTED, "ag", "field is dead"),
        ("rotation_rad_s", TILTED, "ag", "Rotation X: {gx}"),
    ],
    ids=lambda value: value if isinstance(value, str) and "_" in value and " " not in value else "",
)
async def test_the_block_gives_the_pose(name, pose, vectors, words, play, reader):
    block = await scanned(play(name))
    assert words in block
    await reader.group.configure([SerialSettings(**tomllib.loads(block)["sources"][0])])
    await reader.until(lambda: len(reader.samples) > 20)
    batch = reader.samples
    assert error_deg(batch, pose) < 1
    assert np.linalg.norm(np.nanmean(batch.accel, 0)) == pytest.approx(G, rel=0.01)
    assert np.isfinite(batch.mag).any() == ("m" in vectors)
    assert (batch.gyro is not None and np.nanmax(np.abs(batch.gyro)) < 0.04) == ("g" in vectors)


@pytest.mark.parametrize(
    ("name", "words"),
    [("stuck_z", "z axis of its acceleration is stuck at -2048"), ("gyro_only", "only angular rates")],
)
async def test_what_gives_no_attitude_is_refused(name, words, play):
    with pytest.raises(InputError, match=words):
        await scanned(play(name))


@pytest.mark.parametrize("name", ["stuck_z", "gyro_only"])
def test_no_stretch_of_those_passes_by_chance(name):
    lines = (CASE_FOLDER / f"{name}.txt").read_bytes().splitlines(keepends=True) * 2
    stretches = (lines[start : start + count] for start in range(20) for count in (7, 9, 14))
    assert [stretch for stretch in stretches if identify(b"".join(stretch))] == []
