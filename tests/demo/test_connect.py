import itertools
import re
import signal
import subprocess
import urllib.error

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from starwatch.cli.main import app
from starwatch.config import load_config
from starwatch.demo import phone
from starwatch.simulation import Scenario, random_units
from starwatch_drivers.errors import InputError
from tests.support.boards import printed
from tests.support.programs import STARWATCH, fetch, wait_for
from tests.support.units import SerialUnit
from tests.terminal.terminals import Terminal

FREE_PORTS = ("--port", 0, "--http-port", 0)
ON_LOOPBACK = ("--phone", "--phone-host", "127.0.0.1", "--phone-port", 0)
POSE = Rotation.from_euler("ZYX", [125, -35, 20], degrees=True)


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def still_error_deg(url, name, truth):
    """By the page's own snapshot. Infinite until the unit is still."""
    try:
        entry = fetch(f"{url}snapshot").get("sensors", {}).get(name)
    except (urllib.error.URLError, ValueError):
        return np.inf
    if not entry or entry["state"] != "still":
        return np.inf
    return np.degrees((Rotation.from_quat([entry["q"][part] for part in "xyzw"]).inv() * truth).magnitude())


def test_an_unknown_board_and_an_iphone_show_right_attitudes_and_the_config_is_saved(tmp_path):
    board, saved = SerialUnit(tmp_path / "board"), tmp_path / "saved.toml"
    lines = itertools.cycle(
        printed("flags_and_temperature", POSE, np.random.default_rng(0), 200).splitlines(True)
    )

    def while_printing(condition):
        return wait_for(lambda: board.send(next(lines)) or condition(), 60)

    with Terminal("connect", board.path, *ON_LOOPBACK, *FREE_PORTS, "--save", saved) as terminal:
        url = while_printing(lambda: re.search(r"Live page: +(\S+)", terminal.text))[1]
        push_url = re.search(r"Push URL: +(\S+)", terminal.text)[1]
        sending = ["simulate", "--send", push_url, "--protocol", "sensor-logger", "--iphone", "--units", "1"]
        truth = Rotation.from_quat(Scenario(random_units(1), 1).truth(0)[0], scalar_first=True)
        with subprocess.Popen([*STARWATCH, *sending, "--rate", "100"], stderr=subprocess.DEVNULL) as iphone:
            try:
                while_printing(lambda: still_error_deg(url, "board", POSE) < 1)
                while_printing(lambda: still_error_deg(url, "1", truth) < 0.3)
            finally:
                iphone.terminate()
        assert "▀" in terminal.text
        assert re.search("Turn units? .*board slowly", terminal.text)
        assert terminal.end(signal.SIGINT) == 0
        assert "Traceback" not in terminal.text
    board.unplug()
    config = load_config(saved)
    serial, phones = config.sources
    assert (serial.port, serial.text.columns[2], config.mqtt.embedded) == (str(board.path), "ax", True)
    assert push_url == f"http://127.0.0.1:{phones.port}/{phones.token.get_secret_value()}"
    assert saved.stat().st_mode & 0o077 == 0


def test_with_no_argument_it_lists_and_opens_nothing():
    done = run("connect")
    assert done.exit_code == 0
    assert all(title in done.stdout for title in ("Serial ports:", "BLE devices:", "connect --phone"))
    assert "Live page" not in done.stdout


@pytest.mark.parametrize(("case", "words"), [("missing", "no such port"), ("kept", "exists already")])
def test_bad_usage_names_the_cause_and_harms_no_file(tmp_path, case, words):
    (tmp_path / "kept").write_text("mine")
    with pytest.raises(InputError, match=words):
        run("connect", tmp_path / "none", *FREE_PORTS, "--save", tmp_path / case)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "mine")]


def test_each_run_has_a_new_token():
    first, second = (phone.phone_source("127.0.0.1", 0)["token"] for _ in range(2))
    assert first != second
    assert len(first) == 16
