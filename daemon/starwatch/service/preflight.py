"""The files that a config names, tried before the daemon relies on them."""

from pathlib import Path

from starwatch.config.calibration_file import load_calibrations
from starwatch.config.root import Config
from starwatch.estimation.correction import Calibration
from starwatch.mqtt import credentials
from starwatch_drivers.errors import InputError
from starwatch_drivers.live.registry import DRIVERS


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
