"""The parts of the page on the configured angles and on the units that turned."""

import math
from datetime import UTC, datetime

import numpy as np

from starwatch.report import charts
from starwatch.report.angle_history import ANGLE, BOUND, AngleHistory
from starwatch.report.history import History
from starwatch.report.markup import Content, Html, angle, badge, fixed, panel, percent, table, tag
from starwatch_drivers.common.ordering import natural_order

MOST_ANGLES = 48


def angle_cards(history: History) -> Content:
    if not history.angles:
        return None
    names = sorted(history.angles, key=natural_order)
    note = f"Charts show the first {MOST_ANGLES} of {len(names):,} angles."
    cards = (_card(name, history.angles[name], history) for name in names[:MOST_ANGLES])
    return [
        tag("p.aside", note) if len(names) > MOST_ANGLES else None,
        tag("div.cards", cards, attributes={"id": "angles"}),
    ]


def _card(name: str, record: AngleHistory, history: History) -> Html:
    axis, last = charts.TimeAxis(history.envelope), record.last
    low, high = record.extremes(history.envelope)
    no_truth = np.full(len(low), np.nan)
    last_deg, bound_deg = (
        math.nan if value is None else value for value in (last.angle_deg, last.accuracy_deg)
    )
    heading = tag(
        "div.heading",
        tag("h2", "Angle ", _name(name)),
        tag("small", "from unit ", _name(last.a), " to ", _name(last.b)),
        (
            badge(f"{flag.replace('_', ' ')}, {percent(count / history.count)}", "warn")
            for flag, count in record.flags.items()
        ),
    )
    strips = [
        charts.linear_strip(
            "Angle", _degrees(last_deg), (low[:, ANGLE], high[:, ANGLE]), axis, least_span=1, label=_degrees
        ),
        charts.bound_strip(
            "Bound", angle(bound_deg, "±"), (low[:, BOUND], high[:, BOUND]), (no_truth, no_truth), axis
        ),
    ]
    return tag("section.card", heading, strips, axis.labels())


def event_table(history: History, turn_deg: float | None) -> Html | None:
    if turn_deg is None and not history.event_count:
        return None
    over = "" if turn_deg is None else f"more than {turn_deg:g}° "
    caption = f"came to rest, or crept, {over}from where it was last reported."
    if not history.event_count:
        return panel("Turns", f"No unit {caption}", name="events")
    if history.event_count > len(history.events):
        caption += f" These are the first {len(history.events):,} of {history.event_count:,}."
    rows: list[list[Content]] = [
        [
            _name(turn.sensor),
            moment(t),
            _degrees(turn.angle_deg),
            _degrees(turn.tilt_deg),
            "not known" if turn.heading_deg is None else _degrees(turn.heading_deg),
        ]
        for t, turn in history.events
    ]
    titles = ["Unit", "Time", "Turn", "Tilt", "Heading"]
    return panel("Turns", f"Each time that a unit {caption}", table(titles, rows), name="events")


def _name(text: str) -> Html:
    return tag("bdi", text, attributes={"title": text})


def _degrees(value_deg: float) -> str:
    return fixed(value_deg, 1, "°")


def moment(t: float) -> str:
    if charts.UNIX_TIMES_S[0] < t < charts.UNIX_TIMES_S[1]:
        return datetime.fromtimestamp(t, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
    return fixed(t, 1, " s")
