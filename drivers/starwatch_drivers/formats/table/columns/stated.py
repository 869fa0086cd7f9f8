"""What a known format says of one of its tables. Whatever it leaves unsaid, the general reader finds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.time_columns import TimeColumn
from starwatch_drivers.formats.table.columns.vectors import Triple
from starwatch_drivers.quantities.accel_sign import Sign
from starwatch_drivers.quantities.unit_names import Vector


@dataclass(frozen=True, slots=True)
class Stated:
    name: str = ""
    """The format, for ``--describe``."""
    header: Header | None = None
    """The header as the format means it, where that is not as it stands."""
    vectors: Sequence[Triple] = ()
    units: Mapping[Vector, str] = field(default_factory=dict)
    """For columns whose names state none. They are still checked against the values."""
    radians_are_usual: bool = False
    """Whether angular rate should be in rad/s, though people also put other units under these names."""
    accel_is_negated: bool = False
    """Whether the device reads −1 g upwards."""
    sign: Sign | None = None
    times: Sequence[TimeColumn] = ()
    """To try before any others."""
    not_time: Sequence[int] = ()
    instance_column: int | None = None
    """A column that numbers one unit's redundant instruments. Only the rows of number 0 are read."""
    sensor_id: str | None = None
    unit_key: str | None = None
    """What the files of one unit have in common."""
    rank: int | None = None
    """Among one unit's files of the same quantity, the lowest wins."""
    gravity_advice: str = "Export the acceleration that includes gravity, not the linear or free one"
    doubts: Sequence[str] = ()


def triple_named(
    header: Header, kind: Vector, pattern: str, axes: str = "xyz", unit: str = ""
) -> Triple | None:
    """The columns whose folded names are ``pattern`` with each axis in place of its braces."""
    names = [pattern.format(axis) for axis in axes]
    if not all(name in header.folded for name in names):
        return None
    return Triple(kind, tuple(header.folded[name] for name in names), unit=unit)


def time_named(header: Header, name: str, unit: str, per_second: float) -> list[TimeColumn]:
    """The column of this folded name, if there is one."""
    return (
        [TimeColumn(header.folded[name], False, stated=(unit, per_second))] if name in header.folded else []
    )
