import asyncio
import termios

import numpy as np
import pytest

from starwatch.config import load_config
from starwatch.simulation.devices import SPEAKERS
from starwatch_drivers.codecs.xsens import message
from starwatch_drivers.errors import InputError
from starwatch_drivers.scan import survey
from starwatch_drivers.scan.detection import detect, identify
from tests.support.units import SerialUnit, settings, sw12_bytes
from tests.support.wire import HWT905_CYCLE, PROTOCOLS, spoken

NOISE = np.random.default_rng(0).bytes(30_000)


@pytest.mark.parametrize("protocol", sorted(set(PROTOCOLS) - {"custom"}))
def test_each_protocol_is_recognised_after_boot_text(protocol):
    data = b"rst:0x1 (POWERON_RESET)\r\n" + b"".join(spoken(protocol, 40)[1])[7:]
    assert identify(data).keys == {"protocol": protocol}


@pytest.mark.parametrize(
    "data", [b"", NOISE, bytes(5000), b"U" * 5000, b"Hello, world\r\n" * 99, b"1,2\n" * 99]
)
def test_other_bytes_are_not(data):
    assert identify(data) is None


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        (message(0x36, b"\x20\x10\x10" + bytes(16)) * 60, {"protocol": "xsens", "configure": True}),
        (message(0x36, b"\x20\x30\x0c" + bytes(12)) * 4, {"protocol": "xsens", "configure": True}),
        (message(0x32, bytes(38)) * 4, {"protocol": "xsens", "configure": True}),
        (HWT905_CYCLE[33:44] * 9, {"protocol": "witmotion", "configure": True}),
        (
            b'{"acc": [0, 0.1, 1], "gyro": [1, 0.5, 0]}\n' * 9,
            {"protocol": "json", "accel_unit": "g", "gyro_unit": "deg/s"},
        ),
        (HWT905_CYCLE[11:44] * 9, {"protocol": "witmotion", "configure": True}),
        ((b"\x55\x61" + bytes(26)) * 9, {"protocol": "witmotion-ble", "frame_bytes": 28}),
        (
            b"0.1, -2, 9.8, 20, 5e0, 40\r\n" * 9,
            {"protocol": "text", "text": {"columns": ["ax", "ay", "az", "mx", "my", "mz"]}},
        ),
    ],
)
def test_the_block_has_the_settings_that_a_unit_needs(tmp_path, data, keys):
    finding = identify(data)
    assert finding.keys == keys
    (config := tmp_path / "config.toml").write_text(survey.source_block('/odd "port"', finding))
    assert load_config(config).sources[0].port == '/odd "port"'


@pytest.mark.parametrize(
    ("line", "columns", "scale", "units"),
    [
        ("{k},0.01,0.02,1.00,20,3,-40", "_ ax ay az mx my mz", 9.80665, []),
        ("mx:20 my:3 mz:-40 ax: 1 ay: 2 az: 990", "mx my mz ax ay az", 0.00980665, []),
        ("{k}.5,{unit},0,0,9.8,20,3,-40", "_ sensor ax ay az mx my mz", None, ["0", "1", "2"]),
        ("u{unit};0;0;9.8;20;3;-40", "sensor ax ay az mx my mz", None, ["u0", "u1", "u2"]),
        ("0.1\t0\t0\t0\t0\t9.8\t20\t3\t-40", "gx gy gz ax ay az mx my mz", None, []),
        ("0,0,9.8,20,3,-40,21.5", "ax ay az mx my mz _", None, []),
        ("{k},0,0,16384,0,0,0,200,30,-400", "_ ax ay az _ _ _ mx my mz", 0.00059855042, []),
    ],
)
def test_columns_are_guessed_from_labels_and_from_gravity(line, columns, scale, units):
    finding = identify("".join(line.format(k=100 + k, unit=k % 3) + "\n" for k in range(20)).encode())
    table = finding.keys["text"]
    assert (table["columns"], table.get("accel_scale"), finding.units) == (columns.split(), scale, units)


def test_a_stable_name_is_preferred(tmp_path):
    (tmp_path / "usb-receiver").symlink_to("/dev/ttyUSB99")
    assert survey.stable_name("/dev/ttyUSB99", (tmp_path / "none", tmp_path)) == str(
        tmp_path / "usb-receiver"
    )


@pytest.fixture
def unit(tmp_path):
    yield (unit := SerialUnit(tmp_path / "port"))
    unit.unplug()


async def listen(unit, speak):
    task = asyncio.create_task(
        detect(settings(unit), try_bauds=True, listen_s=0.06, boot_s=0, progress=lambda baud: None)
    )
    while not task.done():
        unit.send(speak())
        await asyncio.sleep(0.002)
    return task.result()


async def test_the_baud_rate_is_found_without_a_byte_written(unit):
    def speak():
        is_right = termios.tcgetattr(unit.fileno())[5] == termios.B230400
        return sw12_bytes([3, 12], range(4)) if is_right else NOISE[:50]

    finding = await listen(unit, speak)
    assert (finding.keys, finding.units, unit.writes) == (
        {"baud": 230400, "protocol": "sw12"},
        ["3", "12"],
        [],
    )


@pytest.mark.parametrize(("data", "words"), [(b"", "no data arrives"), (NOISE[:9], "no valid frame")])
async def test_silence_and_nonsense_are_told_apart(unit, data, words):
    with pytest.raises(InputError, match=words):
        await listen(unit, lambda: data)


async def test_an_xsens_unit_in_its_configuration_mode_is_asked_and_found(unit):
    unit.answer = SPEAKERS["xsens"](100).answer
    finding = await listen(unit, lambda: b"")
    assert (finding.keys["protocol"], finding.keys["configure"]) == ("xsens", True)


async def test_lines_that_cannot_be_told_are_shown_as_text_with_a_question(unit):
    with pytest.raises(
        InputError, match=r"(?s)cannot tell.*v=7,8,9.*Which number is which.*v=\{_\},\{_\},\{_\}"
    ):
        await listen(unit, lambda: b"v=7,8,90\r\n")
