"""The files that a config names, tried before the daemon relies on them."""

from pathlib import Path

from starwatch.config.calibration_file import load_calibrations
from starwatch.config.root import Config
from starwatch.estimation.correction import Calibration
from starwatch.mqtt import credentials
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.read_settings import ReplaySettings


def preflight(config: Config, config_path: Path | None, *, thorough: bool = False) -> dict[str, Calibration]:
    """The calibrations, if they, the credentials and the recordings can be read. Raises ``InputError``.

    Only if ``thorough`` are the recordings read through, which a replay source does by itself.
    """
    key = ""
    try:
        credentials.password(config.mqtt)
        credentials.tls_context(config.mqtt)
        for position, source in enumerate(config.sources):
            if isinstance(source, ReplaySettings):
                key = f"sources[{position}].path: "
                _try_recording(source, thorough)
        key = "calibration: "
        return load_calibrations(config.calibration, config.axes())
    except InputError as error:
        raise InputError(f"{config_path or 'the config'}: {key}{error}") from None


def _try_recording(source: ReplaySettings, thorough: bool) -> None:
    from starwatch_drivers.recordings import file_names, open_recording

    paths = file_names.expand(source.path)
    if thorough:
        open_recording(paths, source).close()
