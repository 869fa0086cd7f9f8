"""SensorLog for iPhone and Apple Watch, and other tables with the names of Apple's Core Motion.

Apple's accelerometers read −1 g upwards, in g.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.stated import Stated, triple_named
from starwatch_drivers.formats.table.columns.vectors import Triple
from starwatch_drivers.formats.table.table_format import TableFormat
from starwatch_drivers.quantities.unit_names import Vector

_OWN_NAMES = ("accelerometeraccelerationx", "motionuseraccelerationx", "motionmagneticfieldx")
_UNIT_ENDINGS = ("", "g", "rads", "µt", "μt", "ut", "t", "âµt")
_FIELDS = ("motionmagneticfield{}", "magneticfield{}", "locationheading{}", "magnetometer{}")
_RATES = ("motionrotationrate{}", "rotationrate{}", "gyrorotation{}")  # the last has its bias
_PARTS = (("motionuseracceleration{}", "motiongravity{}"), ("useracceleration{}", "gravity{}"))


class SensorLog(TableFormat):
    def state(self, file: InputFile, header: Header) -> Stated | None:
        is_sensorlog = any(name.startswith(_OWN_NAMES) for name in header.folded)
        if not is_sensorlog and not _is_core_motion(header):
            return None
        accel = _first(header, "accel", ["accelerometeracceleration{}"]) or _sum_of_parts(header)
        mag, gyro = _first(header, "mag", _FIELDS), _first(header, "gyro", _RATES)
        doubts = []
        if mag and mag == _triple(header, "mag", _FIELDS[-1]):
            doubts.append(
                "its only field is the raw one, which holds the phone's own magnetism. Calibrate it, or "
                "record Device Motion with a reference frame that has magnetic north"
            )
        return Stated(
            "SensorLog" if is_sensorlog else "Apple Core Motion",
            vectors=[triple for triple in (accel, mag, gyro) if triple],
            units={"accel": "g", "mag": "uT", "gyro": "rad/s"},
            accel_is_negated=True,
            sign="fixed",
            gravity_advice="Record it again with the accelerometer on",
            doubts=doubts,
        )


def _is_core_motion(header: Header) -> bool:
    """Other systems have these names too, but not with gravity in g."""
    gravity = triple_named(header, "accel", "gravity{}")
    if not gravity or not {"useraccelerationx", "rotationratex"} <= set(header.folded):
        return False
    cells = [cell for column in gravity.columns for cell in header.cells(column)]
    return not any(re.match(r"-?[2-9][.,]\d*$", cell) for cell in cells)


def _triple(header: Header, kind: Vector, pattern: str) -> Triple | None:
    """R and MATLAB take the brackets out of a name, which leaves its unit at the end."""
    return next(filter(None, (triple_named(header, kind, pattern + unit) for unit in _UNIT_ENDINGS)), None)


def _first(header: Header, kind: Vector, patterns: Sequence[str]) -> Triple | None:
    """The first of these that is not all zeros, as the calibrated field is without a reference frame."""
    for triple in filter(None, (_triple(header, kind, pattern) for pattern in patterns)):
        if any(re.search("[1-9]", cell) for column in triple.columns for cell in header.cells(column)):
            return triple
    return None


def _sum_of_parts(header: Header) -> Triple | None:
    for patterns in _PARTS:
        linear, gravity = (_triple(header, "accel", pattern) for pattern in patterns)
        if linear and gravity:
            return replace(linear, gravity=gravity.columns)
        if linear:
            return replace(linear, qualifiers=frozenset(["linear"]))
    return None
