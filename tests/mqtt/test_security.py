"""Passwords and TLS, against a Mosquitto that insists on both."""

import asyncio
import subprocess

import pytest

from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt import credentials
from starwatch.mqtt.connection import Connection
from starwatch_drivers.common.tasks import first_to_end
from starwatch_drivers.errors import InputError
from tests.support.daemon import FAST, all_still, poses, resting
from tests.support.mosquitto import DaemonProcess, Mosquitto
from tests.support.programs import free_port, need, wait_for

PASSWORD = "c0rrect hörse"


def certificate(folder, name, signer=None):
    command = [
        need("openssl"),
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
    ]
    command += ["-keyout", f"{name}.key", "-out", f"{name}.pem", "-subj", f"/CN={name}", "-days", "2"]
    if signer:
        command += [
            "-CA",
            f"{signer}.pem",
            "-CAkey",
            f"{signer}.key",
            "-addext",
            "subjectAltName=IP:127.0.0.1",
        ]
        command += ["-addext", "basicConstraints=CA:FALSE"]
    else:
        command += ["-addext", "keyUsage=critical,keyCertSign"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """The broker, its folder, and the settings that its guarded port accepts."""
    folder, port = tmp_path_factory.mktemp("guarded"), free_port()
    for name, signer in [("ca", None), ("stranger", None), ("server", "ca"), ("client", "ca")]:
        certificate(folder, name, signer)
    subprocess.run(
        [need("mosquitto_passwd", "mosquitto"), "-c", "-b", folder / "users", "gate", PASSWORD], check=True
    )
    (folder / "mqtt-password").write_text(PASSWORD + "\r\n", encoding="utf-8-sig")
    extra = (
        f"listener {port} 127.0.0.1\nallow_anonymous false\npassword_file {folder}/users\n"
        f"cafile {folder}/ca.pem\ncertfile {folder}/server.pem\nkeyfile {folder}/server.key\n"
        "require_certificate true"
    )
    files = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}
    with Mosquitto(folder, extra) as broker:
        yield (
            broker,
            folder,
            {"port": port, "username": "gate"} | {k: str(folder / v) for k, v in files.items()},
        )


def config_with(settings, folder):
    keys = "".join(f"{key} = {value!r}\n" for key, value in settings.items())
    path = folder / "starwatch.toml"
    path.write_text(f"{FAST}[mqtt]\ncommands = true\n{keys}" + resting(folder / "rig.csv", poses("1")))
    return path


def test_a_wrong_password_is_told_once_and_the_right_one_is_never_shown(guarded, tmp_path):
    broker, folder, settings = guarded
    heard = broker.subscribe()
    secret = tmp_path / "mqtt-password"
    secret.write_text("wr0ng-one")
    with DaemonProcess(config_with(settings, tmp_path), {"CREDENTIALS_DIRECTORY": str(tmp_path)}) as daemon:
        wait_for(lambda: (tmp_path / "starwatch.log").read_text().count("refused the login"))
        assert "Trying again every 30 s" in daemon.log
        secret.write_bytes((folder / "mqtt-password").read_bytes())
        daemon.reload()
        heard.wait("starwatch/attitudes", all_still("1"))
        heard.wait("starwatch/status")
        heard.publish("starwatch/request/zero", {"id": 1})
        assert heard.wait("starwatch/response/zero")["ok"]
        assert daemon.stop() == 0
    assert daemon.log.count("refused") == 1
    shown = daemon.log + "".join(item.payload.decode() for item in heard.received)
    assert "c0rrect" not in shown
    assert "wr0ng" not in shown


async def first_fault(settings):
    """Why the first attempt to connect failed, or None."""
    faults, failed = [], asyncio.Event()
    connection = Connection(
        MqttSettings(**settings, timeout_s=30),
        identifier="test",
        on_fault=lambda fault: (faults.append(fault), failed.set()),
    )
    await first_to_end(connection.run(lambda client: asyncio.sleep(0)), failed.wait())
    return faults[0] if faults else None


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"password": "wrong"}, "refused the login"),
        ({"ca_file": "stranger.pem"}, "cannot trust the certificate"),
        ({"ca_file": None}, "cannot trust the certificate"),
        ({"host": "localhost"}, "Hostname mismatch"),
        ({"cert_file": None, "key_file": None}, "refused this client's certificate"),
        ({"cert_file": "stranger.pem", "key_file": "stranger.key"}, "refused this client's certificate"),
        ({"key_file": "stranger.key"}, "belong together"),
        ({"ca_file": "users"}, "holds no certificate"),
    ],
)
async def test_what_only_a_person_can_mend_is_named_and_retried_slowly(guarded, change, words):
    _, folder, settings = guarded
    change = {
        key: folder / value if value and key.endswith("_file") else value for key, value in change.items()
    }
    fault = await first_fault(settings | {"password": PASSWORD} | change)
    assert words in fault
    assert fault.endswith("Trying again every 30 s")


async def test_a_password_file_saved_on_windows_logs_in(guarded):
    _, folder, settings = guarded
    assert await first_fault(settings | {"password_file": folder / "mqtt-password"}) is None


async def test_mixing_up_the_plain_port_and_the_one_for_tls_is_named(guarded):
    broker, _, settings = guarded
    assert "set mqtt.tls = true" in await first_fault({"port": settings["port"]})
    assert "its port for TLS" in await first_fault(settings | {"port": broker.port})


@pytest.mark.parametrize("content", ["", "hunter2\nhunter3\n"])
def test_a_password_file_with_something_else_is_refused_unquoted(tmp_path, content):
    (tmp_path / "secret").write_text(content)
    with pytest.raises(InputError, match="on one line") as raised:
        credentials.password(MqttSettings(username="u", password_file=tmp_path / "secret"))
    assert "hunter" not in str(raised.value)
