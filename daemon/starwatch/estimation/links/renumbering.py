"""Carrying rows over from arrays that list the same things in another order, as after a reload."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Renumbering:
    """The rows that the names in both lists have in each."""

    def __init__(self, names: Sequence[Hashable], earlier_names: Sequence[Hashable]) -> None:
        earlier_row = {name: row for row, name in enumerate(earlier_names)}
        shared = [(row, earlier_row[name]) for row, name in enumerate(names) if name in earlier_row]
        self.rows, self.earlier_rows = np.array(shared, np.intp).reshape(-1, 2).T

    def copy(self, target: NDArray[Any], earlier: NDArray[Any]) -> None:
        target[self.rows] = earlier[self.earlier_rows]
