"""``starwatch watch`` as a real process, against Mosquitto."""

import signal
import subprocess

import pytest
from scipy.spatial.transform import Rotation

from starwatch.pipeline.snapshot import encode
from starwatch.terminal.watching import broker_settings
from starwatch_drivers.errors import InputError
from tests.service.web import made_up
from tests.support.daemon import FAST, all_still, resting
from tests.support.mosquitto import Mosquitto, broker, run_daemon  # noqa: F401
from tests.support.programs import free_port, need, starwatch, wait_for
from tests.terminal.terminals import Terminal

ODD_ID = "[bold]a/b#"
UNITS = {ODD_ID: Rotation.from_euler("ZYX", [125, -35, 20], degrees=True)}


def test_once_reaches_a_daemon_through_its_config(run_daemon, tmp_path):  # noqa: F811
    port, passwords = free_port(), tmp_path / "passwords"
    subprocess.run(
        [need("mosquitto_passwd", "mosquitto"), "-c", "-b", passwords, "lab", "secret"], check=True
    )
    (tmp_path / "password").write_text("secret\n")
    with Mosquitto(tmp_path, f"listener {port} 127.0.0.1\npassword_file {passwords}") as guarded:
        heard = guarded.subscribe()
        login = 'username = "lab"\npassword_file = "password"\nclient_id = "only-one"\nprefix = "lab/rig"\n'
        config = f"{resting(tmp_path / 'rig.csv', UNITS)}[mqtt]\nport = {port}\n{login}"
        daemon = run_daemon(config, port=port)
        heard.wait("lab/rig/attitudes", all_still(ODD_ID))

        done = starwatch("watch", "--once", "--config", daemon.config, "--timeout", 60)
        assert (done.returncode, done.stderr) == (0, "")
        assert done.stdout.splitlines()[2].split()[:5] == [ODD_ID, "still", "20.0°", "-35.0°", "125.0°"]
        assert heard.wait_next("lab/rig/health")["mqtt"]["reconnects"] == 0


def test_the_live_table_outlasts_the_broker_and_the_daemon(broker, run_daemon, tmp_path):  # noqa: F811
    with Terminal("watch", "--port", broker.port) as terminal:
        terminal.expect("no daemon has published on starwatch/")
        broker.stop()
        terminal.expect("cannot reach the broker")
        broker.start()
        daemon = run_daemon(resting(tmp_path / "rig.csv", UNITS) + FAST)
        terminal.expect(f"{ODD_ID}  still        20.0°   -35.0°   125.0°")
        daemon.kill()
        terminal.expect("the daemon is offline")
        assert terminal.end(signal.SIGINT) == 0
        assert "Traceback" not in terminal.text


def test_once_fails_for_a_fault_or_an_offline_unit(broker):  # noqa: F811
    sender = broker.subscribe("nothing")
    sender.publish("starwatch/health", made_up.health(["1"], fault="unplugged\x1b[2J"), retain=True)
    snapshot = encode(made_up.snapshot({"1": made_up.LEVEL}, states={"1": "offline"}))
    with Terminal("watch", "--once", "--port", broker.port, "--timeout", 60) as terminal:
        wait_for(
            lambda: sender.publish("starwatch/attitudes", snapshot) or terminal.process.poll() is not None
        )
        assert terminal.end() == 1
        assert "starwatch: source receiver: unplugged\\x1b[2J" in terminal.text
        assert "starwatch: offline: unit 1." in terminal.text


def test_once_fails_without_a_broker():
    port = free_port()
    done = starwatch("watch", "--once", "--port", port, "--timeout", 0.3)
    assert (done.returncode, done.stdout) == (1, "")
    assert f"the broker at 127.0.0.1:{port}" in done.stderr


@pytest.mark.parametrize(
    ("options", "config", "words"),
    [
        ({"prefix": "lab/#"}, None, "--prefix: a prefix is a topic"),
        ({"host": "mqtt://localhost:1"}, None, "--host: give only the broker's name"),
        ({}, "[mqtt]\nembedded = true\nport = 0", "--port"),
        ({}, "[mqtt]\nca_file = 'absent.pem'", "mqtt.ca_file: cannot read"),
    ],
)
def test_bad_settings_are_named(options, config, words, tmp_path):
    (tmp_path / "lab.toml").write_text(config or "")
    with pytest.raises(InputError, match=words):
        broker_settings(config and tmp_path / "lab.toml", options)


def test_options_override_the_environment(monkeypatch):
    for key, value in {"PORT": "1", "USERNAME": "lab", "PASSWORD": "007"}.items():
        monkeypatch.setenv(f"STARWATCH_MQTT__{key}", value)
    settings = broker_settings(None, {"port": 2, "prefix": None})
    assert (settings.port, settings.prefix, settings.password.get_secret_value()) == (2, "starwatch", "007")
