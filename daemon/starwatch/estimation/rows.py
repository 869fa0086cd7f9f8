"""State that has one row for each sensor."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from starwatch_drivers.samples import Indices, Mask


@dataclass(slots=True)
class Rows:
    """A dataclass of arrays whose first axis is the sensor."""

    def append(self, blank: Self) -> None:
        """Add the rows of ``blank``."""
        for field in fields(self):
            setattr(self, field.name, np.concatenate([getattr(self, field.name), getattr(blank, field.name)]))

    def reset(self, rows: Indices | Mask, blank: Self) -> None:
        """Set the rows to those of ``blank``, or all to its one row."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(blank, field.name)

    def copy(self) -> Self:
        return type(self)(*(getattr(self, field.name).copy() for field in fields(self)))

    def copy_rows(self, rows: Mask, source: Self) -> None:
        chosen = slice(None) if every(rows) else rows
        for field in fields(self) if some(rows) else ():
            getattr(self, field.name)[chosen] = getattr(source, field.name)[chosen]


def some(mask: Mask) -> bool:
    """``mask.any()``, at a twentieth of its cost on a few rows."""
    return 1 in mask.tobytes()


def every(mask: Mask) -> bool:
    """``mask.all()``, likewise."""
    return 0 not in mask.tobytes()
