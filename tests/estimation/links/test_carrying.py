"""On a rigid body, one tracked unit carries the others."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch import Aligned, EstimatorConfig, Pipeline, align, snapshots
from starwatch.replay.aligning.every_sample import every_sample
from tests.support.motion import Hand, Imu, Result, recorded
from tests.support.rig import rotation, wxyz

MOUNTS = Rotation.concatenate([Rotation.identity(), Rotation.random(2, 5)])
HAND = Hand(((3, 13), (17, 30)))


@dataclass
class Mounted:
    """The hand's motion, for a unit that is fixed to what it holds."""

    hand: Hand
    mount: Rotation

    def __getattr__(self, name):
        return getattr(self.hand, name)

    def attitude(self, t):
        return self.hand.attitude(t) * self.mount


def unit(row, parts, hand=HAND, **errors):
    """``parts`` names what it has besides an accelerometer."""

    def lacking(batch):
        mag, gyro = (getattr(batch, part) * (1 if part in parts else np.nan) for part in ("mag", "gyro"))
        return replace(batch, mag=mag, gyro=gyro)

    return Imu(Mounted(hand, MOUNTS[row]), rate_hz=50, spoil=lacking, **errors)


def body(size, known=True):
    pipeline = Pipeline(EstimatorConfig.model_validate({"rigid": [{"sensors": list("123"[:size])}]}))
    link = {"poses": [], "sigma_deg": 0.2, "axis_sigma_deg": 0.12}
    pairs = [
        link | {"a": str(a + 1), "b": str(b + 1), "q": wxyz(MOUNTS[a].inv() * MOUNTS[b]).tolist()}
        for b in range(size * known)
        for a in range(b)
    ]
    pipeline.restore_state({"zeros": {}, "links": {"pairs": pairs}})
    return pipeline


def results(units, duration_s=20, known=True):
    ticks = list(snapshots([recorded(units, duration_s)], body(len(units), known)))
    return [Result(ticks, each.hand, str(number)) for number, each in enumerate(units, start=1)]


def test_units_with_no_gyroscope_follow_the_tracked_one():
    carrier, *carried = results([unit(0, "gyro mag"), unit(1, "mag"), unit(2, "")])
    for result in carried:
        assert result.kinds(4.5, 11.5) == {"moving+tracked"}
        assert result.worst(4, 20) < max(carrier.worst(4, 20) + 0.1, 1)
        assert result.worst(4, 20) < 1.5
        assert result.covered(1) > 0.98
        assert (np.median(result.bounds(4.5, 11.5), axis=0) < [3, 8]).all()
        assert "heading_from_links" in result.entries[80]["flags"]


@pytest.mark.parametrize("seed", range(2))
def test_one_units_gyroscope_carries_another_units_north(seed):
    hand = replace(HAND, seed=seed)
    for result in results([unit(0, "gyro", hand, scale=0.015, skew_deg=0.8), unit(1, "mag", hand)]):
        assert result.covered(1) > 0.93
        assert result.worst(3, 20) < 12
        assert result.bounds(3, 20)[:, 1].max() < 25
        assert result.bounds(2, 2)[0, 1] < 4 < result.bounds(11, 11)[0, 1]
        assert result.worst(15.5, 16.5) < 0.3


def test_with_no_compass_the_body_still_shows_its_turns():
    _, result = results([unit(0, "gyro"), unit(1, "")])
    drift = result.q * result.truth.inv()
    assert np.degrees((drift[20:] * drift[20].inv()).magnitude()).max() < 2
    assert (result.bounds(0, 20)[:, 1] == 180).all()
    assert result.error[result.rows(1, 20), 0].max() < 1


def test_links_that_were_learned_from_poses_carry_too():
    hand = Hand(((2, 5), (7, 10), (12, 15), (17, 20), (22, 28)), seed=1)
    _, result = results([unit(0, "gyro mag", hand), unit(1, "", hand)], 28, known=False)
    assert result.kinds(23.5, 26.5) == {"moving+tracked"}
    assert result.worst(22, 28) < 1.5
    assert result.covered() > 0.98


def test_a_tracked_unit_that_is_taken_off_drags_no_other_along():
    lying = Hand(((100, 101),))
    _, result = results([unit(0, "gyro mag"), unit(1, "mag", lying)], 9)
    assert result.covered(1) > 0.98
    assert np.median(result.error[result.rows(5, 9)]) < 0.1


def test_aligned_samples_of_a_carried_unit_keep_within_their_bounds():
    hand = replace(HAND, vigour=2.5)
    units = [unit(0, "gyro mag", hand), unit(1, "", hand)]
    both = Aligned.join(align([recorded(units, 13)], body(2)))
    samples = both.of("2")
    error = (rotation(samples.q) * units[1].hand.attitude(samples.t).inv()).as_rotvec(degrees=True)
    assert np.mean(np.hypot(error[:, 0], error[:, 1]) < samples.tilt_deg) > 0.95
    assert np.median(samples.tilt_deg) < 2 * np.median(both.of("1").tilt_deg)


def test_between_snapshots_a_carried_unit_follows_its_own_carrier():
    hand = replace(HAND, vigour=2.5)
    units = [unit(0, "gyro mag", hand), unit(1, "", hand), unit(2, "gyro mag", replace(hand, seed=7))]
    (part,) = every_sample([recorded(units, 8).take(slice(2, None))], body(2), rate_hz=10, clock="1")
    carrier, carried = (
        rotation(part.q[(part.sensor == part.ids.index(name)) & (part.t > 4)]) for name in "12"
    )
    assert np.degrees((carrier * MOUNTS[1] * carried.inv()).magnitude()).max() < 0.1
