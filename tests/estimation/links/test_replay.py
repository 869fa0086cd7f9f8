"""Links as users meet them: files and a config in, snapshots out."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch_drivers.samples import Batch
from tests.estimation.links.rig import POSES, Rig, real_log, through
from tests.support.programs import replayed


def write(path, batch: Batch):
    header = "t,sensor,ax,ay,az,mx,my,mz" + ",gx,gy,gz" * (batch.gyro is not None)
    values = np.hstack([batch.accel, batch.mag] + [batch.gyro] * (batch.gyro is not None))
    rows = zip(batch.t, batch.sensor, values.round(5).tolist(), strict=True)
    path.write_text(
        "\n".join([header, *(f"{t:.5f},{batch.ids[i]},{','.join(map(str, v))}" for t, i, v in rows)])
    )
    return path


def error_deg(rig, snapshot, name):
    q = Rotation.from_quat([snapshot["sensors"][name]["q"][part] for part in "xyzw"])
    return np.degrees((q.inv() * rig.truth("A", 0).inv() * rig.truth(name, 0)).magnitude()[0])


def test_rigid_option_on_a_file_for_each_unit(tmp_path):
    rig = real_log(4, field_difference=0.2)
    batch = rig.batch()
    files = [write(tmp_path / f"{row}.csv", batch.take(batch.sensor == row)) for row in range(3)]
    snapshots = replayed(*files, "--rigid", "A,B,C", "--reference", "A")
    assert error_deg(rig, snapshots[9], "B") > 5
    for name in "BC":
        assert error_deg(rig, snapshots[-1], name) < 0.3
        assert snapshots[-1]["sensors"][name]["accuracy_deg"]["heading"] < 1


def test_a_surveyed_link_carries_a_unit_past_a_magnet(tmp_path):
    rig = Rig(through(POSES[:1]), 8, rate_hz=50)
    batch = rig.batch()
    batch.mag[(batch.sensor == 1) & (batch.t > 3)] += [25, -10, 15]
    x, y, z, w = (rig.mounts[0].inv() * rig.mounts[1]).as_quat()
    config = tmp_path / "links.toml"
    config.write_text(
        f'[[links]]\na = "A"\nb = "B"\nq = {{ w = {w}, x = {x}, y = {y}, z = {z} }}\nsigma_deg = 0.1\n'
    )
    last = replayed(write(tmp_path / "log.csv", batch), "--config", config, "--reference", "A")[-1]
    linked, alone = last["sensors"]["B"], last["sensors"]["C"]
    assert linked["state"] == "disturbed"
    assert "heading_from_links" in linked["flags"]
    assert "heading_held" not in linked["flags"]
    assert error_deg(rig, last, "B") < 0.02
    assert linked["accuracy_deg"]["heading"] == pytest.approx(1.96 * 0.1 / 3**0.5, rel=0.05)
    assert alone["accuracy_deg"]["heading"] > 1


def test_no_link_between_worn_units_outlasts_a_rest(data):
    files = sorted((data / "xsens").glob("MT_*.txt"))
    snapshots = replayed(*files, "--rigid", ",".join(path.stem[-8:] for path in files))
    at_rest = [snapshot for snapshot in snapshots if round(snapshot["t"], 1) in (5, 22, 31.5)]
    assert [snapshot["links"] for snapshot in at_rest] == [[], [], []]
