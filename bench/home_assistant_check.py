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

        def rendered(template, topic):
            template.hass = hass
            return template.async_render_with_possible_json_value(retained[topic], "ERROR")

        for topic, payload in retained.items():
            if not topic.startswith("homeassistant/"):
                continue
            if not discovery.TOPIC_MATCHER.fullmatch(topic.removeprefix("homeassistant/")):
                sys.exit(f"Home Assistant would ignore {topic!r}")
            given = json.loads(payload)
            discovery.MQTT_ORIGIN_INFO_SCHEMA(given.pop("origin"))
            config = sensor.DISCOVERY_SCHEMA(given)
            checks = [(each["value_template"], each["topic"]) for each in config.get("availability", ())]
            checks = checks or [(config["availability_template"], config["availability_topic"])]
            entities.append(
                {
                    "device": config["device"]["name"],
                    "name": config["name"],
                    "value": rendered(config["value_template"], config["state_topic"]),
                    "available": all(rendered(*check) == "online" for check in checks),
                    "ignored": sorted(given.keys() - config.keys()),
                }
            )
        await hass.async_stop(force=True)
    json.dump(entities, sys.stdout)


asyncio.run(main())
