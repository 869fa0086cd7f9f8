"""What a config would do, for ``starwatch check``. It never shows a password."""

from collections.abc import Collection, Iterable, Iterator

from starwatch.config.mqtt import MqttSettings
from starwatch.config.root import Config
from starwatch.service.host.state_folder import state_path
from starwatch_drivers.common.wording import abridged, printable

MAX_LISTED = 12


def summary(config: Config, calibrated: Collection[str]) -> str:
    return "\n".join(f"  {label:<12}{printable(text)}" for label, text in _rows(config, calibrated))


def _rows(config: Config, calibrated: Collection[str]) -> Iterator[tuple[str, str]]:
    yield from (("source", source.describe()) for source in config.sources)
    references = [name for name, sensor in config.sensors.items() if sensor.reference]
    yield "frame", f"that of the references: {_listed(references)}" if references else "east, north, up"
    yield "solver", f"{config.solver.rate_hz:g} Hz, on windows of up to {config.window.length_s:g} s"
    if config.calibration:
        yield "calibrated", _listed(calibrated) or "no sensor"
    if config.links:
        yield "links", _listed(f"{link.a} to {link.b}" for link in config.links)
    yield from (("rigid", _listed(body.sensors)) for body in config.rigid)
    if config.angles:
        yield "angles", _listed(f"{angle.name} ({angle.a} to {angle.b})" for angle in config.angles)
    if config.events:
        yield "events", f"for turns of over {config.events.turn_deg:g}°"
    yield "broker", _broker(config.mqtt)
    extras = [name for name in ("commands", "means", "home_assistant") if getattr(config.mqtt, name)]
    yield "topics", f"{config.mqtt.prefix}/#" + (f", with {' and '.join(extras)}" if extras else "")
    yield "state", f"{state_path(config)}, with an outbox of up to {config.outbox.max_mb:g} MB"
    if config.record:
        yield "record", f"{config.record.dir}, up to {config.record.max_total_mb:g} MB"
    if config.http:
        yield "http", f"{config.http.host}:{config.http.port}"


def _broker(mqtt: MqttSettings) -> str:
    notes = {
        "embedded": mqtt.embedded,
        f"MQTT {mqtt.version}": mqtt.version != "auto",
        "WebSocket": mqtt.websocket,
        "TLS": mqtt.uses_tls,
        "a client certificate": mqtt.cert_file,
        "a login": mqtt.username,
    }
    return ", ".join(
        [f"{mqtt.host}:{mqtt.broker_port}", *(note for note, applies in notes.items() if applies)]
    )


def _listed(names: Iterable[str]) -> str:
    return abridged(names, MAX_LISTED)
