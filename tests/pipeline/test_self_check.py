"""Units that check their own vectors, and calibrate as they are used."""

import json
import logging
from dataclasses import replace

import numpy as np
import pytest

from starwatch import EstimatorConfig, Pipeline, snapshots
from starwatch.estimation.correction import Affine, Calibration, axis_matrix
from starwatch.estimation.means import Means
from starwatch.estimation.states import flag_names
from tests.support.motion import Hand, Imu, Result, recorded
from tests.support.rig import POSE, Run, Unit, field, ramp, turn
from tests.support.stored import STORED

HAND = Hand(((2, 12),))
IRON = np.array([18.0, -15.0, 19.0])
FAULTS = {"frozen", "axes_disagree", "gyro_disagrees"}


def board(axes="y,x,-z", iron=IRON, hand=HAND, when=lambda t: t > -1, **more):
    """A unit that ``mag_axes = axes`` and the offset ``iron`` would put right."""

    def spoil(batch):
        return replace(batch, mag=(batch.mag + np.outer(when(batch.t), iron)) @ axis_matrix(axes))

    return Imu(hand, 50, spoil=spoil, **more)


def changed(kind, matrix, hand=HAND):
    return Imu(hand, 50, spoil=lambda batch: replace(batch, **{kind: getattr(batch, kind) @ matrix}))


def pipeline_of(calibrations=None, **config):
    return Pipeline(EstimatorConfig.model_validate(config), calibrations=calibrations or {})


def results(imus, duration_s=14, pipeline=None):
    run = list(snapshots([recorded(imus, duration_s)], pipeline or Pipeline()))
    return [Result(run, imu.hand, str(number)) for number, imu in enumerate(imus, start=1)]


def flags(result, t=1e9):
    return set(result.entries[np.flatnonzero(result.t < t + 1e-6)[-1]]["flags"])


def ever(result):
    return {flag for entry in result.entries for flag in entry["flags"]}


@pytest.fixture(scope="module")
def learned():
    pipeline = Pipeline()
    results([board()], pipeline=pipeline)
    return json.loads(json.dumps(pipeline.export_state()))


def test_hobby_boards_are_corrected_and_a_clean_unit_is_left_alone(caplog):
    maps = ["y,x,-z", "x,y,z", "-x,y,z", "z,x,y", "-y,-z,-x"]
    imus = [board(axes, hand=Hand(((2, 12),), seed)) for seed, axes in enumerate(maps)]
    *boards, only_axes, clean = results(
        [*imus, board(iron=np.zeros(3)), Imu(HAND, 50, scale=0.02, skew_deg=1)]
    )
    for result in (*boards, only_axes):
        assert "heading_unverified" in flags(result, 2)
        assert (result.kinds(13, 14), flags(result)) == ({"still"}, {"self_calibrated"})
        assert result.worst(13, 14) < 1.5
        assert result.covered(11) == 1
    assert (flags(clean), ever(clean) & {"self_calibrated", *FAULTS}) == (set(), set())
    assert 'mag_axes = "-y,-z,-x" under [sensors."5"]' in caplog.text


def test_the_line_in_the_log_includes_the_axes_that_the_config_had(caplog):
    results([board("y,x,-z")], 9, pipeline_of(sensors={"1": {"mag_axes": "z,y,x"}}))
    assert 'mag_axes = "y,x,-z"' in caplog.text


def test_in_the_southern_hemisphere_the_configured_dip_chooses_the_sign():
    (result,) = results([board(field=lambda t: field(-55))], pipeline=pipeline_of(field={"dip_deg": -55}))
    assert result.worst(13, 14) < 1.5


def test_what_was_learned_holds_from_the_first_sample_after_a_restart(learned):
    stored = json.loads((STORED / "state-1-self-calibrated.json").read_text())["estimator"]
    for state in (learned, stored):
        pipeline = Pipeline()
        pipeline.restore_state(state)
        (result,) = results([board()], 1.5, pipeline)
        assert flags(result) == {"self_calibrated"}
        assert result.worst(0.2, 1.5) < 1.5
        assert pipeline.export_state() == state


@pytest.mark.parametrize(
    "config",
    [
        {"field": {"self_calibration": False}},
        {"field": {"dip_deg": -60}},
        {"sensors": {"1": {"mag_axes": "y,x,-z"}}},
        {"tracking": {"enabled": False}},
        None,
    ],
)
def test_it_is_dropped_by_relearn_and_by_settings_with_which_it_does_not_hold(learned, config):
    pipeline = Pipeline()
    pipeline.restore_state(learned)
    results([board()], 1, pipeline)
    revision = pipeline.state_revision
    if config is None:
        pipeline.relearn(["1"])
    else:
        pipeline.reconfigure(EstimatorConfig.model_validate(config))
    assert "self_calibrations" not in pipeline.export_state()
    assert pipeline.state_revision != revision
    assert "self_calibrated" not in flag_names(int(pipeline.tick(1.1).sensor_flags[0]))


@pytest.mark.parametrize(
    "damage",
    [{"axes": "x,x,z"}, {"offset": [1, 2]}, {"offset": [1, "2", 3]}, {"strength": 0}, {"dip_rad": None}],
)
def test_a_damaged_state_is_refused(learned, damage):
    with pytest.raises(ValueError, match=r"malformed|must name"):
        Pipeline().restore_state(
            learned | {"self_calibrations": {"1": learned["self_calibrations"]["1"] | damage}}
        )


def test_a_saved_correction_that_leaves_another_field_is_unverified(learned):
    pipeline = Pipeline()
    pipeline.restore_state(learned)
    (result,) = results([board(iron=IRON / 2)], 1.5, pipeline)
    assert flags(result) == {"self_calibrated", "heading_unverified"}


@pytest.mark.parametrize(
    "other", [Imu(HAND, 50, spoil=lambda batch: replace(batch, gyro=None)), Imu(HAND, 5)]
)
def test_a_saved_correction_is_unverified_on_a_unit_whose_gyroscope_cannot_check_it(learned, other):
    pipeline = Pipeline()
    pipeline.restore_state(learned)
    (result,) = results([other], 1.8, pipeline)
    assert {"self_calibrated", "heading_unverified"} <= flags(result)


def test_later_motion_refutes_what_another_board_had_learned(learned):
    pipeline = Pipeline()
    pipeline.restore_state(learned)
    (result,) = results([Imu(HAND, 50)], pipeline=pipeline)
    assert flags(result) == set()
    assert result.worst(13, 14) < 1


def test_a_magnet_that_is_fixed_to_a_unit_is_learned_and_is_dropped_when_it_is_taken_off():
    (result,) = results([board("x,y,z", when=lambda t: (t > 1.5) & (t < 14))], 17)
    assert flags(result, 13.9) == {"self_calibrated"}
    assert result.kinds(16, 17) == {"still"}
    assert "self_calibrated" not in flags(result)
    assert result.worst(13, 17) < 2


def test_a_calibrated_unit_and_one_that_may_not_learn_are_only_flagged(caplog):
    calibration = Calibration(mag=Affine(IRON @ axis_matrix("y,x,-z"), np.eye(3), 0.001))
    (calibrated,) = results([board()], pipeline=pipeline_of({"1": calibration}))
    swapped, offset = results(
        [board(), board("x,y,z")], pipeline=pipeline_of(field={"self_calibration": False})
    )
    assert "heading_unverified" not in flags(calibrated, 2)
    for result in (calibrated, swapped):
        assert {"axes_disagree", "heading_unverified"} <= flags(result)
        assert result.bound[-1, 1] == 180
    assert "heading_unverified" in flags(offset)
    assert offset.covered(9) == 1
    assert "self_calibrated" not in ever(calibrated) | ever(swapped) | ever(offset)
    assert 'Write mag_axes = "y,x,-z"' in caplog.text


def test_a_field_that_no_correction_explains_disagrees():
    hand = Hand(((2, 17),))
    askew = [changed("mag", turn("z", degrees).as_matrix(), hand) for degrees in (20, 45)]
    other = Hand(((2, 17),), seed=5)
    anothers = Imu(hand, 50, field=lambda t: (hand.attitude(t) * other.attitude(t).inv()).apply(field()))
    dead = Imu(hand, 50, spoil=lambda batch: replace(batch, mag=np.zeros(batch.mag.shape) + IRON))
    *faulty, without = results([*askew, anothers, dead, changed("mag", np.full((3, 3), np.nan), hand)], 18)
    for result in faulty:
        assert flags(result) & FAULTS == {"axes_disagree"}
        assert result.bound[-1, 1] == 180
    assert not ever(without) & FAULTS


def test_a_wrong_gyroscope_is_named_with_its_cure_and_not_used(caplog):
    wrong = [
        np.eye(3) * 57.3,
        np.eye(3) / 57.3,
        np.eye(3) * 2,
        -np.eye(3),
        *map(axis_matrix, ("x,-y,z", "y,-x,z")),
    ]
    imus = [changed("gyro", matrix) for matrix in wrong]
    headless = Imu(HAND, 50, spoil=lambda batch: replace(batch, mag=batch.mag * np.nan, gyro=-batch.gyro))
    *seen, without_field = results([*imus, headless])
    for result in seen:
        assert flags(result, 10) & {"tracked", "self_calibrated", *FAULTS} == {"gyro_disagrees"}
        assert result.worst(13, 14) < 0.5
    assert "gyro_disagrees" in flags(without_field)
    cures = (
        "--gyro-unit deg/s",
        "read as degrees",
        "about 0.5",
        '"-x,-y,-z"',
        '"x,-y,z"',
        'gyro_axes = "y,-x,z"',
    )
    for name, cure in enumerate(cures, start=1):
        assert any(f'sensor "{name}": its gyro' in line and cure in line for line in caplog.messages), cure


def first_flagged_s(result):
    return next(
        (t for t, entry in zip(result.t, result.entries, strict=True) if "gyro_disagrees" in entry["flags"]),
        None,
    )


def test_the_field_proves_a_gyroscope_wrong_in_a_swing_that_drowns_gravity_even_if_it_lags(caplog):
    def swung(factor, iron=0):
        def spoil(batch):
            late = np.vstack([batch.mag[:2], batch.mag[:-2]])  # by 20 ms
            return replace(batch, mag=late + iron, gyro=batch.gyro * factor)

        return Imu(Hand(((1, 9),), vigour=5), spoil=spoil)

    *wrong, sound, with_iron = results([*map(swung, (-1, [1, -1, 1], 2, 1)), swung(1, IRON)], 6)
    assert all(first_flagged_s(result) < 5.2 for result in wrong)
    assert first_flagged_s(sound) is first_flagged_s(with_iron) is None
    # Its magnetometer's axes may be wrong as well, so no axes are advised until gravity has borne them out.
    assert any('sensor "2"' in line and "tilt it gently" in line for line in caplog.messages)


def test_a_gyroscope_is_blamed_while_its_wrong_axis_idles_and_is_used_again_once_it_is_right():
    class Rocking(Hand):
        def attitude(self, t):
            rocked = turn("x", 40 * np.sin(2 * np.clip(t - 7, 0, 7 * np.pi)))
            return super().attitude(t) * rocked

    def reversed_until(end_s):
        def spoil(batch):
            batch.gyro[batch.t < end_s, 1] *= -1

        return spoil

    idle, mended = results(
        [
            Imu(Rocking(((1, 7),)), 25, spoil=reversed_until(99)),
            Imu(Hand(((1, 99),)), 25, spoil=reversed_until(7)),
        ],
        29,
    )
    assert all("gyro_disagrees" in flags(idle, t) for t in range(6, 30))
    assert ("gyro_disagrees" in flags(mended, 7), "gyro_disagrees" in flags(mended, 22)) == (True, False)
    assert mended.worst(25, 29) < 3


def test_the_cure_for_a_gyroscope_works():
    pipeline = pipeline_of(sensors={"1": {"gyro_axes": "y,-x,z"}})
    (result,) = results([changed("gyro", axis_matrix("y,-x,z"))], 8, pipeline)
    assert result.worst(2, 8) < 2


def test_a_gyroscope_that_hangs_is_frozen_and_one_that_reads_zero_at_rest_is_not():
    def stuck(start, value=None):
        def spoil(batch):
            batch.gyro[batch.t > start] = batch.gyro[batch.t > start][0] if value is None else value

        return spoil

    def quiet(batch):
        batch.gyro[np.abs(batch.gyro).max(axis=1) < 0.02] = 0

    late, early = Hand(((9, 12),)), Hand(((3, 5),))
    imus = [Imu(late, 50, spoil=stuck(4)), Imu(late, 50, spoil=stuck(4, 0)), Imu(early, 50, spoil=quiet)]
    hung, zero, resting = results(imus)
    assert "frozen" in flags(hung, 8.5)
    assert ("frozen" in flags(zero, 9), "frozen" in flags(zero)) == (False, True)
    assert "tracked" not in flags(hung, 11)
    assert not ever(resting) & FAULTS


def test_a_hub_gets_the_flags_and_the_bounds_and_follows_a_field_that_is_corrected():
    gateway, hub = Pipeline(), Pipeline()
    imus = [board(), changed("mag", turn("z", 30).as_matrix()), changed("gyro", -np.eye(3))]
    for own in snapshots([recorded(imus, 14)], gateway):
        hub.feed_means(Means.from_message(json.loads(json.dumps(gateway.means().to_message()))), own.t)
        assert hub.tick(own.t).to_message()["sensors"] == own.to_message()["sensors"]
    assert {"self_calibrated", "axes_disagree", "gyro_disagrees"} <= set(
        flag_names(int(np.bitwise_or.reduce(own.sensor_flags)))
    )


def unverified(run, t):
    return [name for name in run.snapshots[-1].ids if "heading_unverified" in run.entry(t, name)["flags"]]


def test_units_in_different_poses_verify_each_other_and_level_ones_do_not():
    tipped = [Unit(), Unit(turn("x", 70) * POSE), Unit(turn("y", 80) * POSE, hard_iron=(0, 4, 0))]
    assert unverified(Run(tipped, 1, rate=50), 0.6) == ["3"]
    assert unverified(Run([Unit(turn("z", 70 * k) * POSE) for k in range(3)], 1, rate=50), 1) == [
        "1",
        "2",
        "3",
    ]


@pytest.mark.parametrize(("iron", "after"), [((0, 0, 0), []), ((9, 9, 9), ["1"])])
def test_a_lone_unit_with_no_gyroscope_is_verified_by_resting_on_another_side(iron, after):
    run = Run([Unit(lambda t: turn("x", 80 * ramp(t, 1, 2)) * POSE, hard_iron=iron)], 3, rate=50)
    assert (unverified(run, 1), unverified(run, 3)) == (["1"], after)


@pytest.mark.parametrize(
    ("strength", "stated", "is_wide"),
    [
        (48, True, False),
        (120, None, True),
        (9, None, True),
        (0.48, None, False),
        (960, None, False),
        (960, True, True),
        (120, False, False),
    ],
)
def test_a_field_that_is_unlike_any_on_earth_gives_no_heading(strength, stated, is_wide):
    pipeline = Pipeline()
    pipeline.state_field_units({} if stated is None else {"1": stated})
    (result,) = results([changed("mag", np.eye(3) * strength / 48)], 1, pipeline)
    assert (result.bound[-1, 1] == 180) == is_wide


@pytest.mark.parametrize(("dip", "config", "lines"), [(-50, {}, 1), (-50, {"dip_deg": -50}, 0), (50, {}, 0)])
def test_a_negative_dip_gets_one_line(caplog, dip, config, lines):
    caplog.set_level(logging.WARNING)
    Run([Unit(field=field(dip)), Unit(field=field(dip))], 2, rate=50, field=config)
    assert len(caplog.messages) == lines
    assert all(
        "field.dip_deg = -50" in line and 'accel_axes = "-x,-y,-z"' in line for line in caplog.messages
    )
