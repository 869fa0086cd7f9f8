"""State that has one row for each sensor."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from starwatch_drivers.samples import Indices, Mask


@dataclass(slots=True)
class Rows:
    """A dataclass of arrays whose first axis is the sensor. A field may itself be such a dataclass."""

    def append(self, blank: Self) -> None:
        """Add the rows of ``blank``."""
        for field in fields(self):
            mine, theirs = getattr(self, field.name), getattr(blank, field.name)
            if isinstance(mine, Rows):
                mine.append(theirs)
            else:
                setattr(self, field.name, np.concatenate([mine, theirs]))

    def __getitem__(self, rows: Indices | Mask) -> Self:
        """A copy of the chosen rows."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __setitem__(self, rows: Indices | Mask | slice, values: Self) -> None:
        """Set the chosen rows to those of ``values``, or all of them to its one row."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(values, field.name)

    def copy(self) -> Self:
        return type(self)(*(getattr(self, field.name).copy() for field in fields(self)))

    def copy_rows(self, rows: Mask, source: Self) -> None:
        """Take the chosen rows from ``source``, which has as many rows as this."""
        if rows.any():
            self[rows] = source[rows]
