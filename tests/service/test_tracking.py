"""Tracking in the running daemon, and in what it records."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support.daemon import all_still, delivered, error_deg, resting, rotation_of
from tests.support.motion import Hand, Imu
from tests.support.programs import replayed, wait_for
from tests.support.rig import POSE, turn

HAND = Hand(((2, 99),), vigour=0.5)


def write_hand(path, hand, duration_s):
    batch = Imu(hand).read("1", duration_s)
    table = np.column_stack([batch.t, np.ones(len(batch)), batch.accel, batch.mag, batch.gyro])
    header, formats = "t,sensor,ax,ay,az,mx,my,mz,gx,gy,gz", ["%.6f", "%d"] + 9 * ["%.6f"]
    np.savetxt(path, table, formats, ",", header=header, comments="")


@pytest.mark.parametrize("beside_another_speed", [False, True])
def test_a_fast_replay_is_tracked_and_so_is_its_recording(
    broker, run_in_thread, tmp_path, beside_another_speed
):
    heard = broker.subscribe()
    write_hand(tmp_path / "hand.csv", HAND, 8)
    config = f"[[sources]]\ndriver = 'replay'\npath = '{tmp_path}/hand.csv'\nspeed = 4\n"
    if beside_another_speed:
        config += resting(tmp_path / "other.csv", {"2": POSE}, duration_s=0.5, loop=False)
    run_in_thread(config + f"[record]\ndir = '{tmp_path}/recorded'\n").wait()
    heard.wait("starwatch/status", lambda status: status["state"] == "offline")

    live = {seq: snapshot["sensors"].get("1") for seq, snapshot in delivered(heard).items()}
    tracked = {seq: entry for seq, entry in live.items() if entry and "tracked" in entry["flags"]}
    path = HAND.attitude(np.arange(0, 8.5, 0.002))
    nearest_deg = [
        np.degrees((path * rotation_of(entry).inv()).magnitude().min()) for entry in tracked.values()
    ]
    assert np.median(nearest_deg) < (5 if beside_another_speed else 1)

    snapshots = replayed(tmp_path / "recorded")
    for seq, entry in tracked.items():
        again = snapshots[seq]["sensors"]["1"]
        assert np.degrees((rotation_of(again) * rotation_of(entry).inv()).magnitude()) < 0.01


def vendors_attitudes(path):
    """An Xsens export's own orientation at each sample, from x north to east, north and up."""
    matrices = np.genfromtxt(path, delimiter="\t", skip_header=6)[:, -9:].reshape(-1, 3, 3).mT
    return turn("z", 90) * Rotation.from_matrix(matrices)


def test_a_source_with_a_gyroscope_joins_on_a_reload(broker, run_daemon, data, tmp_path):
    """In real time, since the tracker takes another path when a tick spans several of its steps."""
    paths, heard = sorted((data / "xsens").glob("MT_*.txt")), broker.subscribe("starwatch/attitudes")
    vendors = {path.stem.split("_")[-1]: vendors_attitudes(path) for path in paths}
    hand = Hand(((0.5, 99),), vigour=0.5)
    write_hand(tmp_path / "hand.csv", hand, 30)
    worn = f"[[sources]]\ndriver = 'replay'\npath = {list(map(str, paths))}\n"
    daemon = run_daemon(worn)
    heard.wait("starwatch/attitudes", all_still(*vendors))
    daemon.config.write_text(f"{worn}[[sources]]\ndriver = 'replay'\npath = '{tmp_path}/hand.csv'\n")
    daemon.reload()

    def two_seconds_with_the_hand():
        assert daemon.process.poll() is None, daemon.log
        everyone = (snapshot["sensors"] for snapshot in heard.messages("starwatch/attitudes"))
        found = [sensors for sensors in everyone if "1" in sensors and "tracked" in sensors["1"]["flags"]]
        return len(found) >= 20 and found

    after = wait_for(two_seconds_with_the_hand, 60)
    assert daemon.stop() == 0

    # Live time is not the recordings', so each snapshot is compared with the moment that fits it best.
    samples, moved = min(map(len, vendors.values())), hand.attitude(np.arange(0, 30, 0.002))
    for sensors in after:
        assert {entry["state"] for entry in sensors.values()} <= {"still", "moving", "disturbed"}
        off_deg = [error_deg(sensors[name], truth[:samples]) for name, truth in vendors.items()]
        assert np.mean(off_deg, axis=0).min() < 4  # in motion VQF is 1° to 6° from the vendor too
        assert error_deg(sensors["1"], moved).min() < 2
    assert error_deg(after[0]["1"], rotation_of(after[-1]["1"])) > 10
