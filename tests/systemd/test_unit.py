"""The unit, judged by systemd's own tools, and its installation under DESTDIR."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.programs import need

FOLDER = Path(__file__).parents[2] / "systemd"
UNIT = FOLDER / "starwatch.service"


def analyze(*arguments):
    command = [need("systemd-analyze", "systemd"), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def setting(key):
    return re.findall(rf"^{key}=(.*)$", UNIT.read_text(), re.MULTILINE)


@pytest.fixture
def root(tmp_path):
    need("systemd-sysusers", "systemd")
    return tmp_path / "a root"


def install(root, *arguments):
    return subprocess.run(
        [FOLDER / "install.sh", *(arguments or ["--program", Path(sys.executable).with_name("starwatch")])],
        env=os.environ | {"DESTDIR": str(root)},
        capture_output=True,
        text=True,
        check=False,
    )


def test_the_unit_verifies():
    result = analyze("verify", "--recursive-errors=no", UNIT)
    assert (result.returncode, result.stderr) == (0, "")


def test_exposure_is_at_most_two():
    report = analyze("security", "--offline=true", UNIT).stdout
    assert float(re.search(r"Overall exposure level for starwatch.service: ([\d.]+)", report)[1]) <= 2.0


def test_the_sandbox_leaves_serial_ports_and_the_bus_in_reach():
    assert {"char-ttyUSB rw", "char-ttyACM rw"} <= set(setting("DeviceAllow"))
    assert setting("PrivateDevices") == setting("PrivateNetwork") == []
    assert "AF_UNIX" in setting("RestrictAddressFamilies")[0]


def test_the_udev_rule_covers_bridges_and_spares_modems():
    pattern = r'^ATTRS\{idVendor\}=="([0-9a-f|]+)", ENV\{ID_MM_DEVICE_IGNORE\}="1"$'
    vendors = "|".join(re.findall(pattern, (FOLDER / "77-starwatch.rules").read_text(), re.MULTILINE))
    ftdi, quectel = "0403", "2c7c"
    assert ftdi in vendors.split("|")
    assert quectel not in vendors.split("|")


def test_the_installed_unit_finds_its_program_config_and_user(root):
    result = install(root)
    assert result.returncode == 0, result.stderr
    assert (root / "etc/systemd/system/starwatch.service").read_text() == UNIT.read_text()
    assert (root / "etc/udev/rules.d/77-starwatch.rules").is_file()
    assert re.search(rf"^{setting('User')[0]}:x:[1-9]", (root / "etc/passwd").read_text(), re.MULTILINE)
    groups = {line.split(":")[0] for line in (root / "etc/group").read_text().splitlines()}
    assert set(setting("SupplementaryGroups")[0].split()) <= groups

    env, program, _, option, config = shlex.split(setting("ExecStart")[0])
    path = ":".join(
        f"{root}{folder}" for folder in setting("Environment")[0].removeprefix("PATH=").split(":")
    )
    checked = subprocess.run(
        [env, program, "check", option, f"{root}{config}"], env=os.environ | {"PATH": path}
    )
    assert checked.returncode == 0


def test_an_upgrade_and_a_removal_keep_the_config(root):
    install(root)
    config = root / "etc/starwatch/starwatch.toml"
    config.write_text("# mine")
    assert install(root).returncode == 0
    assert install(root, "--remove").returncode == 0
    left = {path.name for path in root.rglob("*starwatch*") if not path.is_dir()}
    assert (left, config.read_text()) == ({"starwatch.toml"}, "# mine")


def test_bad_usage_installs_nothing(root):
    assert install(root, "--program", root / "missing").returncode == 2
    assert install(root, "--purge").returncode == 2
    assert not root.exists()
