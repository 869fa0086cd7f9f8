"""Home Assistant's discovery messages: a device for each unit, and one for the daemon with the angles.

Each entity has a topic of its own, which every version of Home Assistant understands. No id or name ever
stands in a template, where it could be read as code.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from starwatch import __version__
from starwatch.mqtt.topics import Topics
from starwatch.pipeline.snapshot import encode
from starwatch_drivers.common.wording import printable

DISCOVERY_PREFIX = "homeassistant"
STATUS_TOPIC = f"{DISCOVERY_PREFIX}/status"
"""Where Home Assistant says ``online`` each time it starts."""
MAX_MESSAGE_BYTES = 1 << 16

DAEMON_IS_ONLINE = "{{ value_json.state }}"
UNIT_IS_ONLINE = "{{ 'online' if value_json is defined and value_json.state != 'offline' else 'offline' }}"

DEGREES = {
    "unit_of_measurement": "°",
    "state_class": "measurement",
    "suggested_display_precision": 1,
    "icon": "mdi:angle-acute",
}
DIAGNOSTIC = {"entity_category": "diagnostic"}
BOUND = DEGREES | DIAGNOSTIC | {"icon": "mdi:plus-minus"}


@dataclass(frozen=True, slots=True)
class Entity:
    key: str
    name: str
    value: str
    """A Jinja expression. None shows as unknown."""
    options: Mapping[str, Any] = field(default_factory=dict)
    needs_unit: bool = True
    """Whether it is unavailable while its unit is offline."""


def _while_online(group: str, key: str) -> str:
    """An offline unit's last attitude is not shown as a present one. Rounding spares the database noise."""
    is_known = f"value_json.{group} and value_json.state != 'offline'"
    return f"value_json.{group}.{key} | round(2) if {is_known} else None"


def _of_angle(key: str) -> str:
    return f"value_json.{key} | round(2) if value_json.q else None"


OF_UNIT = (
    Entity("state", "State", "value_json.state", {"icon": "mdi:motion-sensor"}, needs_unit=False),
    Entity("roll", "Roll", _while_online("euler_deg", "roll"), DEGREES),
    Entity("pitch", "Pitch", _while_online("euler_deg", "pitch"), DEGREES),
    Entity("yaw", "Yaw", _while_online("euler_deg", "yaw"), DEGREES),
    Entity("tilt_bound", "Tilt bound", _while_online("accuracy_deg", "tilt"), BOUND),
    Entity("heading_bound", "Heading bound", _while_online("accuracy_deg", "heading"), BOUND),
    Entity(
        "battery",
        "Battery",
        "value_json.battery_percent",
        DIAGNOSTIC | {"device_class": "battery", "unit_of_measurement": "%", "state_class": "measurement"},
    ),
)
OF_ANGLE = (
    Entity("angle", "", _of_angle("angle_deg"), DEGREES, needs_unit=False),
    Entity("bound", " bound", _of_angle("accuracy_deg"), BOUND, needs_unit=False),
)
"""Their names follow the angle's own."""


def slug(text: str) -> str:
    """Any text in the letters that a discovery topic allows. No two texts get the same, and none has a _."""
    return re.sub("[^A-Za-z0-9]", lambda match: "-" + match[0].encode(errors="surrogatepass").hex("-"), text)


class Entities:
    """Each method gives the retained messages, by topic, that announce one thing."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._node = f"starwatch_{slug(topics.prefix)}"
        self.every_topic = f"{DISCOVERY_PREFIX}/sensor/{self._node}/+/config"
        """A filter for this daemon's discovery topics, and no other's."""

    def of_unit(self, sensor: str) -> dict[str, bytes]:
        unit = f"unit_{slug(sensor)}"
        device = self._device(f"{self._node}_{unit}", f"{self._topics.prefix} {sensor}", "Unit")
        return dict(
            self._message(f"{unit}_{entity.key}", entity.name, entity, self._topics.sensor(sensor), device)
            for entity in OF_UNIT
        )

    def of_angle(self, name: str) -> dict[str, bytes]:
        device = self._device(self._node, self._topics.prefix, "Gateway")
        state_topic = self._topics.angle(name)
        return dict(
            self._message(f"angle_{slug(name)}_{entity.key}", name + entity.name, entity, state_topic, device)
            for entity in OF_ANGLE
        )

    def is_of_angle(self, topic: str) -> bool:
        return topic.startswith(f"{DISCOVERY_PREFIX}/sensor/{self._node}/angle_")

    def _availability(self, entity: Entity, state_topic: str) -> dict[str, Any]:
        if not entity.needs_unit:
            return {"availability_topic": self._topics.status, "availability_template": DAEMON_IS_ONLINE}
        return {
            "availability": [
                {"topic": self._topics.status, "value_template": DAEMON_IS_ONLINE},
                {"topic": state_topic, "value_template": UNIT_IS_ONLINE},
            ],
            "availability_mode": "all",
        }

    def _device(self, identifier: str, name: str, model: str) -> dict[str, Any]:
        return {"identifiers": [identifier], "name": printable(name), "model": model}

    def _message(
        self, object_id: str, name: str, entity: Entity, state_topic: str, device: Mapping[str, Any]
    ) -> tuple[str, bytes]:
        config = {
            "name": printable(name),
            "unique_id": f"{self._node}_{object_id}",
            "state_topic": state_topic,
            "value_template": "{{ " + entity.value + " }}",
            **self._availability(entity, state_topic),
            "device": device,
            "origin": {"name": "starwatch", "sw_version": __version__},
            **entity.options,
        }
        return f"{DISCOVERY_PREFIX}/sensor/{self._node}/{object_id}/config", encode(config)
