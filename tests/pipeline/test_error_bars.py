"""noise_deg and accuracy_deg against the errors that really occur."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support.rig import FIELD, GRAVITY, ONE, Run, Unit, field


def errors_and_noise(count, duration, *, seed=0, dip=62, hold=1, noise=2, **config):
    truth = Rotation.random(count, np.random.default_rng(seed))
    run = Run(
        [Unit(attitude, field(dip), mag_hold=hold) for attitude in truth],
        duration,
        seed=seed,
        noise=noise,
        **config,
    )
    last, world = run.snapshots[-1], truth[0].inv() if config else None
    return np.array([np.linalg.norm(run.miss(last, name, world)) for name in last.ids]), last.noise_deg


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    ("duration", "dip", "hold", "noise"),
    [(5, 62, 1, 2), (0.6, 20, 1, 2), (2, 75, 1, 10), (5, 62, 10, 2), (5, 62, 40, 2)],
)
def test_noise_deg_is_the_rms_error(duration, dip, hold, noise):
    errors, predicted = errors_and_noise(400, duration, dip=dip, hold=hold, noise=noise)
    assert 0.9 < rms(errors) / rms(predicted) < 1.1


def test_noise_deg_includes_the_references_share():
    runs = [errors_and_noise(4, 0.6, seed=seed, sensors={"1": {"reference": ONE}}) for seed in range(150)]
    errors, predicted = np.swapaxes(runs, 0, 1)
    assert 0.9 < rms(errors[:, 1:]) / rms(predicted[:, 1:]) < 1.1
    assert predicted[:, 0].max() < 1e-6


def test_the_error_is_within_10_percent_of_the_cramer_rao_bound():
    sigma_counts = np.sqrt(2**2 + 1 / 12)
    information = np.zeros((3, 3))
    for counts in (GRAVITY / GRAVITY[2] * 1024, FIELD * 20):
        information += 1000 * (counts @ counts * np.eye(3) - np.outer(counts, counts)) / sigma_counts**2
    bound_deg = np.degrees(np.sqrt(np.trace(np.linalg.inv(information))))
    assert rms(errors_and_noise(400, 5, seed=1)[0]) == pytest.approx(bound_deg, rel=0.1)


@pytest.mark.parametrize("field_error", [0.005, 0.02, 0.05])
def test_the_bounds_cover_uncalibrated_units_in_an_uneven_field(field_error):
    rng, inside = np.random.default_rng(2), []
    for _ in range(25):
        units = [
            Unit(attitude, FIELD + rng.normal(0, 48 * field_error, 3), GRAVITY + rng.normal(0, 0.08, 3))
            for attitude in Rotation.random(8, rng)
        ]
        run = Run(units, 0.6)
        last = run.snapshots[-1]
        for row, name in enumerate(last.ids):
            heading = abs(run.miss(last, name)[2])
            inside.append((run.tilt_error(last, name) < last.tilt_deg[row], heading < last.heading_deg[row]))
    assert np.mean(inside, axis=0).min() > 0.92


@pytest.mark.parametrize("force", [GRAVITY + np.array([8, 0, 0]), [0.1, 0, 0.2]])
def test_the_tilt_bound_covers_a_steady_acceleration_and_a_fall(force):
    run = Run([Unit(force=force)], 1, noise=0)
    assert 20 < run.tilt_error(run.at(1)) < run.at(1).tilt_deg[0]


def test_a_bound_is_fresh_whatever_the_other_units_do():
    pair = [Unit(), Unit(field=field(dip_deg=67))]
    all_still, beside_offline = (
        [s.heading_deg[0] for s in Run([*pair, *others], 6).between(2, 6)]
        for others in ([], [Unit(sends=lambda t: t < 0.05)])
    )
    assert np.allclose(all_still, beside_offline, rtol=0, atol=1e-9)
