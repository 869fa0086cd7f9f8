"""The links that a reader has gathered, and the checks that every format shares."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from starwatch.estimation.graph.solver import UNIT_LENGTH_TOLERANCE
from starwatch_drivers.common.wording import quoted
from starwatch_drivers.errors import InputError
from starwatch_drivers.limits import MAX_ID_LENGTH
from starwatch_drivers.samples import Floats, Indices

_AS_PYTHON_WRITES = str.maketrans({",": ".", "−": "-", "–": "-", "\xa0": None, "\u200b": None})


@dataclass(frozen=True, slots=True)
class GraphFile:
    """A row for each link, in the form that ``solve_graph`` takes."""

    a: list[str]
    b: list[str]
    q: Floats
    """(links, 4) w, x, y, z."""
    sigma_deg: Floats | None
    line: Indices
    warnings: tuple[str, ...]
    """What the file holds that was passed over or made up for."""


class Links:
    """Gathers one file's links."""

    def __init__(self, path: Path, max_links: int) -> None:
        self._path = path
        self._max_links = max_links
        self.names: dict[str, str] = {}
        """Keeps one copy of each id."""
        self._a: list[str] = []
        self._b: list[str] = []
        self._q, self.lines = array("d"), array("q")
        self._warnings: list[str] = []

    def error(self, line: int | None, message: str) -> InputError:
        return InputError(f"{self._path}: {'' if line is None else f'line {line}: '}{message}")

    def too_many(self, line: int) -> InputError:
        return self.error(
            line, f"there are more links than the limit of {self._max_links:,}. Split the graph."
        )

    def warn(self, message: str) -> None:
        self._warnings.append(f"{self._path}: {message}")

    def numbers(self, line: int, cells: Sequence[str]) -> list[float]:
        """The cells' values. A comma in a cell is a decimal mark, since no value here is in the thousands."""
        try:
            return list(map(float, cells))
        except ValueError:
            return [self._number(line, cell) for cell in cells]

    def _number(self, line: int, cell: str) -> float:
        try:
            return float(cell.translate(_AS_PYTHON_WRITES))
        except ValueError:
            what = quoted(cell) if cell else "an empty cell"
            raise self.error(line, f"{what} stands where a number belongs. Correct it.") from None

    def add(self, line: int, a: str, b: str, q: Sequence[float]) -> None:
        if not (0 < len(a) <= MAX_ID_LENGTH and 0 < len(b) <= MAX_ID_LENGTH):
            raise self.error(line, f"an id is empty or too long. Give 1 to {MAX_ID_LENGTH} characters.")
        if a == b:
            raise self.error(line, f"it links {quoted(a)} to itself. Correct one id, or remove the line.")
        if not abs((length := math.hypot(*q)) - 1) <= UNIT_LENGTH_TOLERANCE:
            raise self.error(
                line, f"the quaternion has length {length:.4g}, and a rotation has 1. Check its four numbers."
            )
        if len(self._a) == self._max_links:
            raise self.too_many(line)
        self._a.append(self.names.setdefault(a, a))
        self._b.append(self.names.setdefault(b, b))
        self._q.extend(q)
        self.lines.append(line)

    def finish(self, sigma_deg: Floats | None) -> GraphFile:
        if not self._a:
            raise self.error(None, "it holds no links. Give rows of a,b,w,x,y,z, or g2o's EDGE_SE3:QUAT.")
        q, line = np.array(self._q).reshape(-1, 4), np.array(self.lines, np.intp)
        return GraphFile(self._a, self._b, q, sigma_deg, line, tuple(self._warnings))
