"""State that has one row for each sensor."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from starwatch_drivers.samples import Indices, Mask


@dataclass(slots=True)
class Rows:
    """A dataclass of arrays whose first axis is the sensor. A field may itself be such a dataclass."""

    def append(self, blank: Self) -> None:
        """Add the rows of ``blank``."""
        for name in self.__dataclass_fields__:
            mine, theirs = getattr(self, name), getattr(blank, name)
            if isinstance(mine, Rows):
                mine.append(theirs)
            else:
                setattr(self, name, np.concatenate([mine, theirs]))

    def __getitem__(self, rows: Indices | Mask) -> Self:
        """A copy of the chosen rows."""
        return type(self)(*(getattr(self, name)[rows] for name in self.__dataclass_fields__))

    def __setitem__(self, rows: Indices | Mask | slice, values: Self) -> None:
        """Set the chosen rows to those of ``values``, or all of them to its one row."""
        for name in self.__dataclass_fields__:
            getattr(self, name)[rows] = getattr(values, name)

    def copy(self) -> Self:
        return type(self)(*(getattr(self, name).copy() for name in self.__dataclass_fields__))

    def copy_rows(self, rows: Mask, source: Self) -> None:
        """Take the chosen rows from ``source``, which has as many rows as this."""
        if np.count_nonzero(rows):
            self[rows] = source[rows]
