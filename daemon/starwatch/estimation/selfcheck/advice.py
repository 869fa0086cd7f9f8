"""What the log says when a check has found something: the cause, and the line of config that cures it."""

import json
import logging
import math

import numpy as np

from starwatch.estimation.correction import axes_text
from starwatch.estimation.selfcheck.findings import Findings
from starwatch.estimation.states import flag_names
from starwatch_drivers.common.wording import quoted
from starwatch_drivers.quantities.gyro_unit import DEGREES, RADIANS, unit_of_size
from starwatch_drivers.quantities.plausible import Range
from starwatch_drivers.samples import Floats

log = logging.getLogger("starwatch.selfcheck")

_SCALE_ERROR = 1.3  # a fit to gravity finds the scale no better than this
_FITS_UNIT = Range(1 / _SCALE_ERROR, _SCALE_ERROR)


def tell(
    name: str,
    old: Findings,
    new: Findings,
    best_axes: Floats,
    gyro: tuple[float, Floats],
    *,
    assumes_north: bool,
) -> None:
    """Say what has changed in one unit's findings.

    ``best_axes`` includes the config's own map. ``gyro`` is the factor that the gyroscope's rates need, and
    its map in the config.
    """
    raised, lowered = flag_names(int(new.flags & ~old.flags)), flag_names(int(old.flags & ~new.flags))
    if "self_calibrated" in lowered or (old.iron.any() and not new.iron.any()):
        _dropped(name)
    elif not np.array_equal(new.axes, old.axes):
        _learned_axes(name, best_axes, assumes_north=assumes_north)
    if new.iron.any() and not old.iron.any():
        _learned_offset(name, new.iron)
    if "axes_disagree" in raised:
        _axes_disagree(name, best_axes)
    if "gyro_disagrees" in raised or (new.gyro_axes.any() and (new.gyro_axes != old.gyro_axes).any()):
        _gyro_disagrees(name, new.gyro_axes, *gyro)


def _learned_axes(name: str, axes: Floats, *, assumes_north: bool) -> None:
    hemisphere = ". That assumes the northern hemisphere; in the southern one, set field.dip_deg first"
    log.warning(
        "sensor %s: its magnetometer's axes differ from its accelerometer's, and are now corrected. "
        "To make that permanent, write %s%s",
        *(quoted(name), config_line(name, "mag_axes", axes), hemisphere * assumes_north),
    )


def _learned_offset(name: str, iron: Floats) -> None:
    log.warning(
        "sensor %s: its field has an offset of (%.3g, %.3g, %.3g), which is now taken off. "
        "starwatch calibrate measures it more exactly",
        *(quoted(name), *iron),
    )


def _dropped(name: str) -> None:
    log.warning("sensor %s: the correction that it had learned no longer fits, and is dropped", quoted(name))


def _axes_disagree(name: str, axes: Floats) -> None:
    """``axes`` is zero if no map fits."""
    cure = "No swap of its axes explains that. Check its gyroscope's unit, and run starwatch calibrate"
    if axes.any():
        cure = f"Write {config_line(name, 'mag_axes', axes)}, and calibrate it anew if it was calibrated"
    log.warning(
        "sensor %s: its field does not turn with it, so its heading is unknown. %s", quoted(name), cure
    )


def _gyro_disagrees(name: str, axes: Floats, scale: float, given_axes: Floats) -> None:
    """The rates need these axes, or zero if that is not known, after the config's map ``given_axes``."""
    cures = []
    if unit_of_size(scale, _FITS_UNIT) == DEGREES:
        cures.append("It seems to send degrees a second: set gyro_scale = 0.0174533, or --gyro-unit deg/s")
    elif unit_of_size(scale * DEGREES[1], _FITS_UNIT) == RADIANS:
        cures.append("It seems to send rad/s, which are read as degrees: correct gyro_scale or --gyro-unit")
    elif axes.any() and abs(math.log(scale)) > math.log(_SCALE_ERROR):
        cures.append(f"Its rates need a factor of about {scale:.2g}: check its range, and gyro_scale")
    if not axes.any():
        cures.append("To have its axes and range checked, tilt it gently about each axis")
    elif not np.array_equal(axes, np.eye(3)):
        cures.append(f"Its axes seem to differ: write {config_line(name, 'gyro_axes', axes @ given_axes)}")
    log.warning(
        "sensor %s: its gyroscope contradicts its other vectors, and is not used. %s",
        *(quoted(name), ". ".join(cures) or "Check its range and its axes"),
    )


def config_line(name: str, key: str, axes: Floats) -> str:
    return (
        f'{key} = "{axes_text(axes)}" under [sensors.{json.dumps(name, ensure_ascii=not name.isprintable())}]'
    )
