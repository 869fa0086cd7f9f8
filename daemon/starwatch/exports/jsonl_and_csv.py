"""Snapshots as JSON lines and as CSV."""

from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from starwatch.estimation.quaternion import to_euler_deg
from starwatch.estimation.states import STATE_NAMES, flag_names
from starwatch.pipeline.sample_attitudes import SampleAttitudes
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
        starts = [f"{round(each.t, 6)},{text_cell(name)}" for name in each.ids]
        flags = [each.flags + flag_names(bits) for bits in each.sensor_flags.tolist()]
        file.write(_csv_rows(starts, each, flags))


def write_sample_csv(parts: Iterable[SampleAttitudes], file: BinaryIO) -> None:
    """The same columns, with a row for each sample."""
    file.write(CSV_HEADER.encode())
    for part in parts:
        names = [text_cell(name) for name in part.ids]
        rows = zip(part.t.tolist(), part.sensor.tolist(), strict=True)
        starts = [f"{round(t, 6)},{names[unit]}" for t, unit in rows]
        file.write(_csv_rows(starts, part, map(flag_names, part.flags.tolist())))


def _csv_rows(
    starts: Iterable[str], rows: Snapshot | SampleAttitudes, flags: Iterable[Iterable[str]]
) -> bytes:
    bounds = (rows.noise_deg, rows.tilt_deg, rows.heading_deg, rows.window_s, rows.age_s)
    angles = to_euler_deg(rows.q).round(FIGURE_DECIMALS)
    figures = np.column_stack([rows.q.round(Q_DECIMALS), angles, *bounds]) + 0.0  # no −0.0
    lines = (
        f"{start},{STATE_NAMES[state]},{(_CSV_FIGURES % tuple(row)).replace('nan', '')},{' '.join(names)}\n"
        for start, state, row, names in zip(starts, rows.state.tolist(), figures.tolist(), flags, strict=True)
    )
    return "".join(lines).encode()
