"""The list of outputs."""

from starwatch.config.root import Config
from starwatch.service.inbound.hub import Hub
from starwatch.service.outlets.outlet import Outlet
from starwatch.service.outlets.to_broker import MainTopics, MeansTopic, PerSensorTopics
from starwatch.service.outlets.to_dashboards import EventsTopic, PerAngleTopics
from starwatch.service.outlets.to_home_assistant import ToHomeAssistant
from starwatch.service.outlets.to_log import ToLog
from starwatch.service.outlets.to_page import ToPage
from starwatch.service.outlets.to_recorder import ToRecorder
from starwatch.service.publish.publisher import Publisher


def outlets_of(config: Config, publisher: Publisher, hub: Hub) -> list[Outlet]:
    """Those that the config asks for. They are told things in this order, so ``attitudes`` goes first."""
    outlets = [
        MainTopics(publisher),
        PerSensorTopics(publisher, config.mqtt),
        EventsTopic(publisher),
        PerAngleTopics(publisher, config.mqtt.sensor_interval_s) if config.mqtt.home_assistant else None,
        ToHomeAssistant(publisher) if config.mqtt.home_assistant else None,
        MeansTopic(publisher, hub) if config.mqtt.means else None,
        ToPage(config.http) if config.http else None,
        ToRecorder(config.record) if config.record else None,
        ToLog(),
    ]
    return [outlet for outlet in outlets if outlet]
