"""The whole config."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from starwatch.config.estimator import EstimatorConfig, sign_facts
from starwatch.config.http import HttpSettings
from starwatch.config.mqtt import HubSettings, MqttSettings, OutboxSettings
from starwatch.config.record import RecordSettings
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.common.config_table import ConfigPath
from starwatch_drivers.common.source_table import SourceSettings, check_sources
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.live.registry import DRIVERS

SOURCE_TABLES = (*(driver.table for driver in DRIVERS.values()), HubSettings)
"""Those of the registry, and that of the one driver which needs the daemon's broker."""

if TYPE_CHECKING:
    AnySource = SourceSettings
else:
    AnySource = Annotated[reduce(or_, SOURCE_TABLES), Field(discriminator="driver")]


def _distinct(sources: tuple[AnySource, ...]) -> tuple[AnySource, ...]:
    check_sources(sources)
    return sources


def _with_sign_facts(sources: tuple[AnySource, ...], info: ValidationInfo) -> tuple[AnySource, ...]:
    if not info.data.keys() >= {"field", "sensors"}:  # one has a mistake, which is reported
        return sources
    facts = sign_facts(info.data["field"], info.data["sensors"])
    return tuple(one.knowing(facts) if isinstance(one, CodecSettings) else one for one in sources)


class Config(EstimatorConfig):
    """Everything that the daemon is told."""

    state_dir: ConfigPath | None = None
    """For the outbox, the saved zero and learned links. By default systemd's folder, else the user's."""
    mqtt: MqttSettings = MqttSettings()
    outbox: OutboxSettings = OutboxSettings()
    sources: Annotated[tuple[AnySource, ...], AfterValidator(_distinct), AfterValidator(_with_sign_facts)] = (
        Field((), max_length=MAX_SENSORS)
    )
    record: RecordSettings | None = None
    http: HttpSettings | None = None

    @model_validator(mode="after")
    def _has_distinct_ports(self) -> Self:
        if self.http and self.mqtt.embedded and self.http.port == self.mqtt.broker_port != 0:
            raise ValueError("http.port and mqtt.port are the same; give each server its own")
        return self
