"""The parts of the page that have a row or a card for each unit."""

import warnings
from collections.abc import Sequence

import numpy as np

from starwatch.estimation.states import DISTURBED, HARMLESS, OFFLINE, OFFLINE_RULES, RULES, STATE_NAMES, STILL
from starwatch.report import charts, time_series
from starwatch.report.angles_and_events import moment
from starwatch.report.history import (
    ANGLE_SQUARES,
    HEADING_SQUARES,
    SCORED,
    SNAPSHOTS,
    TILT_SQUARES,
    WITHIN,
    History,
)
from starwatch.report.markup import (
    TONES,
    Content,
    Html,
    angle,
    badge,
    fixed,
    panel,
    percent,
    significant,
    table,
    tag,
)
from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.samples import Floats

MOST_SHOWN = 24
"""Units with charts. The tables list all."""
TIMELINE_COLUMNS = 100_000
"""Changes of state in all the table's timelines together, at worst."""


def ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom else np.nan


def _tone(rule: str) -> str:
    """That of the state or the flag that it leads to."""
    if (flag := RULES[rule].flag) is None:
        return "bad" if rule in OFFLINE_RULES else "busy"
    return "idle" if flag in HARMLESS else "warn"


class Units:
    """The history by unit. A column is a unit's place in its arrays."""

    def __init__(self, history: History, wanted: Sequence[str]) -> None:
        self._history, self.ids = history, history.ids
        self.order = sorted(range(len(self.ids)), key=lambda column: natural_order(self.ids[column]))
        self._axis = charts.TimeAxis(history.envelope)
        self._medians = self._typical()
        counts = history.totals[SNAPSHOTS]
        self._shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)
        if len(self.ids) > MOST_SHOWN:
            self.order.sort(key=lambda column: -self._shares[column, [DISTURBED, OFFLINE]].sum())
        chosen = {self.ids.index(name) for name in wanted} or set(self.order[:MOST_SHOWN])
        self.shown = [column for column in self.order if column in chosen]
        self._chosen_by_user = bool(wanted)

    def _typical(self) -> Floats:
        """(N, QUANTITIES) medians while still, or throughout for a unit that never was."""
        sample = self._history.sample
        still = sample.state == STILL
        values = np.where((still | ~still.any(0))[..., None], sample.values, np.nan)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a unit with no value
            return np.asarray(np.nanmedian(values, axis=0))

    def name(self, column: int) -> Content:
        name = tag("bdi", self.ids[column], attributes={"title": self.ids[column]})
        return tag("a", name, attributes={"href": f"#unit-{column}"}) if column in self.shown else name

    def overview(self) -> Html:
        timelines = len(self.ids) * self._axis.columns <= TIMELINE_COLUMNS
        rows = (
            [
                self.name(column),
                charts.timeline(self._history.envelope.states[:, column], self._axis) if timelines else None,
                *(percent(share) if share else tag("span.nil", "–") for share in self._shares[column]),
                angle(self._medians[column, time_series.TILT_BOUND], "±"),
                angle(self._medians[column, time_series.HEADING_BOUND], "±"),
                significant(self._medians[column, time_series.STRENGTH]),
                fixed(self._medians[column, time_series.DIP], 1, "°"),
            ]
            for column in self.order
        )
        titles: list[Content] = ["Unit", self._axis.labels() if timelines else None]
        titles += [*map(badge, STATE_NAMES, TONES), "Tilt", "Heading", "Field", "Dip"]
        caption = "Time in each state. Bounds, field strength and dip are medians while still."
        return panel("States", caption, table(titles, rows), name="states")

    def reasons(self) -> Html | None:
        """For the units that have charts."""
        counts, held = self._history.totals[SNAPSHOTS].sum(1), self._history.reasons.in_order()
        rows: list[list[Content]] = [
            [
                self.name(column),
                badge(each.rule, _tone(each.rule)),
                percent(each.snapshots / counts[column]),
                f"At {moment(each.t)}: {each.words}.",
            ]
            for column in self.shown
            for each in held
            if each.unit == self.ids[column]
        ]
        caption = "The rules behind the states and flags, and for how much of the time each held."
        return (
            panel("Why", caption, table(["Unit", "Rule", "Time", "At its largest"], rows), name="why")
            if rows
            else None
        )

    def errors(self) -> Html:
        totals = self._history.totals

        def row(column: int) -> list[Content]:
            still = totals[:, column, STILL]
            sizes = [
                ratio(still[at], still[SCORED]) ** 0.5
                for at in (ANGLE_SQUARES, TILT_SQUARES, HEADING_SQUARES)
            ]
            worst = self._history.worst_still_deg[0, column] if still[SCORED] else np.nan
            within = (ratio(*totals[[WITHIN, SCORED], column, state]) for state in range(OFFLINE))
            marked = (tag("span.short" if share < 0.9 else "span", percent(share)) for share in within)
            return [self.name(column), *map(angle, [*sizes, worst]), *marked]

        titles = [
            "Unit",
            "Error",
            "Tilt",
            "Heading",
            "Worst",
            *(f"In bounds, {name}" for name in STATE_NAMES[:OFFLINE]),
        ]
        caption = (
            "RMS and worst angle while still, and how often both tilt and heading lay within their bounds."
        )
        return panel("Errors against the truth", caption, table(titles, map(row, self.order)), name="errors")

    def cards(self) -> list[Content]:
        note = None
        if len(self.shown) < len(self.ids):
            which = (
                "that were asked for" if self._chosen_by_user else "that were longest disturbed or offline"
            )
            note = f"Charts and pairs show the {len(self.shown)} of {len(self.ids):,} units {which}."
            note += " Choose others with --only."
        return [note and tag("p.aside", note), tag("div.cards", map(self._card, self.shown))]

    def _card(self, column: int) -> Html:
        envelope, axis, typical = self._history.envelope, self._axis, self._medians[column]
        bands = list(
            zip(
                envelope.low[:, column].T.astype(float), envelope.high[:, column].T.astype(float), strict=True
            )
        )
        last = (self._history.last_pose_deg[:, column] + 180) % 360 - 180
        strips = [
            charts.angle_strip(title, last[at], bands[at], axis)
            for title, at in (
                ("Roll", time_series.ROLL),
                ("Pitch", time_series.PITCH),
                ("Yaw", time_series.YAW),
            )
        ]
        strips += [
            charts.bound_strip(title, angle(typical[bound], "±"), bands[bound], bands[error], axis)
            for title, bound, error in (
                ("Tilt bound", time_series.TILT_BOUND, time_series.TILT_ERROR),
                ("Heading bound", time_series.HEADING_BOUND, time_series.HEADING_ERROR),
            )
        ]
        strength, dip = typical[time_series.STRENGTH], typical[time_series.DIP]
        strips += [
            charts.linear_strip(
                "Field strength",
                significant(strength),
                bands[time_series.STRENGTH],
                axis,
                least_span=0.02 * np.nan_to_num(strength),
                label=significant,
            ),
            charts.linear_strip(
                "Dip",
                fixed(dip, 1, "°"),
                bands[time_series.DIP],
                axis,
                least_span=1,
                label=lambda v: fixed(v, 1, "°"),
            ),
        ]
        scored = self._history.totals[SCORED, column].any()
        heading = tag(
            "div.heading",
            tag("h2", "Unit ", tag("bdi", self.ids[column], attributes={"title": self.ids[column]})),
            tag("small.chip", "reference") if self.ids[column] in self._history.references else None,
            tag("small.key", tag("span.bound", "95% bound"), tag("span.true", "true error"))
            if scored
            else None,
        )
        states = tag("div.strip", tag("small", "State"), charts.timeline(envelope.states[:, column], axis))
        return tag(
            "section.card", heading, states, strips, axis.labels(), attributes={"id": f"unit-{column}"}
        )
