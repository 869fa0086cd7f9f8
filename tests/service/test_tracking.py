"""Tracking in the running daemon, and in what it records."""

import json

import numpy as np
import pytest

from tests.support.daemon import delivered, resting, rotation_of
from tests.support.motion import Hand, Imu
from tests.support.programs import starwatch
from tests.support.rig import POSE

HAND = Hand(((2, 99),), vigour=0.5)


@pytest.mark.parametrize("beside_another_speed", [False, True])
def test_a_fast_replay_is_tracked_and_so_is_its_recording(broker, run_daemon, tmp_path, beside_another_speed):
    batch, heard = Imu(HAND).read("1", 8), broker.subscribe()
    table = np.column_stack([batch.t, np.ones(len(batch)), batch.accel, batch.mag, batch.gyro])
    header, formats = "t,sensor,ax,ay,az,mx,my,mz,gx,gy,gz", ["%.6f", "%d"] + 9 * ["%.6f"]
    np.savetxt(tmp_path / "hand.csv", table, formats, ",", header=header, comments="")
    config = f"[[sources]]\ndriver = 'replay'\npath = '{tmp_path}/hand.csv'\nspeed = 4\n"
    if beside_another_speed:
        config += resting(tmp_path / "other.csv", {"2": POSE}, duration_s=0.5, loop=False)
    assert run_daemon(config + f"[record]\ndir = '{tmp_path}/recorded'\n").wait() == 0
    heard.wait("starwatch/status", lambda status: status["state"] == "offline")

    live = {seq: snapshot["sensors"].get("1") for seq, snapshot in delivered(heard).items()}
    tracked = {seq: entry for seq, entry in live.items() if entry and "tracked" in entry["flags"]}
    path = HAND.attitude(np.arange(0, 8.5, 0.002))
    nearest_deg = [
        np.degrees((path * rotation_of(entry).inv()).magnitude().min()) for entry in tracked.values()
    ]
    assert np.median(nearest_deg) < (5 if beside_another_speed else 1)

    lines = starwatch("replay", tmp_path / "recorded", "--format", "jsonl").stdout.splitlines()
    for seq, entry in tracked.items():
        again = json.loads(lines[seq])["sensors"]["1"]
        assert np.degrees((rotation_of(again) * rotation_of(entry).inv()).magnitude()) < 0.01
