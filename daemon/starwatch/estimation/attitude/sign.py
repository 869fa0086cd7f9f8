"""Whether a unit may be shown upside down, because its acceleration has the wrong sign.

A reversed acceleration reverses the dip, and so does the southern hemisphere. No motion tells them apart, so
only a unit's format or the config can settle it. A gateway reports that, and any daemon judges the dip.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from starwatch.estimation.arrays import Flags, every, only, share_of_mean, some
from starwatch.estimation.attitude.earth import InEarth
from starwatch.estimation.correction import Corrections, axes_text
from starwatch.estimation.reasons import RULE_NUMBER
from starwatch.estimation.roster import Roster
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.selfcheck.advice import config_line
from starwatch.estimation.selfcheck.field_check import LEVEL_DIP_RAD
from starwatch.estimation.states import FLAG, MOVING, OFFLINE, STILL
from starwatch_drivers.common.wording import listed, quoted
from starwatch_drivers.quantities.accel_sign import Sign, SignFacts
from starwatch_drivers.samples import Floats, Mask

log = logging.getLogger("starwatch.selfcheck")

MEMORY_S = 10.0  # of the mean dip: several strides, or a walk past some iron
# At rest, one dip a second is enough. A moving unit needs each tick's, lest they keep step with its stride.
SAMPLING_S = 0.95
MOVING_FOR_ADVICE_S = 2.0  # until then a moving unit's vertical may be far off
MOST_LINES = 5  # in the log, for one config, however many units join
SETTLED, GUESSED = 1.0, 0.0
"""The values of ``UnitReports.sign_settled``, besides NaN."""
_NOT_THE_EARTHS = FLAG["field_changed"] | FLAG["frozen"] | FLAG["axes_disagree"]


@dataclass(slots=True)
class _Dips(Rows):
    mean_rad: Floats = column(0.0)
    span_s: Floats = column(0.0)
    is_told: Mask = column(False)


class SignJudge:
    def __init__(self, roster: Roster) -> None:
        self._roster, self._dips = roster, roster.table(_Dips)
        self.stated: Mapping[str, Sign] = {}
        """What the formats of this daemon's own units say."""
        self._facts, self._corrections = SignFacts(), Corrections({}, {})
        self._settled: tuple[object, Floats] = None, np.zeros(0)
        self._last_t, self._lines = -math.inf, 0
        self.advises = True

    def configure(self, facts: SignFacts, corrections: Corrections) -> None:
        if facts != self._facts:  # a source may then choose the other sign
            self._dips.reset(np.ones(len(self._roster), bool))
            self._lines = 0
        self._facts, self._corrections = facts, corrections

    def forget(self, rows: Mask) -> None:
        self._dips.mean_rad[rows] = self._dips.span_s[rows] = 0

    def settled(self) -> Floats:
        """(N,) ``UnitReports.sign_settled``, for units that are this daemon's own."""
        inputs = self._roster.ids, self.stated, self._facts
        if inputs != self._settled[0]:
            self._settled = inputs, np.array([self._settled_of(name) for name in self._roster.ids], float)
        return self._settled[1].copy()

    def judge(self, now: float, earth: InEarth, settled: Floats, is_remote: Mask) -> Flags:
        """(N,) each unit's ``sign_unverified``. The log gets the cure."""
        dips, state, site_deg = self._dips, earth.estimates.state, self._facts.dip_deg
        is_steady = every(state == STILL) and every(dips.span_s >= MEMORY_S)
        if not (is_steady and 0 <= now - self._last_t < SAMPLING_S):
            self._add_dips(now, earth)
        # Where the site's field is level, no dip is against it.
        down = 1.0 if site_deg is None else np.sign(site_deg) * (abs(math.radians(site_deg)) > LEVEL_DIP_RAD)
        against = down * dips.mean_rad < -LEVEL_DIP_RAD
        guessed = settled == GUESSED
        if not some(against | guessed):
            return np.zeros(len(state), np.int64)
        # A hub's dip settles a guess of its gateway only by agreeing with it.
        unverified = guessed | (against & np.isnan(settled)) if site_deg is None else guessed & against
        due = against & ~dips.is_told & ((state != MOVING) | (dips.span_s > MOVING_FOR_ADVICE_S))
        if self.advises and some(due := due & np.where(is_remote, unverified, ~guessed)):
            dips.is_told |= due
            self._tell(due, is_remote, guessed)
        flags: Flags = (unverified & (state != OFFLINE)) * FLAG["sign_unverified"]
        return flags

    def _settled_of(self, name: str) -> float:
        if self._facts.dip_deg is not None or name in self._facts.with_axes:
            return SETTLED
        return {"fixed": SETTLED, "either": GUESSED, None: math.nan}[self.stated.get(name)]

    def _add_dips(self, now: float, earth: InEarth) -> None:
        dips, dip_rad, reasons = self._dips, earth.signature.imag, earth.reasons
        step_s, self._last_t = min(max(now - self._last_t, 0.0), 1.0), now
        counts = np.isfinite(dip_rad) & (earth.estimates.state != OFFLINE)
        counts &= (earth.estimates.flags & _NOT_THE_EARTHS == 0) | (dips.span_s == 0.0)
        if len(reasons.unit):
            counts[reasons.unit[reasons.rule == RULE_NUMBER["implausible_strength"]]] = False
        steps_s = counts * np.where(dips.span_s > 0.0, step_s, 0.1)
        dips.span_s += steps_s
        share = share_of_mean(steps_s, dips.span_s, MEMORY_S)
        dips.mean_rad += share * only(counts, dip_rad - dips.mean_rad)

    def _tell(self, due: Mask, is_remote: Mask, guessed: Mask) -> None:
        """One line for all the units that need the same."""
        alike: dict[object, list[int]] = {}
        for row in np.flatnonzero(due).tolist():
            name = self._roster.ids[row]
            alike.setdefault((is_remote[row], guessed[row], self._is_given(name)), []).append(row)
        for first, *others in list(alike.values())[: MOST_LINES - self._lines]:
            name, dip_deg = self._roster.ids[first], math.degrees(self._dips.mean_rad[first])
            found = f"the field points {'upwards' if dip_deg < 0 else 'down'}, with a dip of {dip_deg:.0f}°"
            cure = self._cure(name, dip_deg)
            if is_remote[first]:
                cure = "Set field.dip_deg on its gateway" if guessed[first] else f"{cure}, on its gateway"
            more = f". The same goes for {listed([self._roster.ids[row] for row in others])}" * bool(others)
            log.warning("sensor %s: %s. %s%s", quoted(name), found, cure, more)
            self._lines += 1

    def _is_given(self, name: str) -> bool:
        """Whether its format or its axes give the sign."""
        return name in self.stated or name in self._facts.with_axes

    def _cure(self, name: str, dip_deg: float) -> str:
        """Its parts exclude each other, by what the user knows or sees."""
        where = f"In the southern hemisphere that is right: set field.dip_deg = {dip_deg:.0f}. Elsewhere"
        if self._facts.dip_deg is not None:
            where = "That is against field.dip_deg, so check that. Otherwise"
        if name in self._facts.with_axes:
            return f"{where}, check the axes that the config gives it, or run starwatch calibrate"
        if name in self.stated:
            return f"{where}, the field is at fault: move the unit from iron, or run starwatch calibrate"
        accel_axes, _, gyro_axes = self._corrections.axes_of(name)
        line = f'gyro_axes = "{axes_text(gyro_axes)}" and {config_line(name, "accel_axes", -accel_axes)}'
        return f"{where}, if the unit is shown upside down, write {line}; if not, run starwatch calibrate"
