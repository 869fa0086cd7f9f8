"""The whole config."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from starwatch.config.estimator import EstimatorConfig
from starwatch.config.http import HttpSettings
from starwatch.config.mqtt import HubSettings, MqttSettings, OutboxSettings
from starwatch.config.record import RecordSettings
from starwatch_drivers.common.config_table import ConfigPath
from starwatch_drivers.formats.read_settings import ReplaySettings
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.transports.device_settings import BleSettings, SerialSettings, check_sources

SourceSettings = Annotated[
    SerialSettings | BleSettings | ReplaySettings | HubSettings, Field(discriminator="driver")
]


def _distinct(sources: tuple[SourceSettings, ...]) -> tuple[SourceSettings, ...]:
    check_sources(sources)
    topics = [source.topic for source in sources if isinstance(source, HubSettings)]
    if len(set(topics)) < len(topics):
        raise ValueError("two sources have the same topic; remove one")
    return sources


class Config(EstimatorConfig):
    """Everything that the daemon is told."""

    state_dir: ConfigPath | None = None
    """For the outbox, the saved zero and learned links. By default systemd's folder, else the user's."""
    mqtt: MqttSettings = MqttSettings()
    outbox: OutboxSettings = OutboxSettings()
    sources: Annotated[tuple[SourceSettings, ...], AfterValidator(_distinct)] = Field(
        (), max_length=MAX_SENSORS
    )
    record: RecordSettings | None = None
    http: HttpSettings | None = None

    @model_validator(mode="after")
    def _has_distinct_ports(self) -> Self:
        if self.http and self.mqtt.embedded and self.http.port == self.mqtt.broker_port != 0:
            raise ValueError("http.port and mqtt.port are the same; give each server its own")
        return self
