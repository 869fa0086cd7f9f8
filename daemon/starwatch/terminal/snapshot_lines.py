"""A snapshot as lines of text. Ids and faults only ever go in as text, never as markup."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from rich.cells import cell_len
from rich.text import Text

from starwatch.estimation.quaternion import to_euler_deg
from starwatch.estimation.reasons import main_reasons, sentence
from starwatch.estimation.states import ADVICE, HARMLESS, RULES, STATE_NAMES
from starwatch.messages import Estimate, Health, Snapshot
from starwatch.terminal.words import NONE, bound, figure, listed
from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.common.wording import printable

STYLES = {"still": "green", "moving": "cyan", "disturbed": "yellow", "offline": "red"}
FRAMES = {"enu": "east, north, up", "reference": "reference"}
GAP = "  "
LOCK_DEG = 0.25
LEAST_ID_WIDTH = 12


@dataclass(frozen=True, slots=True)
class Column:
    """Figures for some of the units. ``width`` is its least, so that it does not jump as they change."""

    title: str
    width: int
    cells: Mapping[str, str]


def link_columns(health: Health | None) -> list[Column]:
    """Each unit's sample rate, losses and battery."""
    sources = health.sources.values() if health else ()
    links = [link for source in sources for link in source.sensors.items()]
    return [
        Column("Hz", 3, {name: figure(link.rate_hz, 0) for name, link in links}),
        Column("Lost", 4, {name: str(link.lost) for name, link in links}),
        Column("Batt", 4, {name: figure(link.battery_percent, 0, "%") for name, link in links}),
    ]


def summary(snapshot: Snapshot) -> Text:
    counts = Counter[str](entry.state for entry in snapshot.sensors.values())
    states = [Text(f"{counts[state]} {state}", STYLES[state]) for state in STATE_NAMES if counts[state]]
    return Text.assemble(Text(", ").join(states) or "no units", f"; frame: {FRAMES[snapshot.frame]}")


def reason_lines(snapshot: Snapshot) -> list[Text]:
    """A line for each rule that decides a state or measures a warning, with the first such unit's figures."""
    holders: dict[tuple[str, str], list[str]] = {}
    words: dict[tuple[str, str], str] = {}
    for name in sorted(snapshot.sensors, key=natural_order):
        entry = snapshot.sensors[name]
        for outcome, reason in main_reasons(entry.state, [vars(each) for each in entry.why or ()]).items():
            if (key := (outcome, reason["rule"])) not in words:
                words[key] = sentence(reason)
            holders.setdefault(key, []).append(name)
    return [
        Text.assemble(
            (outcome, STYLES.get(outcome, "yellow")),
            f" ({listed(names)}): ",
            f"for {listed(names[:1])}, " * (len(names) > 1),
            f"{words[outcome, rule]}.",
        )
        for (outcome, rule), names in list(holders.items())[: len(RULES)]
    ]


def flag_lines(snapshot: Snapshot) -> list[Text]:
    """A line for each flag that is raised: who has it, and what to do."""
    holders: dict[str, list[str]] = {flag: [] for flag in snapshot.flags}
    for name in sorted(snapshot.sensors, key=natural_order):
        for flag in snapshot.sensors[name].flags:
            holders.setdefault(flag, []).append(name)
    return [
        Text.assemble(
            (printable(flag), "dim" if flag in HARMLESS else "yellow"),
            f" ({listed(names)})" * bool(names),
            f": {ADVICE.get(flag, '')}",
        )
        for flag, names in holders.items()
    ]


def table(
    snapshot: Snapshot, more: Sequence[Column] = (), *, width: int | None = None, height: int | None = None
) -> list[Text]:
    """A heading and a line for each unit, with ``more`` columns on the right.

    Where ``width`` is short, long ids are cut and then whole columns left out. Where ``height`` is, units
    that are still and unflagged are the first to go.
    """
    sensors = {name: snapshot.sensors[name] for name in _chosen(snapshot.sensors, height)}
    names = [printable(name) for name in sensors]
    columns = [*_attitude_columns(sensors), *more]
    figures = [_aligned(column, list(sensors)) for column in columns]
    id_width = max(map(cell_len, ["Unit", *names]))
    state_width = max(map(len, STATE_NAMES))
    if width is not None:
        room = width - len(GAP) - state_width - sum(len(GAP + cells[0]) for cells in figures)
        while figures and room < min(id_width, LEAST_ID_WIDTH):
            room += len(GAP + figures.pop()[0])
        id_width = max(1, min(id_width, room))

    lines = []
    states = ["State", *(entry.state for entry in sensors.values())]
    for name, state, *cells in zip(["Unit", *names], states, *figures, strict=True):
        label = Text(name)
        label.truncate(id_width, overflow="ellipsis", pad=True)
        marked = (state.ljust(state_width), STYLES.get(state, ""))
        lines.append(Text.assemble(label, GAP, marked, *(GAP + cell for cell in cells)))
    lines[0].stylize("bold")
    if hidden := len(snapshot.sensors) - len(sensors):
        lines.append(Text(f"and {hidden} more, which starwatch watch --once lists", "dim"))
    return lines


def _chosen(sensors: Mapping[str, Estimate], height: int | None) -> list[str]:
    names = sorted(sensors, key=natural_order)
    if height is None or len(names) < height:
        return names
    by_need = sorted(names, key=lambda name: (sensors[name].state == "still", not sensors[name].flags))
    return sorted(by_need[: max(1, height - 2)], key=natural_order)


def _aligned(column: Column, names: list[str]) -> list[str]:
    cells = [column.title, *(column.cells.get(name, NONE) for name in names)]
    width = max(column.width, *map(len, cells))
    return [cell.rjust(width) for cell in cells]


def _attitude_columns(sensors: Mapping[str, Estimate]) -> list[Column]:
    poses = {name: (q.w, q.x, q.y, q.z) for name, entry in sensors.items() if (q := entry.q)}
    roll, pitch, yaw = to_euler_deg(np.array(list(poses.values())).reshape(-1, 4)).T
    # With x vertical, roll and yaw are one turn, and noise alone would share it out.
    locked = 90 - np.abs(pitch) < LOCK_DEG
    yaw = np.where(locked, (yaw - np.sign(pitch) * roll + 180) % 360 - 180, yaw)
    angles = {"Roll": np.where(locked, 0, roll), "Pitch": pitch, "Yaw": yaw}
    bounds = {name: entry.accuracy_deg for name, entry in sensors.items() if entry.accuracy_deg}
    return [
        *(
            Column(title, 7, {name: _angle(value) for name, value in zip(poses, values, strict=True)})
            for title, values in angles.items()
        ),
        Column("Tilt", 6, {name: bound(accuracy.tilt) for name, accuracy in bounds.items()}),
        Column("Heading", 7, {name: bound(accuracy.heading) for name, accuracy in bounds.items()}),
    ]


def _angle(value_deg: float) -> str:
    """Half a turn is always +180°, lest noise make its sign flicker."""
    return figure(value_deg, 1, "°").replace("-180.0", "180.0")
