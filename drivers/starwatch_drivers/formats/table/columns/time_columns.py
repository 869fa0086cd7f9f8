"""The columns that may tell time, by their names and their cells."""

from collections.abc import Sequence
from dataclasses import dataclass

from starwatch_drivers.formats.table.cells.dialect import is_number
from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.quantities import column_names, unit_names, vocabulary


@dataclass(frozen=True, slots=True)
class TimeColumn:
    """A column that may tell each row's time."""

    column: int
    is_counter: bool
    nanoseconds: int | None = None
    """The column with the rest, where this one has whole seconds."""
    stated: tuple[str, float] | None = None
    """The unit's name and its ticks a second, where the format says."""
    from_zero: bool = False
    """Whether those ticks count from no known start."""
    may_be_temperature: bool = False
    """A lone T or t that is not the first column. It has to behave as time to be taken for it."""


def find_times(header: Header, columns: Sequence[int]) -> list[TimeColumn]:
    """The likeliest first."""
    ranked: list[tuple[int, TimeColumn]] = []
    for column in columns:
        cells, said = header.cells(column)[:50], header.words(column)
        stamps = header.holds_stamps(column)
        if not stamps and sum(map(is_number, cells)) * 2 <= len(cells):
            continue
        unit = column_names.without_unit(header.names[column])[1]
        if (said & vocabulary.NOT_TIME and not said & {"time", "timestamp"}) or said & {"delta", "diff"}:
            continue
        if said & vocabulary.NANOSECONDS and ranked and ranked[-1][1].column == column - 1:
            ranked[-1] = (-1, TimeColumn(column - 1, False, column))
        elif said == {"t"} and not unit:
            ranked.append((-2, TimeColumn(column, False, may_be_temperature=column > 0 and not stamps)))
        elif stamps or said & vocabulary.TIME or unit_names.lookup("time", unit):
            ranked.append((0, TimeColumn(column, False)))
        elif any(unit_names.lookup("time", note) for note in header.notes(column)):
            ranked.append((1, TimeColumn(column, False)))
        elif said & vocabulary.COUNTER and said.isdisjoint(vocabulary.SENSOR):
            ranked.append((2 if said & {"counter", "packet"} else 3, TimeColumn(column, True)))
        elif column == 0 and said <= {"unnamed", "0"}:  # the index of a data frame
            ranked.append((4, TimeColumn(column, all(map(str.isdigit, cells)))))
    return [time for _, time in sorted(ranked, key=lambda option: option[0])]
