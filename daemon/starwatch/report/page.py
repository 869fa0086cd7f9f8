"""The page: a summary, tables, matrices and a card for each unit. It has no script and loads nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from urllib.parse import quote

import numpy as np

from starwatch import __version__
from starwatch.estimation.states import ADVICE, HARMLESS, STILL
from starwatch.report import pairs
from starwatch.report.angles_and_events import angle_cards, event_table
from starwatch.report.charts import UNIX_TIMES_S
from starwatch.report.history import ANGLE_SQUARES, SCORED, SNAPSHOTS, WITHIN, History
from starwatch.report.markup import (
    NONE,
    Content,
    Html,
    angle,
    badge,
    duration,
    panel,
    percent,
    source_of,
    table,
    tag,
)
from starwatch.report.unit_sections import Units, ratio
from starwatch_drivers.samples import Floats

POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
MOST_LINKS = 200
SETTLING_S = 2.0
"""Every run begins with no reference at rest, and that is no fault."""
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True, slots=True)
class Subject:
    """What the report is about."""

    title: str
    gravity_weight: float
    calibration: str | None = None
    """The name of the file that was applied."""
    sensors: Sequence[str] = ()
    """The units to chart. By default all, or the most troubled of many."""
    notes: Sequence[str] = ()
    """What the reader should know of the input."""
    turn_deg: float | None = None
    """From which a turn is an event, if events were asked for."""


def render(history: History, subject: Subject) -> str:
    """The whole file."""
    units = Units(history, subject.sensors)
    live = files("starwatch").joinpath("service", "web", "page")
    style = (live / "theme.css").read_text("utf-8") + (files(__package__) / "report.css").read_text("utf-8")
    icon = source_of("data:image/svg+xml," + quote((live / "icon.svg").read_text("utf-8")))
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html(
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}"><link rel="icon" href="{icon}">'
        ),
        tag("title", f"{subject.title} – Starwatch report"),
        tag("style", Html(style)),
    )
    header = tag(
        "header",
        tag("h1", Html(f'<img src="{icon}" alt="" width="24" height="24">'), "Starwatch report"),
        tag("bdi.source", subject.title),
        _facts(history, subject),
    )
    main = tag(
        "main",
        _headlines(history, subject),
        tag("ul.notices", _notices(history, subject)),
        units.overview(),
        units.reasons(),
        event_table(history, subject.turn_deg),
        angle_cards(history),
        units.errors() if history.truth else None,
        tag("div.cards", _matrices(history, units, subject)),
        _links(history),
        units.cards(),
    )
    footer = tag(
        "footer",
        tag(
            "span",
            "Attitudes map sensor to world. R = Rz(yaw) Ry(pitch) Rx(roll); within 3° of upright, roll is "
            "counted as yaw. Beside each chart stands the last angle, or the median while still.",
        ),
        tag("span", f"starwatch {__version__}"),
    )
    page = tag("html", head, tag("body", header, main, footer), attributes={"lang": "en"})
    return f"<!doctype html>\n{page.source}\n"


def _facts(history: History, subject: Subject) -> Html:
    start_s = history.envelope.start_s
    facts = {
        "Frame": "east, north, up" if history.frame == "enu" else "reference",
        "Calibration": subject.calibration or "none",
    }
    if history.truth:
        facts["Truth"] = history.truth.path.name
    if UNIX_TIMES_S[0] < start_s < UNIX_TIMES_S[1]:
        facts["Start"] = datetime.fromtimestamp(start_s, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
    return tag("dl", (tag("div", tag("dt", name), tag("dd", value)) for name, value in facts.items()))


def _scientific(value: float) -> str:
    if not math.isfinite(value):
        return NONE
    digits, _, power = f"{value:.2e}".partition("e")
    return f"{digits} × 10{str(int(power)).translate(_SUPERSCRIPT)}" if value > 1e-12 else "0"


def _headlines(history: History, subject: Subject) -> Html:
    totals = history.totals.sum(1)
    span_s = history.end_s - history.envelope.start_s + history.envelope.step_s
    figures = [
        ("Units", f"{len(history.ids):,}", f"{history.count:,} snapshots"),
        ("Duration", duration(span_s), f"solved at {1 / history.envelope.step_s:g} Hz"),
        ("Still", percent(ratio(totals[SNAPSHOTS, STILL], totals[SNAPSHOTS].sum())), "of the time"),
    ]
    if history.truth:
        paper = pairs.paper_errors(history.sample, subject.gravity_weight)
        error_deg = ratio(totals[ANGLE_SQUARES, STILL], totals[SCORED, STILL]) ** 0.5
        figures += [
            ("Error", angle(error_deg), "RMS while still"),
            ("In bounds", percent(ratio(totals[WITHIN].sum(), totals[SCORED].sum())), "in any state"),
            ("e(O)", _scientific(paper.of_pairs), "relative error of the pairs"),
            ("e(Q)", _scientific(paper.of_attitudes), "of the attitudes"),
        ]
    cells = (
        tag("div", tag("dt", name), tag("dd", tag("output", value), tag("small", note)))
        for name, value, note in figures
    )
    return tag("dl.headlines", cells)


def _named(ids: Sequence[str], columns: Sequence[int], most: int = 6) -> str:
    more = f" and {len(columns) - most:,} more" if len(columns) > most else ""
    return f"unit{'s' * (len(columns) > 1)} {', '.join(ids[column] for column in columns[:most])}{more}"


def _notices(history: History, subject: Subject) -> list[Html]:
    ids = history.ids
    notices = [("idle", "input", note) for note in subject.notes]
    if history.truth and (unscored := np.flatnonzero(~history.totals[SCORED].any(1)).tolist()):
        notices.append(
            (
                "idle",
                "not scored",
                f"There is no truth or no attitude for {_named(ids, unscored)}.",
            )
        )
    for flag, count in history.flags.items():
        if flag == "no_reference" and count < min(SETTLING_S / history.envelope.step_s, history.count):
            continue
        notices.append(
            ("warn", flag, f"For {percent(count / history.count)} of the time. {ADVICE.get(flag, '')}")
        )
    for flag, columns in history.unit_flags.items():
        if flag in history.flags:
            continue
        who = _named(ids, sorted(columns))
        notices.append(("idle" if flag in HARMLESS else "warn", flag, f"U{who[1:]}. {ADVICE[flag]}"))
    return [
        tag("li.notice", badge(title.replace("_", " "), tone), text, attributes={"data-tone": tone})
        for tone, title, text in sorted(notices, key=lambda notice: notice[0] != "warn")
    ]


def _matrices(history: History, units: Units, subject: Subject) -> list[Html]:
    caption = "RMS angle by which two resting units' gravity and field differ in the world's frame."
    if len(units.shown) < 2:
        return [panel("Pair residuals", "A pair needs two units, and there is only one.", name="residuals")]
    residuals = pairs.residuals_deg(history.sample, units.shown)
    panels = [panel("Pair residuals", caption, _matrix(residuals, units), name="residuals")]
    if history.truth:
        errors = pairs.pair_errors_deg(history.sample, units.shown, subject.gravity_weight)
        caption = "RMS angle between the SVDQ pair of two still units and the true one: the terms of e(O)."
        panels.append(panel("Pair errors", caption, _matrix(errors, units), name="pair-errors"))
    return panels


def _matrix(angles_deg: Floats, units: Units) -> Html:
    """A table shaded from zero to the largest angle, or to one that is worth a look."""
    largest = max(float(np.nan_to_num(angles_deg).max()), 0.1)
    names = [units.ids[column] for column in units.shown]

    def cell(a: int, b: int) -> Html:
        if a == b:
            return tag("td.self")
        value = float(angles_deg[a, b])
        shade = f"--heat:{0.55 * value / largest:.0%}" if math.isfinite(value) else ""
        return tag("td", angle(value), attributes={"style": shade})

    upright = "thead.upright" if max(map(len, names)) > (5 if len(names) > 6 else 10) else "thead"
    head = tag(
        upright,
        tag("tr", tag("td"), (tag("th", tag("bdi", name, attributes={"title": name})) for name in names)),
    )
    rows = (
        tag("tr", tag("th", units.name(column)), (cell(a, b) for b in range(len(names))))
        for a, column in enumerate(units.shown)
    )
    selector = "table.matrix.large" if len(names) > 12 else "table.matrix"
    return tag("div.scroller", tag(selector, head, tag("tbody", rows)), attributes={"tabindex": "0"})


def _links(history: History) -> Html | None:
    if not history.links:
        return None
    worst_first = sorted(history.links.items(), key=lambda item: -item[1].worst_deg)[:MOST_LINKS]
    rows: list[list[Content]] = [
        [
            tag("bdi", a),
            tag("bdi", b),
            angle(ratio(link.squares, link.count) ** 0.5),
            angle(link.worst_deg if link.count else math.nan),
            ", ".join(
                f"{status} {percent(count / link.statuses.total())}"
                for status, count in link.statuses.most_common()
            ),
        ]
        for (a, b), link in worst_first
    ]
    caption = "The angle between each link and the published attitudes"
    caption += (
        f", for the worst {MOST_LINKS} of {len(history.links):,}." if len(history.links) > MOST_LINKS else "."
    )
    return panel("Links", caption, table(["From", "To", "RMS", "Worst", "Use"], rows), name="links")
