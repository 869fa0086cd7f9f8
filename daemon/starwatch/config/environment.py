"""Overrides of the config from variables such as ``STARWATCH_MQTT__PASSWORD``."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from starwatch.config.places import Place
from starwatch_drivers.errors import InputError

PREFIX = "STARWATCH_"
_SECRETS = ("password", "username")


def apply_overrides(
    document: dict[str, Any], environment: Mapping[str, str], top_keys: Collection[str]
) -> dict[Place, str]:
    """Write the variables into ``document``. Returns the variable behind each place that changed.

    A variable that names none of ``top_keys`` is meant for something else, and an empty one counts as unset.
    """
    origins = {}
    for name, text in sorted(environment.items()):
        keys = name[len(PREFIX) :].split("__")
        if name.upper().startswith(PREFIX) and keys[0].lower() in top_keys and text:
            origins[_assign(document, keys, text, name)] = name
    return origins


def _assign(document: dict[str, Any], keys: list[str], text: str, variable: str) -> Place:
    node: Any = document
    place: Place = ()
    for key in keys[:-1]:
        step = _step(node, key, place, variable)
        node = node.setdefault(step, {}) if isinstance(node, dict) else node[step]
        place += (step,)
    step = _step(node, keys[-1], place, variable)
    node[step] = text if step in _SECRETS else _parsed(text)
    return (*place, step)


def _step(node: object, key: str, place: Place, variable: str) -> str | int:
    if isinstance(node, dict):
        # Sensor ids keep their case; every other key is in lower case.
        return key if place == ("sensors",) else key.lower()
    if isinstance(node, list) and key.isdecimal() and int(key) < len(node):
        return int(key)
    raise InputError(f"{variable}: the config has nothing at {key}; lists count from 0. Mend or unset it")


def _parsed(text: str) -> object:
    """A list or a table is given as JSON. Anything else stays text, which the models convert."""
    try:
        return json.loads(text) if text[0] in "[{" else text
    except (ValueError, RecursionError):
        return text
