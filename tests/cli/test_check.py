from pathlib import Path

import pytest
from typer.testing import CliRunner

from starwatch.cli.main import app
from starwatch_drivers.errors import InputError
from tests.support.programs import starwatch

EXAMPLES = sorted((Path(__file__).parents[2] / "config").glob("*.toml"))
SOURCE = '[[sources]]\ndriver = "serial"\nport = "/nowhere/tty"\nprotocol = "sw12"\n'


def check(*arguments):
    return CliRunner().invoke(app, ["check", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_every_example_passes(path):
    assert check(path).stdout.startswith(f"{path}: ok\n")


def test_it_says_what_would_happen_but_not_the_password(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text(SOURCE + '[mqtt]\nusername = "u"\npassword = "hunter2"\ntls = true\n')
    shown = check("--config", path).stdout
    assert "127.0.0.1:8883, TLS, a login" in shown
    assert "not there now" in shown
    assert "hunter2" not in shown
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("embedded", ["true", "false"])
@pytest.mark.parametrize("home_assistant", ["true", "false"])
def test_it_warns_that_home_assistant_may_not_speak_to_the_embedded_broker(
    tmp_path, embedded, home_assistant
):
    (tmp_path / "a.toml").write_text(
        f"{SOURCE}[mqtt]\nembedded = {embedded}\nhome_assistant = {home_assistant}"
    )
    result = check(tmp_path / "a.toml")
    assert result.exit_code == 0
    assert ("speaks only MQTT 3.1.1" in result.stdout) == (embedded == home_assistant == "true")


def test_a_socket_has_no_baud_rate_and_is_no_missing_file(tmp_path):
    (tmp_path / "a.toml").write_text(SOURCE.replace("/nowhere/tty", "socket://bridge.example:4001"))
    assert "serial socket://bridge.example:4001, sw12\n" in check(tmp_path / "a.toml").stdout


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ('calibration = "gone"\n' + SOURCE, "calibration"),
        ('[[sources]]\ndriver = "replay"\npath = "gone"\n', r"sources\[0\].path"),
        (SOURCE + '[mqtt]\nusername = "u"\npassword_file = "gone"\n', "mqtt.password_file"),
        (SOURCE + '[mqtt]\nca_file = "gone"\n', "mqtt.ca_file"),
    ],
)
def test_the_files_that_a_config_names_are_tried(tmp_path, text, key):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=f"a.toml: {key}: .*gone"):
        check(tmp_path / "a.toml")


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_bad_config_exits_2_with_one_line(tmp_path, command):
    (tmp_path / "a.toml").write_text("[solver]\nrate_hz = 0\n")
    result = starwatch(command, "--config", tmp_path / "a.toml")
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert "a.toml, line 2: solver.rate_hz" in result.stderr
