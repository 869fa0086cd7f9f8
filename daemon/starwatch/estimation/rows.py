"""Tables that have one row for each unit."""

from collections.abc import Sequence
from dataclasses import Field, field
from typing import Any, ClassVar, Self

import numpy as np

from starwatch_drivers.samples import Indices, Mask

NO_ROW = -1
Chosen = int | Indices | Mask | slice | tuple[Indices, Indices] | tuple[slice, int]


def column(blank: object, *shape: int) -> Any:
    """Declare a field of ``Rows``, by what it holds for a unit of which nothing is known.

    ``shape`` is that of one row, where ``blank`` does not show it. For a nested table, give its class.
    """
    return field(metadata={"blank": blank, "shape": shape})


class Rows:
    """The base of a dataclass of arrays whose first axis is the unit. A field may itself be such a table."""

    __slots__ = ()
    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    @classmethod
    def blank(cls, *rows: int) -> Self:
        columns: list[object] = []
        for each in cls.__dataclass_fields__.values():
            blank, shape = each.metadata["blank"], each.metadata["shape"]
            if isinstance(blank, type) and issubclass(blank, Rows):
                columns.append(blank.blank(*rows, *shape))
            else:
                columns.append(np.full(rows + (shape or np.shape(blank)), blank))
        return cls(*columns)

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        """The rows of all these tables, one after the other."""
        columns = ([getattr(table, name) for table in tables] for name in cls.__dataclass_fields__)
        return cls(*(type(c[0]).joined(c) if isinstance(c[0], Rows) else np.concatenate(c) for c in columns))

    def reset(self, rows: Indices | Mask) -> None:
        """Make the chosen rows blank."""
        for name, each in self.__dataclass_fields__.items():
            values = getattr(self, name)
            if isinstance(values, Rows):
                values.reset(rows)
            else:
                values[rows] = each.metadata["blank"]

    def rearrange(self, source: Indices) -> None:
        """Let each row be what row ``source`` was, or blank where that is ``NO_ROW``."""
        for name, each in self.__dataclass_fields__.items():
            old = getattr(self, name)
            if isinstance(old, Rows):
                old.rearrange(source)
                continue
            new = old[source] if len(old) else np.empty((len(source), *old.shape[1:]), old.dtype)
            new[source == NO_ROW] = each.metadata["blank"]
            object.__setattr__(self, name, new)  # a stage may keep a table of frozen values

    def __getitem__(self, rows: Chosen) -> Self:
        """The chosen rows: a view for a slice, and otherwise a copy."""
        return type(self)(*[getattr(self, name)[rows] for name in self.__dataclass_fields__])

    def __setitem__(self, rows: Chosen, values: Self) -> None:
        """Set the chosen rows to those of ``values``, or all of them to its one row."""
        for name in self.__dataclass_fields__:
            getattr(self, name)[rows] = getattr(values, name)

    def copy(self) -> Self:
        return type(self)(*[getattr(self, name).copy() for name in self.__dataclass_fields__])

    def copy_rows(self, rows: Mask, source: Self) -> None:
        """Take the chosen rows from ``source``, which has as many rows as this."""
        chosen = np.count_nonzero(rows)
        if chosen == len(rows):
            self[:] = source
        elif chosen:
            self[rows] = source[rows]


def rank_of(unit: Indices) -> Indices:
    """Each row's place among the rows of its unit."""
    order = unit.argsort(kind="stable")
    rank = np.empty(len(unit), np.intp)
    rank[order] = np.arange(len(unit)) - np.searchsorted(unit[order], unit[order])
    return rank
