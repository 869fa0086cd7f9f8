"""Aligned samples as CSV."""

from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from starwatch.estimation.states import STATE_NAMES, flag_names
from starwatch.replay.aligning.aligned import Aligned
from starwatch_drivers.common.spreadsheet import text_cell

HEADER = "t,sensor,ax,ay,az,gx,gy,gz,mx,my,mz,state,accuracy_tilt_deg,accuracy_heading_deg,flags\n"
_FIGURES = ",".join(["%.6f"] * 6 + ["%.6g"] * 3 + ["%s", "%.3f", "%.3f"])
"""The field has six digits and no fixed decimals, since its unit may be anything from tesla to counts."""


def write_aligned(parts: Iterable[Aligned], file: BinaryIO) -> None:
    """A row for each sample. A figure that is not known is an empty cell."""
    file.write(HEADER.encode())
    for part in parts:
        names = [text_cell(name) for name in part.ids]
        vectors = np.hstack([part.accel.round(6), part.gyro.round(6), part.mag]) + 0.0  # no −0.0
        columns = (
            part.t.round(9),
            part.sensor,
            vectors,
            part.state,
            part.tilt_deg,
            part.heading_deg,
            part.flags,
        )
        lines = (
            f"{t},{names[unit]},{(_FIGURES % (*read, STATE_NAMES[state], tilt, heading)).replace('nan', '')},"
            f"{' '.join(flag_names(flags))}\n"
            for t, unit, read, state, tilt, heading, flags in zip(
                *(each.tolist() for each in columns), strict=True
            )
        )
        file.write("".join(lines).encode())
