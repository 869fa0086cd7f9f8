"""Snapshots as JSON lines and as CSV."""

from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from starwatch.estimation.quaternion import to_euler_deg
from starwatch.estimation.states import STATE_NAMES, flag_names
from starwatch.pipeline.snapshot import FIGURE_DECIMALS, Q_DECIMALS, Snapshot, encode
from starwatch_drivers.common.spreadsheet import text_cell

CSV_HEADER = (
    "t,sensor,state,qw,qx,qy,qz,roll_deg,pitch_deg,yaw_deg,noise_deg,accuracy_tilt_deg,accuracy_heading_deg,"
    "window_s,age_s,flags\n"
)
_CSV_FIGURES = ",".join([f"%.{Q_DECIMALS}f"] * 4 + [f"%.{FIGURE_DECIMALS}f"] * 6 + ["%.3f"] * 2)


def write_jsonl(snapshots: Iterable[Snapshot], file: BinaryIO) -> None:
    for snapshot in snapshots:
        file.write(encode(snapshot.to_message()) + b"\n")


def write_csv(snapshots: Iterable[Snapshot], file: BinaryIO) -> None:
    """A row for each sensor in each snapshot. A figure that is not known is an empty cell."""
    file.write(CSV_HEADER.encode())
    for each in snapshots:
        bounds = (each.noise_deg, each.tilt_deg, each.heading_deg, each.window_s, each.age_s)
        angles = to_euler_deg(each.q).round(FIGURE_DECIMALS)
        figures = np.column_stack([each.q.round(Q_DECIMALS), angles, *bounds]) + 0.0  # no −0.0
        rows = zip(each.ids, each.state.tolist(), figures.tolist(), each.sensor_flags.tolist(), strict=True)
        lines = (
            f"{round(each.t, 6)},{text_cell(name)},{STATE_NAMES[state]},"
            f"{(_CSV_FIGURES % tuple(row)).replace('nan', '')},{' '.join(each.flags + flag_names(flags))}\n"
            for name, state, row, flags in rows
        )
        file.write("".join(lines).encode())
