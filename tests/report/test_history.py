import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch.estimation.means import COLUMNS, Means
from starwatch.estimation.states import DISTURBED, FLAG, STILL
from starwatch.pipeline.angles import Angle
from starwatch.pipeline.snapshot import Snapshot
from starwatch.report import History, Subject, Truth, history, pairs, render
from starwatch.report.time_series import DIP, YAW
from tests.support.sweeps import earth_field, random_poses


def wxyz(rotations):
    return rotations.as_quat()[..., [3, 0, 1, 2]]


def moment(attitudes, t=0.0):
    """Still units whose readings agree exactly with these attitudes."""
    count = len(attitudes)
    ids, ones = tuple(map(str, range(count))), np.ones(count)
    table = np.zeros((count, COLUMNS))
    table[:, :6] = np.hstack([attitudes.inv().apply([0, 0, 9.8]), attitudes.inv().apply(earth_field())])
    figures = 0 * ones, 5 * ones, ones / 100, ones, 2 * ones, 48 * ones, 64 * ones
    state, flags = np.full(count, STILL), np.zeros(count, np.int64)
    return Snapshot("0", 0, t, "enu", (), ids, state, wxyz(attitudes), *figures, flags, {}), Means(ids, table)


def test_the_papers_errors_follow_its_definition():
    true = random_poses(9)
    estimated = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.02, (9, 3))) * true
    truth = Truth(Path("t.csv"), {str(at): np.array([[0, *q]]) for at, q in enumerate(wxyz(true))})
    gathered = History([moment(estimated)], rate_hz=10, truth=truth)

    def relative_error(found, exact):
        found = found * np.sign(np.vecdot(found, exact))[:, None]
        return np.linalg.norm(found - exact) / np.linalg.norm(exact)

    a, b = np.indices((9, 9)).reshape(2, -1)
    errors = pairs.paper_errors(gathered.sample, 100)
    assert errors.of_attitudes == pytest.approx(relative_error(wxyz(estimated), wxyz(true)))
    assert errors.of_pairs == pytest.approx(
        relative_error(wxyz(estimated[a].inv() * estimated[b]), wxyz(true[a].inv() * true[b]))
    )
    misses = estimated * true.inv()
    assert gathered.worst_still_deg[0] == pytest.approx(np.degrees(misses.magnitude()))
    assert 0 < gathered.totals[history.WITHIN].sum() < 9


def test_a_pairs_residual_is_the_angle_between_their_fields():
    attitudes = random_poses(3)
    snapshot, means = moment(attitudes)
    means.table[2, 3:6] = attitudes[2].inv().apply(earth_field(60))
    residuals = pairs.residuals_deg(History([(snapshot, means)], rate_hz=10).sample, [0, 1, 2])
    assert residuals == pytest.approx(np.array([[0, 0, 4], [0, 0, 4], [4, 4, 0]]), abs=1e-4)


def test_a_long_recording_is_bounded_and_keeps_a_spike_a_late_unit_and_a_gap():
    sides = [moment(Rotation.from_euler("z", [[yaw]], degrees=True)) for yaw in (179.9, -179.9)]

    def moments():
        for tick in range(20_000):
            snapshot, means = sides[tick % 2]
            if tick == 7777:
                snapshot = replace(snapshot, state=np.array([DISTURBED]), dip_deg=np.array([20.0]))
            yield replace(snapshot, t=tick / 10), means
        yield moment(Rotation.from_euler("z", [[180], [10]], degrees=True), 4000.0)

    gathered = History(moments(), rate_hz=10)
    low, high = gathered.envelope.low[:, 0], gathered.envelope.high[:, 0]
    assert len(low) <= 800
    assert len(gathered.sample.t) <= history.MOST_MOMENTS
    assert np.nanmin(low[:, DIP]) == 20
    assert np.nanmax(high[:, YAW]) - np.nanmin(low[:, YAW]) == pytest.approx(0.2, abs=1e-3)
    assert np.isnan(low[-2]).all()
    assert gathered.totals[history.SNAPSHOTS].tolist() == [[20_000, 0, 1, 0], [1, 0, 0, 0]]
    page = render(gathered, Subject("long", 100))
    assert 'title="disturbed, 7' in page
    assert len(page) < 60_000


def test_thousands_of_units_stay_small_and_the_troubled_one_is_charted():
    snapshot, means = moment(random_poses(4096))
    snapshot.state[4000] = DISTURBED
    gathered = History(((replace(snapshot, t=tick / 10), means) for tick in range(60)), rate_hz=10)
    page = render(gathered, Subject("many", 100))
    assert len(page) < 2_000_000
    assert page.count('class="card"') == 24
    assert 'id="unit-4000"' in page


def test_a_brief_angle_keeps_its_place_and_its_extreme_in_a_long_history():
    snapshot, means = moment(random_poses(2, 0))

    def at(tick):
        angle = Angle("0", "1", (1, 0, 0, 0), 80.0 if tick == 700 else 10.0, 2.0)
        return replace(snapshot, t=tick / 10, angles={"hinge": angle} if 500 <= tick < 2500 else None), means

    long = History(map(at, range(5000)), rate_hz=10)
    _, high = long.angles["hinge"].extremes(long.envelope)
    times_s = np.arange(len(high)) * long.envelope.column_s
    assert times_s[high[:, 0] == 80] == pytest.approx([70], abs=long.envelope.column_s)
    assert times_s[np.isfinite(high[:, 0])][[0, -1]] == pytest.approx([50, 250], abs=long.envelope.column_s)


@pytest.mark.parametrize(("flag", "tone"), [("tracked", "idle"), ("frozen", "warn")])
def test_only_a_flag_that_means_trouble_is_a_warning(flag, tone):
    snapshot, means = moment(random_poses(2))
    flagged = replace(snapshot, sensor_flags=np.full(2, FLAG[flag]))
    page = render(History([(flagged, means)], rate_hz=10), Subject("rig", gravity_weight=100))
    assert re.findall(r'<li class="notice" data-tone="(\w+)"', page) == [tone]
