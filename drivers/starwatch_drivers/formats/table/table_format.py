"""What a maker's or an app's tables are known to mean, where the general reader would have to guess."""

from collections.abc import Sequence

from starwatch_drivers.formats.input_file import InputFile
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.roles import TimeColumn
from starwatch_drivers.formats.table.time.clock import Clock, Steps


class TableFormat:
    """As it stands it states nothing, and is the general reader. A format overrides what it knows."""

    gyro_unit = ""
    """Where the columns state none."""

    def recognises(self, file: InputFile, header: Header) -> bool:
        return True

    def sensor_id(self, file: InputFile, header: Header) -> str:
        """The id, where no column gives one."""
        return file.stem

    def times(self, header: Header, found: Sequence[TimeColumn], rate_hz: float | None) -> list[TimeColumn]:
        """The columns to try as time, the best first."""
        return list(found)

    def clock(self, name: str, steps: Steps, rate_hz: float | None) -> Clock | None:
        """What the column of this name counts in, if the format says."""
        return None
