"""``replay --explain``: a line each time that a unit's state, flags or rules change."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, BinaryIO, NamedTuple

from starwatch.estimation.reasons import sentence
from starwatch.estimation.states import ADVICE, HARMLESS, RULES, STATE_NAMES, flag_names
from starwatch.pipeline.snapshot import Snapshot
from starwatch_drivers.common.wording import printable


class _Standing(NamedTuple):
    state: str = ""
    flags: tuple[str, ...] = ()
    rules: tuple[str, ...] = ()


def explained(snapshots: Iterable[Snapshot], file: BinaryIO) -> Iterator[Snapshot]:
    """The same snapshots. As they pass, their changes are written to ``file``, and at the end the cures."""
    changes = _Changes()
    for snapshot in snapshots:
        file.writelines(f"{snapshot.t:8.2f} s  {line}\n".encode() for line in changes.in_(snapshot))
        yield snapshot
    file.writelines(f"{line}\n".encode() for line in changes.cures())


class _Changes:
    def __init__(self) -> None:
        self._units: dict[str, _Standing] = {}
        self._network_flags: tuple[str, ...] = ()
        self._rules_seen: set[str] = set()

    def in_(self, snapshot: Snapshot) -> Iterator[str]:
        if snapshot.flags != self._network_flags:
            self._network_flags = snapshot.flags
            advice = " ".join(f"{flag}: {ADVICE[flag]}" for flag in snapshot.flags)
            yield f"network  {advice or 'no flags'}"
        units = zip(snapshot.ids, snapshot.state, snapshot.sensor_flags.tolist(), snapshot.why(), strict=True)
        for name, state, bits, why in units:
            now = _Standing(STATE_NAMES[state], flag_names(bits), tuple(reason["rule"] for reason in why))
            if now != (before := self._units.get(name, _Standing())):
                self._units[name] = now
                self._rules_seen.update(now.rules)
                yield f"unit {printable(name)}  {_change(before, now, why)}"

    def cures(self) -> Iterator[str]:
        """Of the warnings that were seen."""
        by_cure: dict[str, list[str]] = {}
        for name, rule in RULES.items():
            if name in self._rules_seen and rule.flag and rule.flag not in HARMLESS:
                by_cure.setdefault(rule.cure, []).append(name)
        if by_cure:
            yield "\nWhat to do:"
        yield from (f"  {', '.join(names)}: {cure}" for cure, names in by_cure.items())


def _change(before: _Standing, now: _Standing, why: Sequence[Mapping[str, Any]]) -> str:
    """Only the decisive rule and the new ones are put in words, so that what has changed stands out."""
    decisive = now.rules[:1] if now.state != "still" else ()
    worded, standing = [], []
    for rule, reason in zip(now.rules, why, strict=True):
        if rule in decisive or rule not in before.rules:
            worded.append(f"{rule}: {sentence(reason)}.")
        elif rule not in now.flags:
            standing.append(rule)
    also = [f"As before: {', '.join(standing)}."] if standing else []
    ended = [flag for flag in before.flags if flag not in now.flags and now.state == before.state]
    also += [f"Ended: {', '.join(ended)}."] if ended else []
    flags = [f"[{' '.join(now.flags)}]"] if now.flags else []
    return f"{now.state:<9}  {' '.join(worded + also + flags)}".rstrip()
