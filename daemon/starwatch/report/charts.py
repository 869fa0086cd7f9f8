"""Strips over time. The SVG stretches to any width, and every label is HTML, so that it stays legible."""

import itertools
import math
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

import numpy as np

from starwatch.estimation.states import DISTURBED, OFFLINE, STATE_NAMES
from starwatch.report.envelope import Envelope
from starwatch.report.markup import NONE, TONES, Content, Html, fixed, tag
from starwatch_drivers.samples import Floats

HEIGHT = 100
MARGIN = 8
UNIX_TIMES_S = (1e9, 1e10)
"""Times between the years 2001 and 2286 are dates."""
_STEPS_S = (
    0.1,
    0.2,
    0.5,
    1,
    2,
    5,
    10,
    15,
    30,
    60,
    120,
    300,
    600,
    900,
    1800,
    3600,
    7200,
    10_800,
    21_600,
    43_200,
)

Band = tuple[Floats, Floats]
"""Each column's lowest and highest value."""


class TimeAxis:
    """Where times fall along a strip, and what they are called."""

    def __init__(self, envelope: Envelope) -> None:
        self.columns = len(envelope.low)
        self._start_s = envelope.start_s - envelope.step_s / 2
        self._column_s = envelope.column_s
        self._span_s = self.columns * envelope.column_s
        self.dated = UNIX_TIMES_S[0] < self._start_s < self._start_s + self._span_s < UNIX_TIMES_S[1]
        days = (86_400 * 2.0**power for power in itertools.count())
        most = 5 if self.dated else 6
        self._step_s = next(step for step in itertools.chain(_STEPS_S, days) if self._span_s / step <= most)
        first = math.ceil(self._start_s / self._step_s)
        ticks = (self._step_s * (first + count) for count in range(most + 1))
        self._ticks = {t: share for t in ticks if (share := (t - self._start_s) / self._span_s) <= 1}

    def _label(self, t: float, step_s: float) -> str:
        if self.dated:
            form = "%H:%M:%S" if step_s < 60 else "%H:%M" if step_s < 86_400 else "%m-%d"
            return datetime.fromtimestamp(t, UTC).strftime(form)
        unit_s, name = (3600, "h") if step_s >= 3600 else (60, "min") if step_s >= 60 else (1, "s")
        return f"{fixed(t / unit_s, 1 if step_s < 1 else 0)} {name}"

    def between(self, first: int, last: int) -> str:
        times = (self._start_s + column * self._column_s for column in (first, last))
        return " to ".join(self._label(t, min(self._column_s, 1 if self.dated else 60)) for t in times)

    def labels(self) -> Html:
        marks = (
            tag("span", self._label(t, self._step_s), attributes={"style": f"left:{share:.2%}"})
            for t, share in self._ticks.items()
        )
        return tag("div.time-axis", marks, attributes={"aria-hidden": "true"})

    def grid(self) -> str:
        return "".join(f"M{share * self.columns:.1f} 0V{HEIGHT}" for share in self._ticks.values())


def timeline(counts: np.ndarray, axis: TimeAxis) -> Html:
    """The states in (columns, 4) counts. However brief, a fault takes its column."""
    states = np.where(counts.any(1), counts.argmax(1), -1)
    for fault in (OFFLINE, DISTURBED):
        states[(counts[:, fault] > 0) & (states < DISTURBED)] = fault
    spans, first = [], 0
    for state, run in itertools.groupby(states.tolist()):
        width = len(list(run))
        if state >= 0:
            attributes = {
                "data-tone": TONES[state],
                "style": f"left:{first / axis.columns:.2%};width:{width / axis.columns:.2%}",
                "title": f"{STATE_NAMES[state]}, {axis.between(first, first + width)}",
            }
            spans.append(
                tag(
                    "span",
                    tag("i", STATE_NAMES[state]) if width > axis.columns / 30 else None,
                    attributes=attributes,
                )
            )
        first += width
    return tag("div.timeline", spans)


def linear_strip(
    title: str, value: str, band: Band, axis: TimeAxis, *, least_span: float, label: Callable[[float], str]
) -> Html:
    """``least_span`` keeps noise from looking like an event."""
    if np.isnan(band[0]).all():
        return _strip(title, NONE, [], ("", ""), axis)
    low, high = float(np.nanmin(band[0])), float(np.nanmax(band[1]))
    slack = max(0.0, least_span - (high - low), 1e-30) / 2
    low, high = low - slack, high + slack
    return _strip(title, value, [_trace("trace", band, low, high)], (label(high), label(low)), axis)


def angle_strip(title: str, value_deg: float, band: Band, axis: TimeAxis) -> Html:
    """For an angle that runs on past ±180°. It is folded back where it spans more than one turn."""
    middle = (band[0] + band[1]) / 2
    known = middle[np.isfinite(middle)]
    if len(known) and np.nanmax(band[1]) - np.nanmin(band[0]) >= 360:
        turns = 360 * np.round(middle / 360)
        low, high = (np.clip(edge - turns, -180, 180) for edge in band)
        whole = band[1] - band[0] >= 360
        folded = np.where(whole, -180, low), np.where(whole, 180, high)
        trace = _trace("trace", folded, -180, 180, breaks=np.r_[False, np.diff(turns) != 0])
        return _strip(title, fixed(value_deg, 1, "°"), [trace], ("180°", "−180°"), axis)
    shift = 360 * round(float(np.median(known)) / 360) if len(known) else 0
    shifted = band[0] - shift, band[1] - shift
    return linear_strip(
        title, fixed(value_deg, 1, "°"), shifted, axis, least_span=1, label=lambda v: fixed(v, 1, "°")
    )


def bound_strip(title: str, value: str, bound: Band, error: Band, axis: TimeAxis) -> Html:
    """A bound and the true error, on a logarithmic scale. Of each column, the highest error is drawn."""
    if np.isnan(bound[0]).all():
        return _strip(title, NONE, [], ("", ""), axis)
    logs = np.log10(np.maximum([*bound, error[1]], 1e-3))
    top = min(max(math.ceil(np.nanmax(logs)), -2), math.log10(180))
    bottom = min(math.floor(np.nanmin(logs[0])), math.ceil(top) - 1)
    if np.isfinite(logs[2]).any():
        bottom = min(bottom, math.floor(np.nanquantile(logs[2], 0.1)))
    top = max(top, bottom + 1)
    traces = [
        _trace("trace", (logs[0], logs[1]), bottom, top),
        _trace("error", (logs[2], logs[2]), bottom, top),
    ]
    return _strip(title, value, traces, (f"{10**top:.3g}°", f"{10.0**bottom:.3g}°"), axis)


def _strip(title: str, value: str, traces: Sequence[Content], scale: tuple[str, str], axis: TimeAxis) -> Html:
    attributes = {
        "viewBox": f"0 0 {axis.columns} {HEIGHT}",
        "preserveAspectRatio": "none",
        "role": "img",
        "aria-label": f"{title} over time, from {scale[1]} to {scale[0]}" if traces else f"{title}: no value",
    }
    chart = tag("svg", tag("path.grid", attributes={"d": axis.grid()}), traces, attributes=attributes)
    name = tag("div", tag("small", title), tag("output", value))
    return tag("div.strip", name, chart, tag("div.scale", (tag("span", end) for end in scale)))


def _trace(kind: str, band: Band, low: float, high: float, breaks: np.ndarray | None = None) -> Html | None:
    """A line through each column's extremes, in relative steps, since they are short to write."""
    heights = HEIGHT - MARGIN - (HEIGHT - 2 * MARGIN) * np.clip((np.array(band) - low) / (high - low), 0, 1)
    steps: list[str] = []
    pen: int | None = None
    for column, ends in enumerate(heights.T.round().tolist()):
        if math.isnan(ends[0]):
            pen = None
            continue
        near, far = sorted(map(int, ends), key=lambda y: abs(y - (pen or 0)))
        if pen is None or (breaks is not None and breaks[column]):
            steps.append(f"M{column + 0.5} {near}h0")
        elif near == pen and steps[-1][0] == "h":
            steps[-1] = f"h{int(steps[-1][1:]) + 1}"
        else:
            steps.append("h1" if near == pen else f"l1 {near - pen}")
        if far != near:
            steps.append(f"v{far - near}")
        pen = far
    return tag(f"path.{kind}", attributes={"d": "".join(steps)}) if steps else None
