"""Logs of YEI and Yost Labs 3-Space sensors, whose header is like "%int(ChipTimeUS),%float(AccelX)".

Blanks or commas part the cells. Raw readings may be counts, which the checks on units find.
"""

import re
from collections.abc import Sequence

from starwatch_drivers.formats.table.columns.stated import Stated
from starwatch_drivers.formats.table.logs import Log, cells_of
from starwatch_drivers.formats.table.table_format import TableFormat

_FIELD = re.compile(r"%\w+\((\w+)\)(?:[/:]%\w+\(\w+\))*")  # a date or a time of day is several, joined
_CELL = re.compile(r"[^\s,;\"]+")


class Yei(TableFormat):
    def log(self, lines: Sequence[str]) -> Log | None:
        header = next((line for line in lines if len(_FIELD.findall(line)) >= 3), None)
        if header is None:
            return None
        names = [
            {"month": "Date", "hours": "Time"}.get(name.lower(), name) for name in _FIELD.findall(header)
        ]

        def row(line: str) -> Sequence[object] | None:
            cells = cells_of(line) if ";" in line or "\t" in line else [line]
            cells = [part for cell in cells for part in _CELL.findall(cell)]
            if not cells or "%" in line or cells[0].startswith("#"):
                return None
            if len(cells) != len(names):
                raise ValueError("too few or too many cells")
            return cells

        return Log(Stated("YEI 3-Space", units={"gyro": "rad/s"}), names, row)
