"""The password and the certificates. They are read afresh for each connection, so renewals take effect."""

import os
import ssl
from pathlib import Path

from starwatch.config.mqtt import MqttSettings
from starwatch_drivers.common.text_files import read_text
from starwatch_drivers.errors import InputError

SYSTEMD_CREDENTIAL = "mqtt-password"
MAX_PASSWORD_BYTES = 65535  # MQTT's own limit


def password(settings: MqttSettings) -> str | None:
    """From the environment or the config, else from ``password_file``, else from systemd's credential."""
    if settings.password is not None:
        return _sendable(settings.password.get_secret_value(), "mqtt.password")
    path = settings.password_file or _systemd_credential()
    if path is None:
        return None
    if not settings.username:
        raise InputError(
            f"{path} holds a password, which MQTT sends only with a user name; add mqtt.username"
        )
    _check_readable(path, "password_file")
    text = read_text(path, 2 * MAX_PASSWORD_BYTES).rstrip("\n")
    if not text or "\n" in text:
        raise InputError(f"mqtt.password_file: {path} should hold the password on one line, and nothing else")
    return _sendable(text, "mqtt.password_file")


def tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    """A context that verifies the broker's certificate and name, or None without TLS."""
    if not settings.uses_tls:
        return None
    for key in ("ca_file", "cert_file", "key_file"):
        if path := getattr(settings, key):
            _check_readable(path, key)  # OpenSSL does not say which file it could not open
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError:
        raise InputError(
            f"mqtt.ca_file: {settings.ca_file} holds no certificate; give the authority's, in PEM format"
        ) from None
    if settings.cert_file:
        try:
            # Without a password, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError:
            raise InputError(
                f"mqtt.cert_file: {settings.cert_file} and its key do not load. Both must be in PEM format "
                "and belong together, and the key (key_file) must have no passphrase"
            ) from None
    return context


def _systemd_credential() -> Path | None:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    path = Path(folder, SYSTEMD_CREDENTIAL) if folder else None
    return path if path and path.exists() else None


def _check_readable(path: Path, key: str) -> None:
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(
            f"mqtt.{key}: cannot read {path}: {error.strerror}. Check the path and its permissions"
        ) from None


def _sendable(text: str, key: str) -> str:
    try:
        if len(text.encode()) <= MAX_PASSWORD_BYTES:
            return text
    except UnicodeError:
        pass
    raise InputError(f"{key}: a password is UTF-8 text of at most {MAX_PASSWORD_BYTES} bytes; check it")
