"""The ``[[sources]]`` tables of sources that units send to over the network."""

import re
from ipaddress import ip_address
from typing import Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.common.config_table import SensorId
from starwatch_drivers.common.source_table import SourceSettings
from starwatch_drivers.limits import MAX_ID_LENGTH, MAX_SENSORS

LEAST_TOKEN_LENGTH = 8


class MessageSettings(CodecSettings, SourceSettings):
    """What the http, udp and mqtt sources have in common."""

    name: str | None = Field(None, min_length=1, max_length=MAX_ID_LENGTH)
    """Its name in the log and in health."""
    sensor: SensorId | None = None
    """The id, for messages that carry none. By default the sender's address."""
    max_senders: int = Field(256, ge=1, le=MAX_SENSORS)
    """How many senders are heard at a time, and how many ids they may name in all."""

    def max_units(self) -> int:
        return 2 * self.max_senders + 1  # the source says which ids are too many, and which give way

    @model_validator(mode="after")
    def _only_listens(self) -> Self:
        if self.configure:
            raise ValueError("this source only listens, and sends no commands; remove configure")
        return self


class ListenerSettings(MessageSettings):
    host: str = Field("127.0.0.1", min_length=1, max_length=255)
    """The address to listen on. With "0.0.0.0", everyone on the network can send."""
    port: int = Field(ge=0, le=65535)
    """0 takes any free port, which health then shows."""

    @field_validator("host")
    @classmethod
    def _is_a_host(cls, host: str) -> str:
        host = host.strip("[]")
        if not re.fullmatch(r"[\w.:%-]+", host, re.ASCII) or host.count(":") == 1:
            raise ValueError('should be only an address of this machine, such as "127.0.0.1" or "0.0.0.0"')
        return host

    @property
    def is_loopback(self) -> bool:
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    @property
    def place(self) -> str:
        return f"{self.driver} {f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    def describe(self) -> str:
        return f"{self.place}, {self.protocol}"

    def claims(self) -> dict[str, str]:
        return {"address": self.place} if self.port else {}


class UdpSettings(ListenerSettings):
    """Datagrams, in any protocol. Each sender has its own decoder."""

    driver: Literal["udp"] = "udp"


class PostSettings(ListenerSettings):
    """HTTP POSTs to /<token>."""

    driver: Literal["http"] = "http"
    protocol: str = "json"
    token: SecretStr | None = None
    """The path that senders must know. It is required unless host is loopback."""

    @field_validator("token")
    @classmethod
    def _fits_in_an_address(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and not re.fullmatch(
            r"[\w~-][\w.~-]{0,255}", token.get_secret_value(), re.ASCII
        ):
            raise ValueError("should be up to 256 letters, digits, - and _, since it is part of an address")
        return token

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if (
            not self.is_loopback
            and len(self.token.get_secret_value() if self.token else "") < LEAST_TOKEN_LENGTH
        ):
            raise ValueError(
                f"others on the network can reach this host, so it needs a token of at least "
                f"{LEAST_TOKEN_LENGTH} characters; openssl rand -hex 12 makes one"
            )
        return self

    def describe(self) -> str:
        return super().describe() + (", behind a token" if self.token else "")
