"""Attitudes as the table of quaternions that OpenSim's OpenSense reads."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import BinaryIO

import numpy as np

from starwatch.pipeline.sample_attitudes import SampleAttitudes
from starwatch.pipeline.snapshot import Q_DECIMALS, Snapshot
from starwatch_drivers.common.wording import counted, listed, quoted
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.spool import Spool
from starwatch_drivers.samples import Floats

log = logging.getLogger(__name__)

_QUATERNION = ",".join([f"%.{Q_DECIMALS}f"] * 4)
_BLOCK_QUATERNIONS = 1 << 15
_Block = tuple[Floats, Floats]
"""(n,) times, and (n, columns, 4) attitudes."""


def column_labels(ids: Sequence[str], bodies: Mapping[str, str]) -> dict[str, str]:
    """Each sensor's column. OpenSense places the unit in column ``<body>_imu`` on that body of the model."""
    if unknown := [name for name in bodies if name not in ids]:
        raise InputError(
            f"--body: there is no sensor {quoted(unknown[0])}. The recording has {listed(ids, 50)}. Name one "
            "of these."
        )
    labels = {name: re.sub(r"\W", "_", bodies.get(name, name)).removesuffix("_imu") + "_imu" for name in ids}
    for label, count in Counter(labels.values()).items():
        if count > 1:
            alike = listed(name for name in ids if labels[name] == label)
            raise InputError(
                f"{alike} would share the column {label}. Give each its own with --body ID=NAME."
            )
    return labels


class _RisingTimes:
    """OpenSim refuses a time that does not increase, so after a step back the times carry on from before."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._last_s = -np.inf
        self.shift_s = 0.0
        self.steps_back = 0

    def next(self, t: float) -> float:
        if round(t + self.shift_s, 6) <= self._last_s:
            self.shift_s = self._last_s + self._period_s - t
            self.steps_back += 1
        self._last_s = round(t + self.shift_s, 6)
        return self._last_s


def write_sto(
    snapshots: Iterable[Snapshot], file: BinaryIO, labels: Mapping[str, str], rate_hz: float
) -> None:
    """A row for each snapshot."""
    _write_table(_snapshot_blocks(iter(snapshots), labels), file, labels, rate_hz)


def write_sample_sto(
    parts: Iterable[SampleAttitudes], file: BinaryIO, labels: Mapping[str, str], rate_hz: float
) -> None:
    """A row for each time. The units' rows are to be on one clock."""
    _write_table((_sample_block(part, labels) for part in parts), file, labels, rate_hz)


def _columns(ids: Iterable[str], labels: Mapping[str, str]) -> list[int]:
    """A spare last column is for units that only the config names."""
    columns = {name: column for column, name in enumerate(labels)}
    return [columns.get(name, -1) for name in ids]


def _snapshot_blocks(snapshots: Iterator[Snapshot], labels: Mapping[str, str]) -> Iterator[_Block]:
    while block := list(islice(snapshots, _BLOCK_QUATERNIONS // len(labels))):
        q = np.full((len(block), len(labels) + 1, 4), np.nan)
        for row, snapshot in enumerate(block):
            q[row, _columns(snapshot.ids, labels)] = snapshot.q
        yield np.array([snapshot.t for snapshot in block]), q[:, :-1]


def _sample_block(part: SampleAttitudes, labels: Mapping[str, str]) -> _Block:
    t, rows = np.unique(part.t.round(6), return_inverse=True)
    q = np.full((len(t), len(labels) + 1, 4), np.nan)
    q[rows, np.take(_columns(part.ids, labels), part.sensor)] = part.q
    return t, q[:, :-1]


def _write_table(blocks: Iterable[_Block], file: BinaryIO, labels: Mapping[str, str], rate_hz: float) -> None:
    """OpenSense has no empty cell, so a row is written only when every unit has an attitude.

    A unit that never has one is left out. That shows only at the end, so the rows wait in a temporary file.
    """
    spool, stored, solved = Spool(), [], np.zeros(len(labels), bool)
    for block_t, q in blocks:
        solved |= np.isfinite(q[..., 0]).any(axis=0)
        stored.append((spool.put(block_t), spool.put(q)))
    if not solved.any():
        raise InputError(
            "no unit ever has an attitude, so there is no table to write. A plain replay shows why."
        )
    if not solved.all():
        log.warning(
            "left out %s, which never had an attitude", listed(np.array(list(labels))[~solved].tolist())
        )

    titles = "\t".join(label for label, kept in zip(labels.values(), solved, strict=True) if kept)
    head = f"DataRate={rate_hz:f}\nDataType=Quaternion\nversion=3\nOpenSimVersion=4.1\nendheader\n"
    file.write(f"{head}time\t{titles}\n".encode())
    line = "\t".join(["%s", *[_QUATERNION] * int(solved.sum())]) + "\n"
    incomplete, clock = 0, _RisingTimes(1 / rate_hz)
    for times, quaternions in stored:
        rows = quaternions()[:, solved].round(Q_DECIMALS) + 0.0
        for t, row in zip(times().round(6).tolist(), rows, strict=True):
            rising_s = clock.next(t)
            if np.isfinite(row).all():
                file.write((line % (rising_s, *row.ravel().tolist())).encode())
            else:
                incomplete += 1
    spool.close()
    if clock.steps_back:
        log.warning(
            "the recording's clock steps back (%s). OpenSim needs rising times, so later rows are moved "
            "forward, the last by %.3f s",
            counted(clock.steps_back, "time"),
            clock.shift_s,
        )
    if incomplete > rate_hz:
        log.warning("left out %s in which a unit had no attitude yet", counted(incomplete, "row"))
