"""A config and the files that it names, tried before the daemon relies on them."""

from pathlib import Path

from starwatch.config.calibration_file import load_calibrations
from starwatch.config.root import Config
from starwatch.estimation.correction import Calibration
from starwatch.mqtt import credentials
from starwatch_drivers.errors import InputError
from starwatch_drivers.live.registry import DRIVERS


def cautions(config: Config) -> list[str]:
    """What is allowed, but may not work as the user expects."""
    if config.mqtt.embedded and config.mqtt.home_assistant:
        return [
            "the embedded broker speaks only MQTT 3.1.1. Home Assistant speaks MQTT 5 by default, and plans "
            "to drop 3.1.1 in 2027.1. Choose 3.1.1 in its MQTT integration, or use a broker such as Mosquitto"
        ]
    return []


def preflight(config: Config, config_path: Path | None, *, thorough: bool = False) -> dict[str, Calibration]:
    """The calibrations, if they, the credentials and the recordings can be read. Raises ``InputError``.

    Only if ``thorough`` are the recordings read through, which a replay source does by itself.
    """
    key = ""
    try:
        credentials.password(config.mqtt)
        credentials.tls_context(config.mqtt)
        for position, source in enumerate(config.sources):
            if driver := DRIVERS.get(source.driver):
                key = f"sources[{position}]."
                driver.check_files(source, thorough)
        key = "calibration: "
        return load_calibrations(config.calibration, config.axes())
    except InputError as error:
        raise InputError(f"{config_path or 'the config'}: {key}{error}") from None
