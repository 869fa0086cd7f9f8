"""Android's GnssLogger: a header for each kind of row, and the kind at the start of every row.

An uncalibrated row has the reading and then Android's estimate of its offset, which is subtracted.
"""

import re
from collections.abc import Sequence

from starwatch_drivers.formats.table.columns.stated import Stated
from starwatch_drivers.formats.table.columns.time_columns import TimeColumn
from starwatch_drivers.formats.table.logs import Log, cells_of
from starwatch_drivers.formats.table.table_format import TableFormat

_HEADER = re.compile(
    r"""[#" ]*(?:(?:Uncal)?(?:Accel|Mag|Gyro)|MessageType)"?[,;\t][" ]*utcTimeMillis""", re.I
)
_ROW = re.compile(r"""[" ]*(Uncal)?(Accel|Mag|Gyro)[" ]*[,;\t]""", re.IGNORECASE)
_CLOCK_STEP_S = 1.0  # the two clocks part by more only if the phone was restarted or its time set


class GnssLogger(TableFormat):
    def log(self, lines: Sequence[str]) -> Log | None:
        header = next(filter(_HEADER.match, lines), None)
        if header is None:
            return None
        return Log(
            Stated(
                "GnssLogger",
                sign="fixed",
                units={"accel": "m/s2", "mag": "uT", "gyro": "rad/s"},
                times=[TimeColumn(0, False, stated=("Unix time", 1.0))],
            ),
            ("utcTimeMillis", "kind", "x", "y", "z"),
            _Rows(has_nanos="elapsedrealtimenanos" in header.lower()),
            "record it again with Sensors switched on",
        )


class _Rows:
    def __init__(self, *, has_nanos: bool) -> None:
        self._has_nanos = has_nanos
        self._is_uncalibrated: dict[str, bool] = {}
        self._boot_s = 0.0

    def __call__(self, line: str) -> Sequence[object] | None:
        match = _ROW.match(line)
        if match is None or _HEADER.match(line):
            return None
        kind, is_uncalibrated = match[2].lower(), bool(match[1])
        # Some phones log both forms, and they agree.
        if self._is_uncalibrated.setdefault(kind, is_uncalibrated) != is_uncalibrated:
            return None
        utc_ms, *numbers = map(float, cells_of(line)[1:])
        t_s = utc_ms / 1e3
        if self._has_nanos:  # finer than the milliseconds, which a gyroscope needs
            since_boot_s = numbers.pop(0) / 1e9
            if abs(self._boot_s + since_boot_s - t_s) > _CLOCK_STEP_S:
                self._boot_s = t_s - since_boot_s
            t_s = self._boot_s + since_boot_s
        offsets = numbers[3:6] if is_uncalibrated and len(numbers) > 3 else [0.0] * 3
        return t_s, kind, *(numbers[axis] - offsets[axis] for axis in range(3))
