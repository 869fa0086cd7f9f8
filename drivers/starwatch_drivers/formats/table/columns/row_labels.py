"""The columns that say whose each row is: which sensor's, and which quantity's."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from starwatch_drivers.formats.table.cells.header import Header
from starwatch_drivers.formats.table.columns.time_columns import TimeColumn
from starwatch_drivers.formats.table.columns.vectors import Triple, rank_of
from starwatch_drivers.quantities import column_names, unit_names, vocabulary
from starwatch_drivers.quantities.unit_names import Vector

_MOST_KINDS_OF_ROW = 50  # a phone has fewer sensors
_LEGEND = re.compile(
    r"([^\W\d][^\d=:,;\n]{0,60})[=:] *(\d{1,3})\b|\b(\d{1,3}) *[=:] *([^\W\d][^\d=:,;\n]{0,60})"
)
_TYPE_WORDS = {"type", "kind", "quantity", "code"}


@dataclass(frozen=True, slots=True)
class RowKinds:
    """Which rows are read for each quantity, in a log with one vector a row."""

    legend: Mapping[str, str]
    """The names of the kinds, where the rows give them by number."""
    chosen: Mapping[Vector, str]
    """The kind of row for each quantity that the first rows hold, in lower case."""
    rivals: Sequence[str]
    """Kinds that seem as good as the chosen ones. They are read only where a column names the sensors."""
    reads_rivals: bool

    @staticmethod
    def of(cells: Iterable[str], legend: Mapping[str, str], *, has_sensors: bool) -> "RowKinds":
        """One kind for each quantity, so that a raw and a calibrated field are never mixed."""
        offers: dict[Vector, list[tuple[int, int, str]]] = defaultdict(list)
        for name in dict.fromkeys(legend.get(cell, cell) for cell in cells):
            if offer := _offer(name):
                offers[offer[0]].append((offer[1], len(name), name.casefold()))
        best = {kind: min(each) for kind, each in offers.items()}
        alike = (offer for kind, each in offers.items() for offer in each if offer[0] == best[kind][0])
        chosen = {kind: offer[2] for kind, offer in best.items()}
        return RowKinds(
            legend, chosen, sorted({name for _, _, name in alike} - set(chosen.values())), has_sensors
        )

    def quantity_of(self, cell: str) -> Vector | None:
        """A quantity that begins after the first rows is read from the kinds that are plainly its own."""
        name = self.legend.get(cell, cell)
        kind, rank = _offer(name) or (None, 0)
        if kind and kind in self.chosen:
            is_rival = self.reads_rivals and name.casefold() in self.rivals
            return kind if is_rival or self.chosen[kind] == name.casefold() else None
        return kind if rank <= 0 else None

    def qualifiers(self, kind: Vector) -> frozenset[str]:
        said = {token.word for token in column_names.tokens(self.chosen.get(kind, ""))}
        return frozenset(said & vocabulary.QUALIFIERS)


def _offer(name: str) -> tuple[Vector, int] | None:
    """The quantity that a kind of row may serve for, and its rank. The parts of acceleration come last."""
    kind, qualifiers, _ = column_names.kind_of(name)
    triple = Triple(kind, (), qualifiers=qualifiers)
    if triple.is_gravity or triple.is_linear:
        return "accel", 2 if triple.is_gravity else 3
    return (kind, rank_of(qualifiers)) if kind and not triple.derived else None


def find_legend(header: Header) -> dict[str, str]:
    """The quantities' numbers, from lines above the table such as "Magnetometer = 2"."""
    pairs = ((match[2] or match[3], match[1] or match[4]) for match in _LEGEND.finditer(header.preamble))
    return {number: name for number, name in pairs if column_names.kind_of(name)[0]}


def type_column(header: Header, columns: Sequence[int]) -> int | None:
    """The column that numbers the kinds of row, by its name."""
    numbered = [column for column in columns if all(map(str.isdecimal, header.cells(column) or [""]))]
    return next((column for column in numbered if header.words(column) & _TYPE_WORDS), None)


def quantity_column(header: Header, columns: Sequence[int], legend: Mapping[str, str]) -> int | None:
    for column in columns:
        cells = set(header.cells(column))
        if len(cells) < _MOST_KINDS_OF_ROW and any(map(_offer, cells)):
            return column
    if not legend:
        return None
    within = [
        column for column in columns if header.cells(column) and set(header.cells(column)) <= set(legend)
    ]
    named = type_column(header, columns)
    return within[0] if named is None and len(within) == 1 else named


def _names_no_sensor(header: Header, column: int, quantity: int | None) -> bool:
    """Whether its cells name quantities, or the chips that measure them."""
    cells = set(header.cells(column))
    mentions = [column_names.kind_of(cell) for cell in cells]
    if all(kind and (not rest or vocabulary.CHIP.fullmatch(rest)) for kind, _, rest in mentions):
        return len({kind for kind, _, _ in mentions}) == len(cells)
    if quantity is None:
        return False
    offers = {cell: _offer(cell) or cell for cell in set(header.cells(quantity))}
    pairs = {(row[column], offers.get(row[quantity])) for row in header.rows}
    is_one_each = len(pairs) == len({kind for _, kind in pairs})
    return is_one_each and (len(cells) > 1 or bool(vocabulary.CHIP.fullmatch(min(cells))))


def sensor_column(
    header: Header, columns: Sequence[int], times: Sequence[TimeColumn], quantity: int | None
) -> int | None:
    stamps = header.cells(times[0].column) if times else []
    ranked = defaultdict(list)
    for column in columns:
        said = header.words(column)
        core = said - vocabulary.SENSOR_EXTRAS - {"field", "header"}
        vague = core <= vocabulary.VAGUE_SENSOR or (core == {"frame"} and "id" in said)
        if not said or not (vague or core <= vocabulary.SENSOR) or not (cells := header.cells(column)):
            continue
        if _names_no_sensor(header, column, quantity):
            continue
        if core == {"sensor"}:
            ranked[0].append(column)
        elif not vague:
            if "unit" not in core or not any(
                unit_names.lookup(kind, cells[0]) for kind in unit_names.VECTORS
            ):
                ranked[1].append(column)
        elif len(set(cells)) * 2 > len(cells):
            # A row's own number, unless the rows are one instant's readings of very many sensors.
            if stamps and len(set(stamps)) * 2 <= len(stamps) and _begins_again(cells, stamps):
                ranked[2].append(column)
        elif said == {"id"} or _takes_turns(cells):
            ranked[2].append(column)
    if not ranked:
        return None
    return max(ranked[min(ranked)], key=lambda column: len(set(header.cells(column))))


def _begins_again(cells: Sequence[str], stamps: Sequence[str]) -> bool:
    """Whether the first name returns with the second stamp, as far as the rows show."""
    later = (cell for cell, stamp in zip(cells, stamps, strict=False) if stamp != stamps[0])
    return next(later, cells[0]) == cells[0]


def _takes_turns(cells: Sequence[str]) -> bool:
    """Sensors' rows alternate. A trial's, a pose's or a subject's name stays for many rows."""
    return sum(a != b for a, b in pairwise(cells)) >= 2 * len(set(cells))
