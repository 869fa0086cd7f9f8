import tomllib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch_drivers.codecs import make_codec
from starwatch_drivers.scan.detection import identify, unknown_bytes
from starwatch_drivers.scan.survey import source_block
from starwatch_drivers.transports.device_settings import SerialSettings
from tests.support.boards import CASES, OTHERS, WITHOUT_A_FIELD, G, error_deg, printed


def read_by_its_block(data):
    """None if scan cannot tell."""
    if finding := identify(data):
        (keys,) = tomllib.loads(source_block("/dev/ttyUSB0", finding))["sources"]
        return make_codec(SerialSettings(**keys)).feed(data.partition(b"\n")[2])
    return None


def trial(layout, poses):
    """The error in each pose that scan could tell."""
    rng, errors_deg = np.random.default_rng(0), []
    for pose in Rotation.random(poses, rng):
        if frames := read_by_its_block(printed(layout, pose, rng, 14)[5:]):
            assert np.isnan(frames.mag).all() == (layout in WITHOUT_A_FIELD)
            assert np.linalg.norm(np.nanmean(frames.accel, 0)) == pytest.approx(G, rel=0.01)
            assert not (np.abs(frames.gyro) > 0.1).any()
            errors_deg.append(error_deg(frames, pose))
    return errors_deg


@pytest.mark.parametrize("layout", [*CASES, *OTHERS])
def test_the_block_gives_the_attitude_in_any_pose(layout):
    poses = 20 if layout in ("flags_and_temperature", "six_axes", "date_and_time") else 4
    errors_deg = trial(layout, poses)
    assert len(errors_deg) >= 0.95 * poses
    assert max(errors_deg) < 1


@pytest.mark.parametrize("layout", CASES)
def test_a_board_that_lies_flat_is_no_special_case(layout):
    rng = np.random.default_rng(1)
    for pose in Rotation.from_euler("xz", [[0, 0], [180, 90], [90, 0]], degrees=True):
        assert error_deg(read_by_its_block(printed(layout, pose, rng, 14)), pose) < 1


def noisy(template, *means, noise=0.05):
    rng = np.random.default_rng(0)
    return "".join(template.format(*rng.normal(means, noise)) + "\n" for _ in range(20)).encode()


SIX, NINE = ",".join(["{:.2f}"] * 6), ",".join(["{:.2f}"] * 9)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (noisy(NINE, 0, 0, 9.8, 20, 3, -40, 25, 9, -30), "more than one way"),
        (noisy(SIX, 0, 4.9, 8.5, 30, 0, 70), "may be the roll, pitch and yaw"),
        (noisy(SIX, 0.1, 0, 0.2, 20, 3, -40), "no three numbers are as long as gravity"),
        (noisy("ax:{:.2f} ay:{:.2f} az:{:.2f}", 0, 0, 0.1, noise=0.01), "1 g in no usual unit"),
        (
            noisy("Acc {:.2f} {:.2f} {:.2f} Acc {:.2f} {:.2f} {:.2f}", 0, 0, 9.8, 9.8, 0, 0),
            "more than one acc",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_where_it_cannot_tell_it_shows_the_lines_and_asks(data, words):
    assert identify(data) is None
    told = unknown_bytes(data)
    assert words in told
    assert data.decode().splitlines()[-1] in told
    assert tomllib.loads(told[told.index("[sources.text]") :])["sources"]["text"]["lines"]


def test_a_field_of_zeros_is_left_out_whatever_its_label():
    finding = identify(noisy("Accel {:.2f} {:.2f} {:.2f} Mag 0.00 0.00 0.00", 0, 0, 9.8))
    assert "{mx}" not in str(finding.keys)
    assert any("always zero" in note for note in finding.notes)


def test_a_header_at_boot_and_stated_units_are_used():
    header = b"\nboot\nmagX(gauss),magY(gauss),magZ(gauss),aX,aY,aZ\n"
    keys = identify(header + noisy(SIX, 0.6, 0, -0.8, 0, 0, 1, noise=0.01)).keys
    assert (keys["mag_scale"], keys["text"]["columns"]) == (100, ["mx", "my", "mz", "ax", "ay", "az"])
