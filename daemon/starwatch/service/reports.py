"""The content of ``info``, the sources' part of ``health``, and systemd's status line."""

import json
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from starwatch import __version__
from starwatch.config.root import Config
from starwatch.estimation.states import STATE_NAMES
from starwatch.health import faults
from starwatch.pipeline.snapshot import SCHEMA, Snapshot, encode
from starwatch.service.inbound.commands import NAMES
from starwatch_drivers.samples import SourceHealth

CONVENTIONS = {
    "quaternion": "hamilton",
    "order": "wxyz",
    "rotation": "sensor_to_world",
    "enu": "x east, y north, z up; north is magnetic unless declination_deg is set",
    "gravity": "an accelerometer at rest reads +1 g upwards",
}


def info(config: Config, *, run: str, started: float, calibrated: Collection[str]) -> dict[str, Any]:
    """What a subscriber needs in order to read the attitudes. It holds no path, address or login."""
    references = {
        name: dict(zip("wxyz", sensor.reference.unit(), strict=True))
        for name, sensor in config.sensors.items()
        if sensor.reference
    }
    return {
        "schema": SCHEMA,
        "version": __version__,
        "run": run,
        "started": round(started, 3),
        "conventions": CONVENTIONS,
        "frame": "reference" if references else "enu",
        "references": references,
        "declination_deg": config.field.declination_deg,
        "rate_hz": config.solver.rate_hz,
        "window": config.window.model_dump(),
        "calibrated": sorted(calibrated),
        "commands": list(NAMES) if config.mqtt.commands else [],
        "means": config.mqtt.means,
        "turn_deg": config.events.turn_deg if config.events else None,
    }


def source_health(driver: str, source: SourceHealth, counts: Mapping[str, tuple[int, int]]) -> dict[str, Any]:
    """``counts`` holds each sensor's valid and bad samples, as the pipeline saw them."""
    return {
        "driver": driver,
        "state": source.state,
        "fault": source.fault,
        "bad_frames": source.bad_frames,
        "reconnects": source.reconnects,
        "dropped": source.dropped,
        "details": dict(source.details),
        "sensors": {
            name: {
                "rate_hz": None if sensor.rate_hz is None else round(sensor.rate_hz, 2),
                "samples": sensor.samples,
                "lost": sensor.lost,
                "duplicates": sensor.duplicates,
                "battery_percent": sensor.battery_percent,
                "bad_samples": counts.get(name, (0, 0))[1],
            }
            for name, sensor in source.sensors.items()
        },
    }


def encoded(health: dict[str, Any]) -> tuple[dict[str, Any], bytes]:
    """The message with nothing in it that JSON cannot hold, and its payload."""
    try:
        return health, encode(health)
    except TypeError:  # a fault quotes a path that is not UTF-8
        payload = json.dumps(health, ensure_ascii=False).encode(errors="replace")
        return json.loads(payload), payload


def status_line(newest: Snapshot | None, health: Mapping[str, Any]) -> str:
    """Such as "8 still, 1 moving", and then the first fault."""
    states = Counter(newest.state.tolist() if newest else ())
    line = ", ".join(f"{states[state]} {STATE_NAMES[state]}" for state in sorted(states)) or "no sensor yet"
    return "; ".join([line, *faults(health)[:1]])
