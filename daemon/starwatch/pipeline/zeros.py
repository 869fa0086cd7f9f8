"""Attitudes that the user has declared to be a sensor's identity."""

from collections.abc import Iterable, Mapping

import numpy as np

from starwatch.estimation import quaternion as quat
from starwatch_drivers.samples import Floats, Mask


class Zeros:
    """A zero turns the sensor's own axes and leaves the world's, so zeroed sensors still share one frame."""

    def __init__(self) -> None:
        self.attitudes: dict[str, list[float]] = {}
        self.revision = 0
        self._laid_out: tuple[int, tuple[str, ...]] = -1, ()
        self._rows = np.zeros(0, np.intp)
        self._inverse = np.zeros((0, 4))

    def add(self, attitudes: Mapping[str, list[float]]) -> None:
        self.attitudes.update(attitudes)
        self.revision += 1

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            self.attitudes.pop(name, None)
        self.revision += 1

    def apply(self, ids: tuple[str, ...], q: Floats) -> tuple[Floats, Mask]:
        """(N, 4) attitudes with the zeros taken off. And which sensors have one."""
        if self._laid_out != (self.revision, ids):
            self._laid_out = self.revision, ids
            self._rows = np.flatnonzero([name in self.attitudes for name in ids])
            self._inverse = quat.conjugate(
                np.reshape([self.attitudes[ids[row]] for row in self._rows], (-1, 4))
            )
        q, zeroed = q.copy(), np.zeros(len(ids), bool)
        q[self._rows] = quat.multiply(q[self._rows], self._inverse)
        zeroed[self._rows] = True
        return q, zeroed

    @staticmethod
    def checked(stored: object) -> dict[str, list[float]]:
        """``attitudes`` from a file that may hold anything. Raises ValueError."""
        if not isinstance(stored, dict):
            raise ValueError("the zeros are missing")
        try:
            attitudes = np.array(list(stored.values()), np.float64).reshape(len(stored), 4)
        except (TypeError, ValueError, OverflowError):
            raise ValueError("a zero is not four numbers") from None
        if not (np.abs(attitudes) < 2).all() or not np.allclose(quat.norm(attitudes), 1, atol=1e-3):
            raise ValueError("a zero is not a rotation")
        return dict(zip(map(str, stored), quat.normalize(attitudes).tolist(), strict=True))
