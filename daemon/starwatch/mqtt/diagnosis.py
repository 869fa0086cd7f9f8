"""Why there is no connection, and what to do about it, in plain words."""

import ssl
from collections.abc import Sequence
from dataclasses import dataclass

import aiomqtt
from paho.mqtt.client import WebsocketConnectionError

from starwatch.config.mqtt import MqttSettings
from starwatch.mqtt.client import HungUpError, SilenceError
from starwatch_drivers.errors import InputError

_REFUSED_LOGIN = ("Bad user name or password", "Not authorized")
TAKEN_OVER = "Session taken over"
UNREADABLE = ("Malformed packet", "Protocol error")
"""paho also gives these reasons by itself, for an answer that it cannot read."""
_CURES = {
    "Not authorized": "Allow it in the broker's access list (ACL)",
    "Quota exceeded": "Raise the broker's quota, or lower solver.rate_hz",
    "Message rate too high": "Raise the broker's limit, or lower solver.rate_hz",
}


@dataclass(frozen=True, slots=True)
class Diagnosis:
    fault: str
    needs_a_person: bool = False


def cure_for(reason: str) -> str:
    """``reason`` is the name of MQTT 5's code."""
    return _CURES.get(reason, "See the broker's log")


def broker_of(settings: MqttSettings) -> str:
    return f"the broker at {settings.host}:{settings.broker_port}"


def of_failed_attempt(error: Exception, settings: MqttSettings) -> Diagnosis:
    broker, cause = broker_of(settings), error.__context__
    if isinstance(error, InputError):
        return Diagnosis(str(error), needs_a_person=True)
    if isinstance(error, aiomqtt.MqttCodeError):
        if str(error.rc) in _REFUSED_LOGIN:
            return Diagnosis(f"{broker} refused the login. Check mqtt.username and the password", True)
        return Diagnosis(f"{broker} refused the connection: {error.rc}. See the broker's log")
    if isinstance(error, HungUpError) and error.stated and error.reason not in UNREADABLE:
        return Diagnosis(f"{broker} refused the connection: {error.stated}. See the broker's log")
    if isinstance(cause, WebsocketConnectionError):
        return Diagnosis(f"{broker} refused a WebSocket. Check mqtt.port, mqtt.websocket_path and mqtt.tls")
    if settings.uses_tls and (diagnosis := _of_tls(error, settings)):
        return diagnosis
    if isinstance(error, HungUpError):
        return Diagnosis(f"{broker} closed the connection at once. {_other_listeners(settings)}")
    if isinstance(error, SilenceError):
        return Diagnosis(f"{broker} does not answer. {_other_listeners(settings)}")
    reason = (cause.strerror if isinstance(cause, OSError) else None) or "no answer"
    return Diagnosis(f"cannot reach {broker}: {reason.lower()}. Start it, or check mqtt.host and mqtt.port")


def _of_tls(error: Exception, settings: MqttSettings) -> Diagnosis | None:
    broker, cause = broker_of(settings), error.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        reason = cause.verify_message.rstrip(".")
        fault = f"cannot trust the certificate of {broker}: {reason}. Check mqtt.ca_file and mqtt.host"
        return Diagnosis(fault, needs_a_person=True)
    is_alert = isinstance(cause, ssl.SSLError) and "ALERT" in str(cause.reason)
    if is_alert or isinstance(error, HungUpError):
        fault = f"{broker} refused this client's certificate, or wants one. Check mqtt.cert_file"
        if not (is_alert or settings.websocket):
            fault += ", or set mqtt.websocket = true if that port is for WebSockets"
        return Diagnosis(fault, needs_a_person=True)
    if isinstance(cause, ssl.SSLError | ConnectionResetError):
        return Diagnosis(f"TLS with {broker} failed. Check that mqtt.port is its port for TLS")
    return None


def _other_listeners(settings: MqttSettings) -> str:
    """From outside, a port that expects another protocol looks like a broker that is in trouble."""
    advice = ["Check it and the network"]
    if not settings.websocket:
        advice.append("If that port is for WebSockets, set mqtt.websocket = true")
    if not settings.uses_tls:
        advice.append("If it wants TLS, set mqtt.tls = true")
    return ". ".join(advice)


def is_silence(error: Exception) -> bool:
    is_overdue = isinstance(error, HungUpError) and error.reason == "Keep alive timeout"
    return is_overdue or isinstance(error, SilenceError)


def of_lost_connection(error: Exception, settings: MqttSettings) -> str:
    if is_silence(error):
        return (
            f"{broker_of(settings)} stopped answering. Check it and the network, and on a slow link raise "
            "mqtt.timeout_s"
        )
    given = f" ({error.stated})" if isinstance(error, HungUpError) and error.stated else ""
    return f"lost the connection to {broker_of(settings)}{given}. If this repeats, see the broker's log"


def of_hang_ups(errors: Sequence[HungUpError], settings: MqttSettings) -> str:
    """The broker's own reason, if any. It need not give one when another client connects under our id."""
    fault = f"{broker_of(settings)} keeps accepting the connection and then closing it"
    if explained := [error for error in errors if error.stated]:
        fault += f" ({explained[-1].stated})"
        if explained[-1].reason != TAKEN_OVER:
            return f"{fault}. {cure_for(explained[-1].reason)}"
    causes = []
    if settings.client_id:
        causes.append(f"the client_id {settings.client_id}")
    if settings.username or settings.cert_file:
        causes.append("the login, on a broker that makes it the client_id (use_username_as_clientid)")
    if not causes:
        return f"{fault}. See the broker's log"
    return f"{fault}. Probably another client shares {', or '.join(causes)}. Give each its own"
