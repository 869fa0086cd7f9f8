"""The newest snapshot and health message as Prometheus metrics, in base units."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from starwatch import __version__
from starwatch.estimation.states import STATE_NAMES
from starwatch.health import faults

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
RADIANS = math.pi / 180

Message = Mapping[str, Any]
Rows = Iterable[tuple[tuple[str, ...], float | None]]


@dataclass(frozen=True, slots=True)
class Figure:
    """A number in a message, and the metric that carries it. A name that ends in _total is a counter."""

    name: str
    path: str
    help: str
    scale: float = 1.0

    def read(self, entry: Message) -> float | None:
        value: Any = entry
        for key in self.path.split("."):
            if (value := value.get(key)) is None:
                return None
        return float(value) * self.scale


DAEMON = (
    Figure("uptime_seconds", "uptime_s", "Time since the daemon started."),
    Figure("solver_ticks_total", "solver.ticks", "Snapshots solved."),
    Figure("solver_skipped_ticks_total", "solver.skipped", "Ticks skipped because one overran."),
    Figure("solver_tick_seconds", "solver.tick_ms", "The time that a recent tick took.", 1e-3),
    Figure("solver_longest_tick_seconds", "solver.max_tick_ms", "The longest recent tick.", 1e-3),
    Figure("mqtt_connected", "mqtt.connected", "1 while the broker is connected."),
    Figure("mqtt_reconnects_total", "mqtt.reconnects", "Connections to the broker after the first."),
    Figure("mqtt_queued_messages", "mqtt.queued", "Messages waiting in memory."),
    Figure("mqtt_dropped_messages_total", "mqtt.dropped", "Messages that a full queue discarded."),
    Figure("mqtt_refused_messages_total", "mqtt.refused", "Incoming messages that were refused."),
    Figure("outbox_waiting_snapshots", "outbox.waiting", "Snapshots waiting for the backlog topic."),
    Figure("outbox_kept_snapshots_total", "outbox.kept", "Snapshots that were put in the outbox."),
    Figure("outbox_set_aside_snapshots", "outbox.set_aside", "Snapshots held that are too large to send."),
    Figure("outbox_dropped_snapshots_total", "outbox.dropped", "Snapshots that a full outbox discarded."),
    Figure("recorder_dropped_total", "recorder.dropped", "Ticks that the recorder could not write."),
)
SOURCE = (
    Figure("source_bad_frames_total", "bad_frames", "Frames that could not be decoded."),
    Figure("source_reconnects_total", "reconnects", "Times the source was opened again."),
    Figure("source_dropped_total", "dropped", "Input that the source's full queue discarded."),
)
SENSOR_LINK = (
    Figure("sensor_rate_hertz", "rate_hz", "The measured sample rate."),
    Figure("sensor_samples_total", "samples", "Samples received."),
    Figure("sensor_lost_samples_total", "lost", "Samples that the unit sent and that never arrived."),
    Figure("sensor_duplicate_samples_total", "duplicates", "Samples that arrived twice."),
    Figure("sensor_bad_samples_total", "bad_samples", "Samples that were NaN, zero or clipped."),
    Figure("sensor_battery_ratio", "battery_percent", "The battery's charge, from 0 to 1.", 0.01),
)
SENSOR_ESTIMATE = (
    Figure("sensor_age_seconds", "age_s", "The age of the attitude."),
    Figure("sensor_noise_radians", "noise_deg", "The RMS error expected from noise alone.", RADIANS),
    Figure("sensor_tilt_bound_radians", "accuracy_deg.tilt", "The 95% bound on tilt error.", RADIANS),
    Figure(
        "sensor_heading_bound_radians", "accuracy_deg.heading", "The 95% bound on heading error.", RADIANS
    ),
    Figure("sensor_field_strength", "field.strength", "The field's strength, in the magnetometer's unit."),
    Figure("sensor_field_dip_radians", "field.dip_deg", "The field's dip below the horizontal.", RADIANS),
)
ANGLE = (
    Figure(
        "angle_radians", "angle_deg", "The rotation between the two units of a configured angle.", RADIANS
    ),
    Figure("angle_bound_radians", "accuracy_deg", "The 95% bound on its error.", RADIANS),
)


def _family(name: str, text: str, labels: tuple[str, ...], rows: Rows) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"starwatch_{name}", text, labels=labels)
    for values, value in rows:
        if value is not None:
            family.add_metric(values, value)
    return family


def _labelled(figures: Iterable[Figure], label: str, entries: Mapping[str, Message]) -> Iterator[Metric]:
    for figure in figures:
        rows = (((name,), figure.read(entry)) for name, entry in entries.items())
        yield _family(figure.name, figure.help, (label,), rows)


def _of_health(health: Message) -> Iterator[Metric]:
    for figure in DAEMON:
        yield _family(figure.name, figure.help, (), [((), figure.read(health))])
    yield _family("faults", "Faults that /healthz lists.", (), [((), len(faults(health)))])
    up = (((name,), source["state"] == "streaming") for name, source in health["sources"].items())
    yield _family("source_up", "1 while the source is streaming.", ("source",), up)
    yield from _labelled(SOURCE, "source", health["sources"])
    links = {name: link for source in health["sources"].values() for name, link in source["sensors"].items()}
    yield from _labelled(SENSOR_LINK, "sensor", links)


def _of_snapshot(snapshot: Message) -> Iterator[Metric]:
    sensors = snapshot["sensors"].items()
    counts = Counter(entry["state"] for _, entry in sensors)
    totals = (((state,), counts[state]) for state in STATE_NAMES)
    states = (((name, state), entry["state"] == state) for name, entry in sensors for state in STATE_NAMES)
    flags = (((name, flag), 1) for name, entry in sensors for flag in entry["flags"])
    yield _family("snapshot_timestamp_seconds", "The newest snapshot's time.", (), [((), snapshot["t"])])
    yield _family(
        "flag", "1 for each flag of the snapshot.", ("flag",), (((f,), 1) for f in snapshot["flags"])
    )
    yield _family("sensors", "Sensors in each state.", ("state",), totals)
    yield _family("sensor_state", "1 for the state that the sensor is in.", ("sensor", "state"), states)
    yield _family("sensor_flag", "1 for each flag that the sensor has.", ("sensor", "flag"), flags)
    yield from _labelled(SENSOR_ESTIMATE, "sensor", snapshot["sensors"])
    angles = snapshot.get("angles", {})
    angle_flags = (((name, flag), 1) for name, entry in angles.items() for flag in entry["flags"])
    yield from _labelled(ANGLE, "angle", angles)
    yield _family(
        "angle_flag", "1 for each reason why the angle has no value.", ("angle", "flag"), angle_flags
    )


@dataclass(eq=False)
class _Messages(Collector):
    snapshot: Message | None
    health: Message | None
    turns: Mapping[str, int] | None

    def collect(self) -> Iterator[Metric]:
        yield _family("build_info", "The daemon's version.", ("version",), [((__version__,), 1)])
        if self.health:
            yield from _of_health(self.health)
        if self.snapshot:
            yield from _of_snapshot(self.snapshot)
        if self.snapshot and self.turns is not None:
            # Every unit starts at zero, or Prometheus would see no increase at its first turn.
            turns = (((name,), self.turns.get(name, 0)) for name in self.snapshot["sensors"])
            yield _family("sensor_turns_total", "Turned events.", ("sensor",), turns)


def render(snapshot: Message | None, health: Message | None, turns: Mapping[str, int] | None = None) -> bytes:
    """The body of /metrics. ``turns`` counts each unit's events, where they are switched on."""
    return generate_latest(_Messages(snapshot, health, turns))
