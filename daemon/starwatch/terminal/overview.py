"""A replay as a person reads it: the last snapshot, and how each unit spent its time."""

from collections import deque
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np
from rich.console import Console
from rich.text import Text

from starwatch import messages
from starwatch.estimation.states import DISTURBED, HARMLESS, OFFLINE_RULES, RULES, STATE_NAMES, STILL
from starwatch.estimation.turns.watch import Turn
from starwatch.pipeline.angles import Angle
from starwatch.pipeline.snapshot import Snapshot
from starwatch.replay.reason_tally import Held, ReasonTally
from starwatch.terminal import snapshot_lines
from starwatch.terminal.words import listed
from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.common.wording import counted, printable

MOST_TURNS = 20


def write_overview(snapshots: Iterable[Snapshot], file: BinaryIO) -> None:
    rows: dict[str, int] = {}
    ticks = np.zeros((0, len(STATE_NAMES)), np.intp)
    first = last = None
    count, all_resting_s, index = 0, None, np.zeros(0, np.intp)
    turns: deque[tuple[float, Turn]] = deque(maxlen=MOST_TURNS)
    turn_count, tally = 0, ReasonTally()
    for snapshot in snapshots:
        if last is None or snapshot.ids != last.ids:
            index = np.array([rows.setdefault(name, len(rows)) for name in snapshot.ids], np.intp)
            ticks = np.pad(ticks, ((0, len(rows) - len(ticks)), (0, 0)))
        ticks[index, snapshot.state] += 1
        if len(index) and ((snapshot.state == STILL) | (snapshot.state == DISTURBED)).all():
            all_resting_s = snapshot.t
        tally.add(snapshot)
        turns.extend((snapshot.t, turn) for turn in snapshot.events)
        turn_count += len(snapshot.events)
        first, last, count = first or snapshot, snapshot, count + 1
    if first is None or last is None:
        file.write(b"No snapshots.\n")
        return

    shares = ticks / ticks.sum(axis=1, keepdims=True)
    columns = [
        snapshot_lines.Column(
            name.title(), 4, {unit: f"{shares[row, state]:.0%}" for unit, row in rows.items()}
        )
        for state, name in enumerate(STATE_NAMES)
        if state == STILL or ticks[:, state].any()
    ]
    shown = messages.Snapshot.model_validate(last.to_message())
    lines = [
        Text(f"{counted(count, 'snapshot')} from {round(first.t, 3)} s to {round(last.t, 3)} s."),
        Text.assemble(
            "At the end: ", snapshot_lines.summary(shown), ". Percentages are of the whole time.\n"
        ),
        *snapshot_lines.table(shown, columns),
        Text(),
        *snapshot_lines.reason_lines(shown),
        *snapshot_lines.flag_lines(shown),
        *_earlier_lines(tally, shown),
        *(_angle_line(name, angle) for name, angle in (last.angles or {}).items()),
        *([Text(f"The last {len(turns)} of {turn_count:,} turns:")] if turn_count > len(turns) else []),
        *(_turn_line(t, turn) for t, turn in turns),
    ]
    if all_resting_s is not None and all_resting_s != last.t:
        lines.append(
            Text(f"All were last at rest together at {round(all_resting_s, 3)} s; --end shows then.")
        )
    lines.append(
        Text(
            "For every snapshot, give --format jsonl or csv. For every change and its reason, --explain.",
            "dim",
        )
    )
    console = Console(force_terminal=file.isatty())
    with console.capture() as capture:
        console.print(Text("\n").join(lines), soft_wrap=True)
    file.write(capture.get().encode(console.encoding, "replace"))


def _earlier_lines(tally: ReasonTally, last: messages.Snapshot) -> list[Text]:
    """A line for each warning or silence that is over, at its worst."""
    by_outcome: dict[str, list[Held]] = {}
    for held in tally.in_order():
        outcome, entry = (
            "offline" if held.rule in OFFLINE_RULES else RULES[held.rule].flag,
            last.sensors.get(held.unit),
        )
        if outcome and outcome not in HARMLESS and not (entry and outcome in (entry.state, *entry.flags)):
            by_outcome.setdefault(outcome, []).append(held)
    lines = []
    for outcome, group in by_outcome.items():
        longest = max(group, key=lambda held: held.snapshots)
        names = sorted({held.unit for held in group}, key=natural_order)
        whose = f" for {listed([longest.unit])}" * (len(names) > 1)
        lines.append(
            Text(f"Earlier, {outcome} ({listed(names)}). At {round(longest.t, 3)} s{whose}: {longest.words}.")
        )
    return lines


def _angle_line(name: str, angle: Angle) -> Text:
    value = f"{angle.angle_deg:.2f}° ±{angle.accuracy_deg:.2f}°" if angle.q else ", ".join(angle.flags)
    return Text(printable(f"Angle {name}, from {angle.a} to {angle.b}: {value}"))


def _turn_line(t: float, turn: Turn) -> Text:
    heading = "not known" if turn.heading_deg is None else f"{turn.heading_deg:.1f}°"
    parts = f"tilt {turn.tilt_deg:.1f}°, heading {heading}"
    return Text(
        printable(f"By {round(t, 3)} s unit {turn.sensor} had turned {turn.angle_deg:.1f}° ({parts}).")
    )
