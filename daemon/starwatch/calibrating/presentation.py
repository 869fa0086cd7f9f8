"""Calibrations as JSON for programs and as text for people, in the recording's own units and axes."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np

from starwatch.config.calibration_file import rounded
from starwatch.estimation.calibration.alignment import Aligned
from starwatch.estimation.calibration.directions import listed
from starwatch.estimation.calibration.outcome import Fitted, Refusal
from starwatch.estimation.calibration.unit import Kind, Result
from starwatch.estimation.correction import Affine, axis_matrix
from starwatch_drivers.common.wording import printable
from starwatch_drivers.quantities.unit_names import NAMES, Vector

FileUnits = Callable[[str, Vector], tuple[float, float]]
"""The scale and zero of a sensor's vector, with which ``batch value = (file value − zero) · scale``."""

Entry = dict[str, Any]
INDENT = " " * 17


def as_json(results: dict[str, Result], kind: Kind, file_units: FileUnits) -> dict[str, Entry]:
    """An entry for each unit that was not refused. With all kinds, it holds one for each of them."""
    entries = {
        name: _entries(name, result, file_units) for name, result in results.items() if not result.refusal
    }
    return entries if kind == "all" else {name: entry[kind] for name, entry in entries.items()}


def _entries(name: str, result: Result, file_units: FileUnits) -> dict[str, Entry]:
    applied, entries = result.parts.combined(), {}
    if isinstance(result.accel, Fitted) and applied.accel:
        entries["accel"] = _entry(
            result.accel, applied.accel, result.parts.axes[0], *file_units(name, "accel")
        )
    alignment = _alignment(result, result.alignment) if isinstance(result.alignment, Aligned) else None
    if isinstance(result.mag, Fitted) and applied.mag:
        entries["mag"] = _entry(result.mag, applied.mag, result.parts.axes[1], *file_units(name, "mag"))
        entries["mag"]["alignment"] = alignment
    elif alignment:
        entries["alignment"] = alignment
    return entries


def _entry(fitted: Fitted, applied: Affine, axes: str, scale: float, zero: float) -> Entry:
    change = axis_matrix(axes)
    return {
        "offset": rounded(change.T @ applied.offset / scale + zero),
        "matrix": rounded(applied.matrix @ change * np.sign(scale)),
        "strength": rounded(fitted.strength / abs(scale)),
        "spread_before": round(fitted.spread_before, 6),
        "spread_after": round(fitted.spread_after, 6),
        "coverage": fitted.coverage,
        "missing": fitted.missing,
        "residual": round(applied.residual, 6),
        "used": fitted.used,
        "strays": fitted.strays,
        "notes": fitted.notes,
    }


def _alignment(result: Result, aligned: Aligned) -> Entry:
    return {
        "matrix": rounded(aligned.alignment.matrix),
        "angle_deg": round(aligned.angle_deg, 4),
        "mag_axes": result.mag_axes or result.parts.axes[1],
        "dip_deg": round(aligned.dip_deg, 4),
        "dip_spread_before_deg": round(aligned.dip_spread_before_deg, 4),
        "dip_spread_after_deg": round(aligned.dip_spread_after_deg, 4),
        "residual": round(aligned.alignment.residual, 6),
        "notes": result.notes,
    }


def as_text(results: dict[str, Result], file_units: FileUnits) -> str:
    blocks = []
    for name, result in results.items():
        if result.refusal:
            continue
        entries = _entries(name, result, file_units)
        lines = [f"Unit {printable(name)}"]
        for kind, outcome in zip(NAMES, (result.accel, result.mag), strict=False):
            if outcome is not None:
                body = _skipped(outcome) if isinstance(outcome, Refusal) else _fit_lines(kind, entries[kind])
                lines += _titled(NAMES[kind], body)
        if isinstance(result.alignment, Refusal):
            lines += _titled("alignment", _skipped(result.alignment))
        elif result.alignment:
            lines += _titled("alignment", _alignment_lines(result.alignment) + result.notes)
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def _titled(title: str, paragraphs: list[str]) -> list[str]:
    lines = [
        line for text in paragraphs for line in textwrap.wrap(text, 100 - len(INDENT), break_on_hyphens=False)
    ]
    return [f"  {title}".ljust(len(INDENT)) + lines[0], *(INDENT + line for line in lines[1:])]


def _skipped(refusal: Refusal) -> list[str]:
    return [f"left as it was: {refusal}."]


def _fit_lines(kind: Vector, entry: Entry) -> list[str]:
    decimals = int(np.clip(4 - np.floor(np.log10(entry["strength"])), 0, 12))
    offset = [f"{value:z.{decimals}f}" for value in entry["offset"]]
    width = max(7, *map(len, offset)) + 2
    rows = [offset, *([f"{value:z.4f}" for value in row] for row in entry["matrix"])]
    lines = [
        f"spread {entry['spread_before']:.2%} before, {entry['spread_after']:.2%} after; "
        f"coverage {entry['coverage']:.0%}; error left {np.degrees(entry['residual']):.2f}° per axis",
        *(
            title.ljust(6) + "".join(cell.rjust(width) for cell in row)
            for title, row in zip(("offset", "matrix", "", ""), rows, strict=True)
        ),
        f"{'1 g' if kind == 'accel' else 'the field'} reads {entry['strength']:.{decimals}f}; "
        f"{entry['used']:,} points used, {entry['strays']:,} left out",
    ]
    if entry["missing"]:
        way = "rest it with {} up" if kind == "accel" else "point {} along the field"
        lines.append(f"To improve it, {way.format(listed(entry['missing']))}.")
    return [*lines, *entry["notes"]]


def _alignment_lines(aligned: Aligned) -> list[str]:
    return [
        f"the chips are {aligned.angle_deg:.2f}° apart; dip {aligned.dip_deg:.1f}°, with a spread of "
        f"{aligned.dip_spread_before_deg:.2f}° before, {aligned.dip_spread_after_deg:.2f}° after"
    ]
