"""``starwatch.estimate``, against what the rig's units really underwent."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch import EstimatorConfig, InputError, Pipeline, estimate, snapshots
from starwatch.estimation.tracking.tracker import DELAY_S
from tests.support.rig import POSE, Unit, ramp, record, rotation, table, turn

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def swinging(t):
    swings = np.sin(2 * np.pi * np.multiply.outer(t, [1.3, 0.9, 2.1])) * [0.7, 0.9, 0.3]
    return Rotation.from_rotvec(swings * ramp(t, 2, 3)[..., None] ** 2) * POSE


def arrays(batch):
    """They are read-only, so that any write to them fails."""
    shape = (-1, len(batch.ids), 3) if len(batch.ids) > 1 else (-1, 3)
    found = [vectors.reshape(shape).copy() for vectors in (batch.accel, batch.gyro, batch.mag)]
    for each in found:
        each.flags.writeable = False
    return found


def error_deg(q, truth):
    return np.degrees((rotation(q) * truth.inv()).magnitude())


def swinging_error_deg(t, q):
    """The rig's sensors have no delay, so the estimator runs ahead of them by the one that it expects."""
    return error_deg(q, swinging(t + DELAY_S))


SWUNG = record([Unit(swinging, gyro=True)], 6, rate=100)
ACCEL, GYRO, MAG = arrays(SWUNG)
PAIR = arrays(record([Unit(gyro=True), Unit(turn("x", 40) * POSE, gyro=True)], 1, rate=100))


@pytest.fixture(scope="module")
def swung():
    return estimate(ACCEL, GYRO, MAG, rate_hz=100)


def test_each_sample_has_the_attitude_of_its_own_time(swung):
    assert swung.q.shape == (600, 4)
    assert swung.t == pytest.approx(SWUNG.t)
    assert swung.tilt_deg.shape == swung.heading_deg.shape == swung.state.shape == (600,)
    assert swinging_error_deg(swung.t, swung.q).max() < 0.7  # it turns by up to 5° from sample to sample
    assert (swung.state[150], swung.state[400]) == ("still", "moving")
    assert swung.flags["tracked"][400]
    assert (np.vecdot(swung.q[1:], swung.q[:-1]) > 0.99).all()


@pytest.mark.parametrize("has_holes", [False, True])
def test_no_sample_between_snapshots_is_worse_than_they_are(has_holes):
    gyro = np.ma.array(GYRO.copy())
    if has_holes:
        gyro[1::2] = 100
        gyro[1::2] = np.ma.masked
    result = estimate(ACCEL, gyro, MAG, rate_hz=100)
    ticks = list(snapshots([replace(SWUNG, gyro=gyro.filled(np.nan))], Pipeline()))[30:]
    at_ticks = swinging_error_deg(
        np.array([each.t for each in ticks]), np.array([each.q[0] for each in ticks])
    )
    between = swinging_error_deg(result.t, result.q)[300:].reshape(-1, 10)
    assert between.mean(axis=0).max() < at_ticks.mean()
    assert between.max() < at_ticks.max()


@pytest.mark.parametrize("smooth", [False, True])
def test_short_holes_are_bridged_and_a_dropout_spoils_no_sample_beside_it(smooth):
    lost = np.isin(np.arange(600), [0, 350, 351, *range(391, 400), 599])
    arrays = (np.where(lost[:, None], np.nan, each) for each in (ACCEL, GYRO, MAG))
    result = estimate(*arrays, rate_hz=100, smooth=smooth)
    known = np.isfinite(result.q[:, 0])
    assert np.flatnonzero(~known).tolist() == [0, *range(391, 400), 599]
    error_deg = swinging_error_deg(result.t[known], result.q[known])
    assert error_deg.max() < 3  # in the dropout it turns by 40°
    assert (error_deg < np.hypot(result.tilt_deg, result.heading_deg)[known]).all()


@pytest.mark.parametrize("smooth", [False, True])
def test_nothing_but_nan_gives_no_attitude(smooth):
    with pytest.warns(UserWarning, match="no reading"):
        result = estimate(ACCEL * np.nan, rate_hz=100, smooth=smooth)
    assert np.isnan(result.q).all()


def test_a_unit_has_no_attitude_while_it_is_silent():
    accel, mag = (np.tile(each[:100], (5, 1)) for each in (ACCEL, MAG))
    accel[100:400] = mag[100:400] = np.nan
    result = estimate(accel, mag=mag, rate_hz=100)
    assert set(result.state[220:400]) == {"offline"}
    assert np.isnan(np.column_stack([result.q, result.tilt_deg, result.heading_deg])[220:400]).all()
    assert error_deg(result.q[400:], POSE).max() < 1


@pytest.mark.parametrize("form", ["dict", "object", "path", "text"])
def test_several_units_keep_their_columns_under_a_config_in_any_form(form, tmp_path):
    tables = {"sensors": {"b": {"reference": table(POSE)}}, "angles": [{"name": "knee", "a": "a", "b": "b"}]}
    stated = ", ".join(f"{key} = {value}" for key, value in table(POSE).items())
    path = tmp_path / "rig.toml"
    path.write_text(f'angles = [{{name = "knee", a = "a", b = "b"}}]\nsensors.b.reference = {{{stated}}}')
    config = {"dict": tables, "object": EstimatorConfig(**tables), "path": path, "text": str(path)}[form]
    result = estimate(*PAIR, rate_hz=100, config=config, ids=["a", "b"])
    assert result.q.shape == (100, 2, 4)
    assert result.state.shape == result.tilt_deg.shape == (100, 2)
    assert error_deg(result.q[-1], Rotation.concatenate([turn("x", -40) * POSE, POSE])).max() < 0.3
    knee = result.angles["knee"]
    assert abs(knee.angle_deg[-1] - 40) < 0.3 < knee.accuracy_deg[-1]


@pytest.mark.parametrize(
    "times",
    [
        {"rate_hz": np.array([[50]])},
        {"t": [0, 0, 0.02, 0.02, 0.5]},
        {"t": 1.7e9 + np.arange(5)[:, None] / 50},
        {"t": np.datetime64("2024-01-01") + np.arange(5) * np.timedelta64(20, "ms")},
        {"t": [-100, -50, 0, 3600, 86400]},
    ],
)
def test_lists_of_whole_numbers_are_taken_with_times_of_any_kind(times):
    result = estimate([[0, 0, 10]] * 5, mag=np.array([[200, 0, -400]] * 5, np.int16), **times)
    assert error_deg(result.q, turn("z", 90)).max() < 1e-6


def test_one_sample_is_enough_and_no_field_leaves_the_heading_unknown():
    result = estimate([[0, 0, 9.8]], [[0, 0, 0]], rate_hz=100)
    assert rotation(result.q).apply([0, 0, 1]) == pytest.approx(np.array([[0, 0, 1]]))
    assert result.heading_deg.tolist() == [180]


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"accel": ACCEL.T}, r"\(3, 600\).*accel\.T"),
        ({"mag": MAG.T}, r"mag\.T"),
        ({"accel": ACCEL[0]}, "a row of x, y and z"),
        ({"accel": np.hstack([ACCEL, ACCEL])}, "reshape"),
        ({"accel": ACCEL[:0]}, "empty"),
        ({"accel": [[0, 0, 9.8], [0, 0]]}, "as many in each row"),
        ({"accel": None}, r"\(n, 3\)"),
        ({"gyro": GYRO * 1j}, "real numbers"),
        ({"gyro": GYRO[1:]}, r"\(599, 3\), and accel \(600, 3\)"),
        ({"accel": ACCEL / 9.81}, "in g. Multiply it by 9.80665"),
        ({"accel": GYRO, "gyro": ACCEL}, r"order is estimate\(accel, gyro, mag\)"),
        ({"accel": np.ones((2, 5000, 3)), "gyro": None, "mag": None}, "swapaxes"),
        ({"rate_hz": None}, "either rate_hz"),
        ({"t": SWUNG.t}, "not both"),
        *(({"rate_hz": rate}, "above zero") for rate in (0, -1, np.nan, np.inf, [1, 2])),
        ({"rate_hz": None, "t": SWUNG.t[1:]}, r"must be \(600,\)"),
        ({"rate_hz": None, "t": SWUNG.t % 4}, r"backwards at t\[400\].*Sort"),
        ({"rate_hz": None, "t": np.r_[np.nan, SWUNG.t[1:]]}, r"t\[0\] is nan"),
        ({"rate_hz": None, "t": np.zeros(600)}, "in every row"),
        ({"rate_hz": None, "t": 1.7e12 + SWUNG.t * 1000}, "not in seconds"),
        ({"ids": ["a", "b"]}, "ids must name"),
        ({"config": {"feild": {}}}, "feild: unknown key; did you mean field"),
        ({"config": "absent.toml"}, "absent.toml"),
        ({"config": 5}, "give an EstimatorConfig"),
        ({"config": {"sensors": {"hip": {"reference": table(POSE)}}}}, 'no unit "hip".*ids='),
    ],
)
def test_a_mistake_is_refused_with_its_cure(changes, cure):
    with pytest.raises(InputError, match=cure):
        estimate(**{"accel": ACCEL, "gyro": GYRO, "mag": MAG, "rate_hz": 100} | changes)


def test_the_unit_that_is_in_g_is_named():
    with pytest.raises(InputError, match=r"accel\[:, 1\] is about 1 long"):
        estimate(PAIR[0] / [[1], [9.81]], rate_hz=100)


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"gyro": np.degrees(GYRO)}, "degrees.*numpy.radians"),
        ({"gyro": np.degrees(GYRO), "mag": None}, "degrees"),
        ({"gyro": np.degrees(GYRO) * 16.4}, r"about 1\d.\d for each deg/s"),
        ({"accel": ACCEL * 102}, "where gravity is 9.8"),
        ({"accel": ACCEL * np.nan}, "no reading"),
        ({"config": {"sensors": {"hip": {}}}}, 'names "hip"'),
        ({"accel": ACCEL[:9], "gyro": GYRO[:9], "mag": None, "rate_hz": 0.01}, "100 s apart"),
    ],
)
def test_what_is_unlikely_gets_a_warning_at_the_callers_line(changes, doubt):
    with pytest.warns(UserWarning, match=doubt) as caught:
        estimate(**{"accel": ACCEL, "gyro": GYRO, "mag": MAG, "rate_hz": 100} | changes)
    assert caught[0].filename == __file__
