import json
import os
import pty
import signal
import subprocess
import time

import numpy as np
import pytest
from typer.testing import CliRunner

from bench import calibration as bench
from starwatch.cli.main import app
from starwatch.config.calibration_file import read_parts
from starwatch.estimation.calibration.directions import EVEN
from starwatch_drivers.codecs.sw12 import encode
from starwatch_drivers.errors import InputError
from starwatch_drivers.samples import Batch
from tests.support.programs import STARWATCH, starwatch, wait_for
from tests.support.sweeps import SIX_FACES, G, Unit, level_turn, random_poses, tour, tumble, write_csv

UNIT = Unit.typical(1)
TOUR = UNIT.read(tour(random_poses(16), rest_s=1.5, move_s=1, rate_hz=50), rate_hz=50)
FLAT = UNIT.read(level_turn(1)[: len(TOUR.mag)], rate_hz=50)


def calibrate(*arguments):
    return CliRunner().invoke(app, ["calibrate", *map(str, arguments)], catch_exceptions=False)


def only_entry(*arguments):
    (entry,) = json.loads(calibrate(*arguments, "--format", "json").stdout).values()
    return entry


def test_the_compass_sweep(data):
    assert bench.compass_spread(data)[1] <= 0.005


def test_an_attached_magnet_is_measured_and_its_arrival_refused(data):
    assert bench.hard_iron_miss_ut(data) < 1.5
    with pytest.raises(InputError, match=r"no one ellipsoid.*from 40.0 to 45\.\d s.*--start 4[56]"):
        calibrate(data / "broad" / "magnet_attached.csv", "--kind", "mag")


def test_the_six_faces(data):
    offset_g, scale = bench.six_faces_miss(data)
    assert offset_g < 0.005
    assert scale < 0.005


def test_replay_applies_it_and_degrees_of_error_fall_under_a_tenth(tmp_path):
    before, after, bounds = bench.simulated_errors_deg(tmp_path, units=3, poses=2)
    assert np.median(before) > 2
    assert after.max() < 0.1 < bounds.min() <= bounds.max() < 2


def test_a_bare_file_of_counts_gives_a_result_in_counts(tmp_path):
    np.savetxt(path := tmp_path / "bare.txt", TOUR.mag.values * 10 + 2048, "%d")
    entry = only_entry(path, "--kind", "mag")
    assert entry["offset"] == pytest.approx(UNIT.hard_iron * 10 + 2047.5, abs=0.5)
    assert np.linalg.det(entry["matrix"]) == pytest.approx(1)
    with pytest.raises(InputError, match="--kind mag"):
        calibrate(path)


def test_json_is_in_the_files_units_and_axes_and_the_saved_file_in_si(tmp_path):
    table = np.column_stack([TOUR.mag.t, TOUR.accel.values / G, TOUR.mag.values[:, [1, 0, 2]] / 100])
    header = "t,ax (g),ay (g),az (g),mx (gauss),my (gauss),mz (gauss)"
    np.savetxt(path := tmp_path / "a.csv", table, "%.6f", ",", header=header, comments="")
    (config := tmp_path / "c.toml").write_text('calibration = "cal.json"\n[sensors.a]\nmag_axes = "y,x,z"\n')
    entry = only_entry(path, "--config", config)
    assert entry["accel"]["offset"] == pytest.approx(UNIT.accel_offset / G, abs=entry["accel"]["residual"])
    assert entry["accel"]["strength"] == pytest.approx(1)
    raw = (48 * EVEN @ UNIT.mounting.T @ UNIT.soft_iron + UNIT.hard_iron)[:, [1, 0, 2]] / 100
    calibrated = (raw - entry["mag"]["offset"]) @ np.transpose(entry["mag"]["matrix"])
    assert calibrated / entry["mag"]["strength"] == pytest.approx(EVEN, abs=2e-3)
    assert read_parts(tmp_path / "cal.json")["a"].mag.offset == pytest.approx(UNIT.hard_iron, abs=0.05)


def test_counts_of_unknown_size_are_not_saved(tmp_path):
    np.savetxt(path := tmp_path / "faces.txt", UNIT.read(tour(SIX_FACES)).accel.values * 2048 / G, "%d")
    with pytest.raises(InputError, match="--accel-unit"):
        calibrate(path, "--kind", "accel", "-o", tmp_path / "c.json")
    calibrate(path, "--kind", "accel", "--accel-unit", 2048, "-o", tmp_path / "c.json")
    assert read_parts(tmp_path / "c.json")["faces"].accel.offset == pytest.approx(UNIT.accel_offset, abs=0.02)


def test_a_flat_sweep_exits_2_and_leaves_the_saved_file(tmp_path):
    saved = tmp_path / "c.json"
    calibrate(write_csv(tmp_path / "good.csv", {"1": TOUR}), "-o", saved)
    before = saved.read_bytes()
    done = starwatch("calibrate", write_csv(tmp_path / "flat.csv", {"1": FLAT}), "--kind", "mag", "-o", saved)
    assert (done.returncode, done.stdout, saved.read_bytes()) == (2, "", before)
    assert "Turn it about its x and y axes" in done.stderr
    assert "Traceback" not in done.stderr


def test_one_refused_unit_costs_the_others_nothing(tmp_path):
    saved = tmp_path / "c.json"
    calibrate(write_csv(tmp_path / "old.csv", {"old": TOUR, "2": TOUR}), "-o", saved)
    before = json.loads(saved.read_text())["sensors"]
    with pytest.raises(InputError, match='unit "2": the sweep lies nearly in one plane'):
        calibrate(write_csv(tmp_path / "new.csv", {"1": TOUR, "2": FLAT}), "-o", saved)
    assert json.loads(saved.read_text())["sensors"] == before | {"1": before["old"]}


def test_the_text_has_the_figures_and_spells_out_control_characters(tmp_path):
    path = write_csv(tmp_path / "a.csv", {"[bold]a\x1b[2J": TOUR, "other": FLAT})
    text = calibrate(path, "--only", "[bold]a\x1b[2J", "-o", tmp_path / "c.json", "--dry-run").stdout
    assert text.startswith("Unit [bold]a\\x1b[2J\n")
    assert text.count("% before") == text.count("coverage") == 2
    assert not (tmp_path / "c.json").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--start", 500], "runs from 0.0 to 39.0 s"),
        (["--only", "9"], 'no sensor "9"'),
        (["--duration", 3], "for live units"),
        (["-o", "a.csv"], "not valid JSON"),
        (["-o", "absent/c.json"], "folder does not exist"),
        (["-o", "."], "not a plain file"),
    ],
)
def test_bad_usage(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        calibrate(write_csv(tmp_path / "a.csv", {"1": TOUR}), *options)


class LiveUnit:
    """Unit 5 on a pseudo-terminal, and the command that calibrates it."""

    def __init__(self, folder):
        self.port, device = pty.openpty()
        os.set_blocking(self.port, False)
        self.device, self.log, self.sent = device, folder / "log", 0
        (config := folder / "c.toml").write_text(
            f'[[sources]]\ndriver = "serial"\nport = "{os.ttyname(device)}"\n'
        )
        with self.log.open("w") as log:
            command = [*STARWATCH, "calibrate", "--config", config, "--kind", "mag", "--format", "json"]
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log)
        wait_for(lambda: "Ctrl-C" in self.log.read_text() or self.process.poll() is not None)

    def turn(self, attitudes, until):
        """Send the attitudes at the unit's own pace, again and again."""
        track = UNIT.read(attitudes)

        def send():
            count = self.sent + np.arange(10)
            rows, self.sent = count % len(attitudes), self.sent + 10
            os.write(
                self.port,
                encode(
                    Batch(("5",), 0 * rows, count / 200, track.accel.values[rows], track.mag.values[rows])
                ),
            )
            time.sleep(0.04)
            return until()

        wait_for(send, timeout=90)


@pytest.fixture
def live(tmp_path):
    unit = LiveUnit(tmp_path)
    yield unit
    unit.process.kill()
    unit.process.communicate()
    os.close(unit.port)
    os.close(unit.device)


def test_live_it_guides_and_ends_when_the_sphere_is_covered(live, tmp_path):
    live.turn(level_turn(1)[::8], until=lambda: "turn it about x and y too" in live.log.read_text())
    live.turn(tumble(60, rate_hz=10), until=lambda: live.process.poll() is not None)
    assert live.process.returncode == 0, live.log.read_text()
    assert json.load(live.process.stdout)["5"]["coverage"] > 0.85
    assert read_parts(tmp_path / "calibration.json")["5"].mag.offset == pytest.approx(UNIT.hard_iron, abs=0.1)


def test_live_an_interrupt_fits_what_there_is(live, tmp_path):
    live.turn(level_turn(1)[::8], until=lambda: "turn it about x and y too" in live.log.read_text())
    live.process.send_signal(signal.SIGINT)
    assert live.process.wait(60) == 2
    assert "one plane" in live.log.read_text()
    assert not (tmp_path / "calibration.json").exists()


def test_live_a_missing_port_is_named(tmp_path):
    (config := tmp_path / "c.toml").write_text(
        f'[[sources]]\ndriver = "serial"\nport = "{tmp_path}/absent"\n'
    )
    with pytest.raises(InputError, match=r"no unit sent a sample\..*absent"):
        calibrate("--config", config, "--duration", 0.3)
