"""Run by ``bench.home_assistant`` in Home Assistant's own environment, where starwatch is not installed.

It reads every retained message as {topic: payload} from standard input, and prints each entity's value.
"""

import asyncio
import json
import sys
import tempfile

import homeassistant.bootstrap  # noqa: F401  (its other modules import each other in a loop without this)
from homeassistant.components.mqtt import discovery, sensor
from homeassistant.core import HomeAssistant


async def main() -> None:
    retained, entities = json.load(sys.stdin), []
    with tempfile.TemporaryDirectory() as folder:
        hass = HomeAssistant(folder)

        def rendered(config, template_key, topic_key):
            template = config[template_key]
            template.hass = hass
            return template.async_render_with_possible_json_value(retained[config[topic_key]], "ERROR")

        for topic, payload in retained.items():
            if not topic.startswith("homeassistant/"):
                continue
            if not discovery.TOPIC_MATCHER.fullmatch(topic.removeprefix("homeassistant/")):
                sys.exit(f"Home Assistant would ignore {topic!r}")
            given = json.loads(payload)
            discovery.MQTT_ORIGIN_INFO_SCHEMA(given.pop("origin"))
            config = sensor.DISCOVERY_SCHEMA(given)
            entities.append(
                {
                    "device": config["device"]["name"],
                    "name": config["name"],
                    "value": rendered(config, "value_template", "state_topic"),
                    "available": rendered(config, "availability_template", "availability_topic")
                    == config["payload_available"],
                    "ignored": sorted(given.keys() - config.keys()),
                }
            )
        await hass.async_stop(force=True)
    json.dump(entities, sys.stdout)


asyncio.run(main())
