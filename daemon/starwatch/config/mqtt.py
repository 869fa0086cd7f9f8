"""The tables of the config that concern the broker."""

import re
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    SecretStr,
    StringConstraints,
    ValidationInfo,
    field_validator,
    model_validator,
)

from starwatch_drivers.codecs import check_protocol
from starwatch_drivers.common.config_table import ConfigPath, Settings
from starwatch_drivers.transports.network_settings import MessageSettings

PLAIN_PORT = 1883
TLS_PORT = 8883
MEANS = "means"

Text = Annotated[str, StringConstraints(min_length=1, max_length=1024)]


def _valid_host(host: str) -> str:
    # The value is never quoted, since a URL may hold a password.
    problem = (
        "give only the broker's name or address here; port, tls, websocket and username are keys of their own"
    )
    if re.search(r"[/@\s\0]", host) or host.count(":") == 1:
        raise ValueError(problem)
    try:
        host.encode("idna")
    except UnicodeError:
        raise ValueError("this is not a host name; check its dots and its length") from None
    return host.strip("[]")


def _valid_prefix(prefix: str) -> str:
    prefix = prefix.rstrip("/")
    if not prefix or prefix[0] == "$" or {"+", "#"} & set(prefix) or not prefix.isprintable():
        raise ValueError('a prefix is a topic such as "lab/rig1": no +, # or control character, no leading $')
    return prefix


def _valid_filter(topic: str) -> str:
    levels = topic.split("/")
    misplaced = any(len(level) > 1 and {"+", "#"} & set(level) for level in levels) or "#" in levels[:-1]
    if misplaced or not topic.isprintable():
        raise ValueError('+ stands for one whole level and # for the last ones, as in "lab/+/means"')
    return topic


class MqttSettings(Settings):
    """The broker, and what is published there."""

    host: Annotated[Text, AfterValidator(_valid_host)] = "127.0.0.1"
    port: int | None = Field(None, ge=0, le=65535)
    """1883, or 8883 with TLS. For the embedded broker, 0 takes any free port."""
    prefix: Annotated[Text, AfterValidator(_valid_prefix)] = "starwatch"
    """What every topic starts with. Each daemon on a broker needs its own."""
    embedded: bool = False
    """Run a broker inside the daemon, on loopback."""
    client_id: Text | None = None
    """For brokers that insist on one. By default it is new in each run."""
    timeout_s: float = Field(3.0, ge=0.5, le=300)
    """How long the broker may be silent before the connection is given up."""
    version: Literal["auto", "5", 5, "3.1.1"] = "auto"
    """Of MQTT. By default 5, or 3.1.1 if the broker knows no better."""
    websocket: bool = False
    """Speak MQTT over a WebSocket, for a port that expects it."""
    websocket_path: Annotated[str, StringConstraints(pattern=r"^/[!-~]*$", max_length=4096)] = "/mqtt"
    """The path in the WebSocket's address."""

    username: Text | None = None
    password: SecretStr | None = None
    """Better given by password_file, STARWATCH_MQTT__PASSWORD or the systemd credential mqtt-password."""
    password_file: ConfigPath | None = None
    """A file that holds only the password. It is read on each attempt to connect."""
    tls: bool | None = None
    """Encrypt, and verify the broker. It is on by default if ca_file or cert_file is set."""
    ca_file: ConfigPath | None = None
    """The authority that signed the broker's certificate, in PEM. By default, the system's."""
    cert_file: ConfigPath | None = None
    """This client's certificate, in PEM."""
    key_file: ConfigPath | None = None
    """Its key, without a passphrase, if cert_file does not hold it."""

    commands: bool = False
    """Obey zero, unzero, relearn and forget on request/<name>."""
    means: bool = False
    """Publish the window statistics of this daemon's own units, for other gateways or a hub."""
    home_assistant: bool = False
    """Announce the units and the angles to Home Assistant, under homeassistant/."""
    sensor_interval_s: float = Field(1.0, gt=0, le=86400)
    """How often sensors/<id> is published while the sensor's state stays the same.

    Unless this is set, it grows by a second for each 256 sensors.
    """
    health_interval_s: float = Field(1.0, ge=0.1, le=86400)
    """How often health is published."""

    @property
    def uses_tls(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @property
    def broker_port(self) -> int:
        """``port``, or its default."""
        return (TLS_PORT if self.uses_tls else PLAIN_PORT) if self.port is None else self.port

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.password is not None or self.password_file) and not self.username:
            raise ValueError("MQTT sends a password only with a user name; add username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file is of no use without its certificate; add cert_file")
        if self.tls is False and self.uses_tls:
            raise ValueError("tls = false contradicts ca_file and cert_file; remove one or the other")
        if self.embedded and (self.uses_tls or self.username or self.host not in ("127.0.0.1", "localhost")):
            raise ValueError(
                "the embedded broker is for this machine only and has no passwords or TLS; "
                "remove host, username and the TLS keys, or set embedded = false and run Mosquitto"
            )
        if self.embedded and (self.websocket or str(self.version) == "5"):
            raise ValueError("the embedded broker speaks only plain MQTT 3.1.1; remove websocket and version")
        if self.websocket_path != "/mqtt" and not self.websocket:
            raise ValueError("websocket_path is of no use without a WebSocket; add websocket = true")
        if self.port == 0 and not self.embedded:
            raise ValueError("port = 0 is only for the embedded broker; give the broker's port")
        return self


class OutboxSettings(Settings):
    """Where snapshots wait while the broker is away."""

    max_mb: float = Field(256.0, ge=0.1, le=1e6)
    """The most that it may take on disk, in millions of bytes. Beyond that the oldest are dropped."""


class HubSettings(MessageSettings):
    """What others publish on the same broker: gateways' means or, with a protocol, units' samples."""

    driver: Literal["mqtt"]
    protocol: str = MEANS
    """Such as json or sensor-logger. By default it hears other gateways."""
    topic: Annotated[Text, AfterValidator(_valid_filter)]
    """A gateway's <prefix>/means, or a unit's topic. With + or #, those of many."""
    prefix: str = Field("", max_length=64)
    """Put before each id from a gateway. In it, {gateway} stands for the gateway's own topic prefix."""
    name: Text | None = None
    """What health and the log call this source. By default, its topic."""
    one_unit: bool = False
    """json: all its topics are one unit, named by sensor. What the wildcards match is a message's key."""

    @property
    def hears_gateways(self) -> bool:
        return self.protocol == MEANS

    @field_validator("protocol")
    @classmethod
    def _is_known(cls, protocol: str) -> str:
        if protocol != MEANS:
            check_protocol(protocol)
        return protocol

    @field_validator("topic")
    @classmethod
    def _can_be_a_gateways(cls, topic: str, info: ValidationInfo) -> str:
        if info.data.get("protocol") == MEANS and topic.split("/")[-1] not in (MEANS, "+", "#"):
            raise ValueError(
                f'gateways publish on <prefix>/means; write "{topic.rstrip("/")}/means", '
                "or give the protocol of a unit that publishes there"
            )
        return topic

    @model_validator(mode="after")
    def _has_only_its_own_keys(self) -> Self:
        if self.prefix and not self.hears_gateways:
            raise ValueError("prefix is only for gateways; remove it or protocol")
        if self.one_unit and self.protocol != "json":
            raise ValueError('one_unit is only for protocol = "json"; remove it or change protocol')
        if self.one_unit and not (self.sensor or self.name):
            raise ValueError('one_unit needs a name for the unit; add one, as in sensor = "van"')
        for key in (
            ("sensor", "rate_hz", "mag_scale", "max_senders", "options") if self.hears_gateways else ()
        ):
            if getattr(self, key) != HubSettings.model_fields[key].get_default(call_default_factory=True):
                raise ValueError(f"{key} is only for units that publish their samples; add protocol")
        return self

    def describe(self) -> str:
        return (
            f"the gateways on {self.topic}" if self.hears_gateways else f"mqtt {self.topic}, {self.protocol}"
        )

    def claims(self) -> dict[str, str]:
        return {"topic": self.topic}
