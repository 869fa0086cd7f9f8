"""A small file of each format, and how to tell that it was read rightly."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from starwatch_drivers.codecs import sw12
from starwatch_drivers.formats.capture_file import RawCapture
from starwatch_drivers.formats.starwatch_mcap import StarwatchMcap
from starwatch_drivers.formats.table.text_table import TextTable
from starwatch_drivers.formats.vendors.apdm import Apdm
from starwatch_drivers.formats.vendors.xsens_export import XsensExport
from starwatch_drivers.samples import Batch
from tests.support.tables import ACCEL, COUNT, MAG, G, T, assert_true_values, cells, one, plain_lines, save


@dataclass(frozen=True)
class Example:
    format: type
    write: Callable
    """Given a folder, it returns the file."""
    described: str
    check: Callable


def plain_table(folder):
    return save(folder, plain_lines())


def xsens_export(folder):
    header = "// Update Rate: 100.0Hz\nPacketCounter\tAcc_X\tAcc_Y\tAcc_Z\tMag_X\tMag_Y\tMag_Z"
    table = one(header, lambda k, a, m: cells([(65500 + k) % 65536, *a, *m], "\t"))
    return save(folder, table, "MT_012005D6_000_00B421AF.txt")


def apdm_export(folder):
    header = "Format=7,5718,,,Lumbar,,\nTime,Accelerometer,,,Magnetometer,,\n,X,Y,Z,X,Y,Z"
    return save(folder, one(header, lambda k, a, m: cells([T[k], *a, *m])))


def sw12_capture(folder):
    return save(folder, sw12.encode(Batch(("1",), np.zeros(COUNT, int), T, ACCEL[0], MAG[0])), "rig.sw12")


def check_sw12(batch):
    np.testing.assert_allclose(batch.t, T)
    np.testing.assert_allclose(batch.accel, ACCEL[0], atol=0.01)
    np.testing.assert_allclose(batch.mag, MAG[0], atol=0.05)


def own_recording(folder):
    return Path(shutil.copy(Path(__file__).parent.parent / "stored" / "recording-1.mcap", folder))


def check_own_recording(batch):
    np.testing.assert_allclose(np.nanmedian(np.linalg.norm(batch.accel, axis=1)), G, rtol=0.01)


def holding(*ids, **limits):
    return lambda batch: assert_true_values(batch, ids, **limits)


EXAMPLES = [
    Example(TextTable, plain_table, "table separated by commas", holding("a", "b")),
    Example(XsensExport, xsens_export, "counter at 100 Hz", holding("00B421AF")),
    Example(Apdm, apdm_export, "Accelerometer X", holding("trial")),
    Example(RawCapture, sw12_capture, "raw sw12 frames", check_sw12),
    Example(StarwatchMcap, own_recording, "starwatch MCAP", check_own_recording),
]
