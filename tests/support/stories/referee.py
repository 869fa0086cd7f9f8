"""The invariants of a story. The referee knows the truth, and sees only what a daemon publishes."""

import json
import math
from collections import Counter

import numpy as np
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

from starwatch.messages import TOPICS
from tests.support.rig import errors_deg
from tests.support.stories.story import (
    FAR,
    HUB,
    Command,
    Creep,
    Garbage,
    Late,
    Magnet,
    Silence,
    SlowTurn,
    Turn,
)

NOTICE_S = 0.2
"""How long the start of a turn may go unnoticed: the hop that is still open, and the one before it."""
LAG_MARGIN = 1.5
"""A window that holds some of a turn lags by an amount that is only estimated. There one miss in twenty is
right, so only a miss by this factor counts. A normal error gets so far about once in a thousand times."""
CLEAN_PAST_S = 2.0
"""After which units bear each other out, as docs/accuracy.md says."""
ROUNDING_DEG = 1e-3
CREEP_SHARE, CREEP_END_DEG = 0.95, 3.0
"""In a creep or a slow turn: how often the bounds must hold, and how small the last error must be."""
WIDEST_DEG = 15.0
"""No bound of a unit in peace is wider. At the steepest dip of a story, an ordinary one is 4°."""


class Foul(Exception):
    def __init__(self, rule, how, evidence=""):
        super().__init__(f"{rule}: {how}")
        self.rule, self.evidence = rule, evidence


def check_schema(topic, message):
    """The message as JSON. The schemas are generated from these models, which check it far sooner."""
    text = json.dumps(message)
    try:
        TOPICS[topic].model_validate_json(text, strict=True)
    except ValidationError as error:
        raise Foul("every message fits its schema", f"one on {topic} does not", f"{error}\n{text}") from None
    return text


def compare_cuts(messages, others):
    """Units may be listed in another order, and sums be rounded otherwise."""

    def essence(message):
        events = {event["sensor"]: event for event in message.get("events", ())}
        links = {f"{link['kind']} {link['a']} {link['b']}": link for link in message.get("links", ())}
        return message | {"events": events, "links": links, "solver": None}

    for (t, daemon, one), (_, _, other) in zip(messages, others, strict=True):
        if where := _difference(essence(one), essence(other), ""):
            raise Foul("the cut of the batches makes no difference", f"at {t:.3f} s on {daemon}, {where}")


def _difference(one, other, path):
    if isinstance(one, list) and isinstance(other, list):
        one, other = dict(enumerate(one)), dict(enumerate(other))
    if isinstance(one, dict) and isinstance(other, dict) and one.keys() == other.keys():
        return next(filter(None, (_difference(one[key], other[key], f"{path}/{key}") for key in one)), None)
    if isinstance(one, float) and isinstance(other, float):
        is_same = math.isclose(one, other, rel_tol=1e-4, abs_tol=1e-4)
    else:
        is_same = one == other
    return None if is_same else f"{path} is {one} or {other}"


class Referee:
    """Judges one daemon."""

    def __init__(self, story, daemon, settings, tally):
        self.story, self.daemon, self.settings, self.tally = story, daemon, settings, tally
        self.units = [unit for unit in story.units if daemon in (HUB, unit.daemon)]
        self.t = 0.0
        self.entries = {}
        self.attitudes = {}
        """The last that were published, with no zero taken off."""
        self.zeros = {}
        self.forgotten = {}
        self.knows_field = set()
        """The units that have rested in the earth's field, since they last had to start afresh."""
        self.fooled = set()
        """Those that met a magnet before that. They may take its field for the earth's."""
        self.clean_since = {}
        """From when each unit has been ``still`` in the earth's field, with no break."""
        self.creeping = {}
        """For each unit in a creep or a slow turn, each entry's error and whether its bounds held."""

    def see(self, t, message):
        self.t, self.entries = t, message["sensors"]
        self.attitudes = {}
        self.note_fields()
        for unit in self.units:
            if entry := self.entries.get(unit.name):
                self.tally[entry["state"]] += 1
                self.check_entry(unit, entry)
                self.check_bounds(unit, entry)
            self.check_presence(unit, entry)
        for event in message.get("events", ()):
            self.tally["events"] += 1
            unit = self.story.unit(event["sensor"])
            if not any(move.start < t for move in self.story.all(Turn, unit.body)):
                raise self.foul("a unit that was not touched has no event", unit, f"has {event}")

    def check_entry(self, unit, entry):
        if entry["state"] != "still" and not entry.get("why"):
            raise self.foul("an entry that is not still says why", unit, "does not")
        if ("zeroed" in entry["flags"]) != (unit.name in self.zeros):
            raise self.foul("a zero lasts until it is undone", unit, "has the wrong flags")
        if entry["q"]:
            q = Rotation.from_quat([entry["q"][axis] for axis in "xyzw"])
            self.attitudes[unit.name] = q * self.zeros[unit.name] if unit.name in self.zeros else q

    def check_bounds(self, unit, entry):
        """An entry speaks of the time of its newest sample, which ``age_s`` gives."""
        if entry["state"] == "offline" or not entry["q"]:
            return
        times = self.t - entry["age_s"] - np.linspace(0, NOTICE_S, 9)
        errors = errors_deg(self.attitudes[unit.name], self.story.published(unit, times, self.settings))
        bounds = [entry["accuracy_deg"]["tilt"], entry["accuracy_deg"]["heading"]]
        tilt, heading = error = errors.min(axis=0)
        holds = error <= np.add(bounds, ROUNDING_DEG)
        self.tally[f"{entry['state']} inside"] += bool(holds.all())
        self.tally[f"{entry['state']} with an attitude"] += 1
        slow = self.story.all(Creep, unit.name) + self.story.all(SlowTurn, unit.body)
        if slow and self.t > slow[0].start and self.can_deny_creep(unit) and not self.is_misled(unit):
            self.creeping.setdefault(unit.name, []).append((heading, holds.all()))
        since = times[-1] - entry["window_s"]
        if any(move.start < self.t and move.end > since for move in self.story.all(Turn, unit.body)):
            holds = error <= LAG_MARGIN * np.add(bounds, ROUNDING_DEG)
        if entry["state"] != "moving" and not holds[0]:
            raise self.foul("a resting unit is inside its tilt bound", unit, f"is {tilt:.2f}° off")
        if entry["state"] == "still":
            if self.is_misled(unit) or self.may_lag(unit):
                self.tally["still, heading excused"] += 1
            elif not holds[1]:
                raise self.foul("a still unit is inside its heading bound", unit, f"is {heading:.2f}° off")

    def can_deny_creep(self, unit):
        """A reference with no field leaves the frame itself without a heading."""
        has_north = all(self.story.unit(name).mag for name in self.settings.references)
        return unit.gyro and unit.mag and unit.rate_hz >= 25 and has_north

    def may_lag(self, unit):
        """Slow changes are judged by their share of misses, in ``finish``."""
        slow = self.story.all(SlowTurn, unit.body)
        slow += [one for other in self.sources(unit) for one in self.story.all(Creep, other)]
        return any(one.start < self.t for one in slow)

    def sources(self, unit):
        """The units whose fields this one's heading may come from."""
        bodies = {unit.body, *(self.story.unit(name).body for name in self.settings.references)}
        return {other.name for other in self.units if other.body in bodies}

    def is_misled(self, unit):
        fooled = self.fooled & self.sources(unit)
        return bool(fooled - {unit.name} if self.is_outvoted() else fooled)

    def is_outvoted(self):
        """Whether units with a clean past, two at least, outnumber those that may be in a bad field."""
        proven = {name for name, since in self.clean_since.items() if self.t - since > CLEAN_PAST_S}
        others = {unit.name for unit in self.units if unit.mag and unit.name in self.entries} - proven
        return len(proven) > max(len(others), 1)

    def note_fields(self):
        """A magnet shows only against a known field: the unit's own past, the config's or its peers'."""
        before, self.clean_since = self.clean_since, {}
        for unit in self.units:
            entry = self.entries.get(unit.name, {})
            since = self.t - (entry.get("age_s") or 0) - entry.get("window_s", 0) - NOTICE_S
            if any(one.start < self.t and one.end > since for one in self.story.all(Magnet, unit.name)):
                if unit.name not in self.knows_field and not self.settings.knows_field:
                    self.fooled.add(unit.name)
            elif entry.get("state") == "still":
                goes_on = unit.name in self.knows_field
                self.clean_since[unit.name] = before.get(unit.name, self.t) if goes_on else self.t
                self.knows_field.add(unit.name)
                self.fooled.discard(unit.name)

    def check_presence(self, unit, entry):
        """Without this, a daemon that calls every unit ``moving``, or every bound 180°, would pass."""
        state = entry["state"] if entry else "offline"
        window = self.settings.tables.get("window", {})
        if self.is_silent(unit, max(window.get("timeout_s", 0), 2.5 * self.pace_s(unit) + 1.5) + NOTICE_S):
            self.tally["silent"] += 1
            if state != "offline":
                raise self.foul("a silent unit is offline", unit, f"is {state}")
        if entry and unit.name in self.forgotten and self.is_silent(unit, self.t - self.forgotten[unit.name]):
            raise self.foul("a forgotten unit is gone", unit, "is listed")
        # A window that the config states does not follow a slow unit's pace.
        if self.is_in_peace(unit) and not (window and unit.rate_hz <= 2):
            self.tally["in peace"] += 1
            if state != ("still" if unit.mag else "disturbed"):
                raise self.foul("a unit in peace comes to rest", unit, f"is {state}")
            if unit.mag and not self.settings.references and max(entry["accuracy_deg"].values()) > WIDEST_DEG:
                raise self.foul("a unit in peace has narrow bounds", unit, "has not")

    def pace_s(self, unit):
        """The longest wait between its reports that a daemon can have seen, but for outages."""
        return 1 / unit.rate_hz + sum(one.every_s + one.delay_s for one in self.story.all(Late, unit.name))

    def is_silent(self, unit, for_s):
        delay_s = sum(late.every_s + late.delay_s for late in self.story.all(Late, unit.name))
        silences = self.story.all(Silence, unit.name)
        return any(one.start < self.t - for_s - delay_s and one.end > self.t for one in silences)

    def is_in_peace(self, unit):
        """Nothing has happened to it for some seconds and reports, and no magnet has come near any unit."""
        since = self.t - 3 - 5 / unit.rate_hz
        troubles = self.story.all(Turn, unit.body) + self.story.all((Silence, Late, Garbage), unit.name)
        troubles += [one for one in self.story.all(Command) if one.verb in ("restart", "reload", "relearn")]
        return (
            since > 0
            and not any(one.start <= self.t and one.end > since for one in troubles)
            and not any(one.start <= self.t for one in self.story.all((Magnet, Creep)))
        )

    def finish(self):
        for name, seen in self.creeping.items():
            errors, held = zip(*seen, strict=True)
            self.tally["creeping"] += len(held)
            if Counter(held)[False] > math.ceil((1 - CREEP_SHARE) * len(held)) or errors[-1] > CREEP_END_DEG:
                how = f"is inside its bounds {np.mean(held):.0%} of the time, and ends {errors[-1]:.1f}° off"
                raise self.foul("a gyroscope tells a creeping field from a turn", self.story.unit(name), how)

    def obeyed(self, command, names):
        self.tally[command.verb] += 1
        if command.ids and list(command.ids) != names:
            raise Foul("a command acts on its units", f"at {command.start:.3f} s, {command} gave {names}")
        for name in names:
            if command.verb == "zero":
                self.zeros[name] = self.attitudes[name]
            if command.verb in ("unzero", "forget"):
                self.zeros.pop(name, None)
            if command.verb in ("relearn", "forget"):
                self.knows_field.discard(name)
            if command.verb == "forget":
                if self.entries.get(name, {}).get("state", "offline") != "offline":
                    raise self.foul("only an offline unit is forgotten", self.story.unit(name), "was not")
                self.entries = {key: entry for key, entry in self.entries.items() if key != name}
                if self.story.unit(name).daemon == self.daemon and name not in self.settings.references:
                    self.forgotten[name] = self.t  # samples since the last tick make it a new unit

    def refused(self, command, error):
        def must_obey(name):
            if name not in self.entries:
                return False
            is_offline = self.entries[name]["state"] == "offline"
            is_own = self.story.unit(name).daemon == self.daemon
            return {
                "zero": not is_offline and name in self.attitudes,
                "unzero": True,
                "relearn": is_own and bool(command.ids or FAR not in self.story.ticks),
                "forget": is_offline and is_own and name not in self.settings.references,
            }[command.verb]

        if any(map(must_obey, command.ids or self.entries)):
            raise Foul("a fair command is obeyed", f"at {command.start:.3f} s, {command} gave: {error}")

    def reloaded(self, t, settings):
        self.tally["reload"] += 1
        self.knows_field -= set(settings.remapped) ^ set(self.settings.remapped)
        self.settings, self.forgotten = settings, {}
        self.entries = {}

    def restarted(self, t):
        self.tally["restart"] += 1
        self.entries, self.attitudes, self.knows_field = {}, {}, set()

    def foul(self, rule, unit, how):
        evidence = json.dumps(self.entries.get(unit.name))
        return Foul(rule, f"at {self.t:.3f} s on {self.daemon}, unit {unit.name} {how}", evidence)
