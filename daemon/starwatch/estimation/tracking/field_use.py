"""How much each filter believes its field, and when it takes its heading from it anew.

In motion a field counts for less the more its strength and dip misfit, since one that is off in those is
likely to be off sideways too. At rest the site's verdict decides, as ``FieldPrior``.
"""

from dataclasses import dataclass
from math import radians

import numpy as np

from starwatch.estimation.arrays import Complexes, every, only, share_of_mean, some, square_of
from starwatch.estimation.field.readings import Change, signature_of, squared, turn_or_magnet
from starwatch.estimation.hops import HOPS_PER_S
from starwatch.estimation.read_only import read_only
from starwatch.estimation.reports import NO_SIGNATURE, Consensus, FieldPrior
from starwatch.estimation.rows import Rows, column
from starwatch.estimation.tracking.bank import Bank
from starwatch.estimation.tracking.model import FIELD, HEADING, IRON, LAG, Measurement, field_model
from starwatch_drivers.samples import Floats, Mask

EVEN = 0.01  # the sigma of a clean room's field, and of a resting unit's mean over a hop
ROOM = 0.04  # that of an ordinary room's, from place to place
GATE = 4 * ROOM  # a field that is further off is another one
UNEVEN = 2 * ROOM  # beyond this it is flagged
STRONGEST = 10.0  # times the known field. A stronger one says nothing of it.
UNEVEN_S = 0.6  # a room's error lasts so long at a walk, so readings within that time do not average out
FURTHEST_IRON = 3.0  # more iron reaches further, by up to so many times: a few paces
DIP_LASTS = 5.0  # strength and dip stay off for so many times as long
ON_UNIT = 0.05  # the share of a rise in misfit that is put down to a magnet on the unit
# Early on, the first spot may have been the bad one. These shares of a rise then go to heading and field.
FIRST_S, FIRST_HEADING, FIRST_FIELD = 6.0, 2.0, 0.6
ROOM_S, ROOM_SHARE = 60.0, 0.54  # so much of the last minute's misfit never averages out of the heading
SHORTEST_CANDIDATE_S = 5.0  # of motion, which leaves a magnet's reach
STEADY_FIELD_S = 1.0  # a field that reads alike for so long is no passing one
INNOVATION_MEMORY_S = 10.0  # in motion, the filter forgets the heading of its last rest in about this time
FIRST_HEADING_VARIANCE = 1.0  # from one step's field. With a fifth more than this, the heading is lost.
SMALLEST_NORTH = 0.01  # a field with a smaller horizontal share gives no heading
HIDDEN_TURN_RAD_S = radians(0.003)  # with no field to hold it, a resting unit may turn unseen, like the earth

_WEIGHT_OF_AXIS = np.array([1, 1 / DIP_LASTS, 1 / DIP_LASTS])


@read_only
class FieldStep:
    """One step's field, in the earth's axes and the sensor's own unit."""

    field: Floats
    spin: Floats
    attitude: Floats
    duration_s: Floats
    read_s: Floats
    """The time that the field stands for; zero if there is none."""
    calm: Mask
    prior: FieldPrior


@dataclass(slots=True)
class FieldUse(Rows):
    strength: Floats = column(1.0)
    """The unit in which the filter measures the field: its strength when it was taken for the earth's."""
    has_field: Mask = column(False)
    """The filter knows a field."""
    known: Complexes = column(NO_SIGNATURE)
    known_s: Floats = column(0.0)
    """That field's signature, and for how long the readings have fitted it."""
    age_s: Floats = column(0.0)
    """Since it was taken. A rest that the site trusts counts for far more."""
    reading: Complexes = column(NO_SIGNATURE)
    """The newest field's signature."""
    candidate: Complexes = column(NO_SIGNATURE)
    candidate_s: Floats = column(0.0)
    """The mean signature of another field, and for how long the unit has moved through that."""
    turned_s: Floats = column(0.0)
    """For how long the field has been the known one but for a wide turn, which the filter has missed."""
    uneven: Floats = column(0.0)
    """The recent mean square of the misfit in strength and dip."""
    room: Floats = column(0.0)
    room_weight: Floats = column(0.0)
    moved_s: Floats = column(0.0)
    """The same with the sideways part, over the last minute of motion, by each reading's weight."""
    unevenness: Floats = column(0.0)
    """The RMS of that, per axis."""
    rejection: Floats = column(0.0)
    innovation_variance: Floats = column(0.0)
    """Both as in ``Track``."""
    follows_window: Mask = column(False)
    """In this rest, the site has trusted the field."""

    def refresh(self, bank: Bank) -> None:
        """Bring ``known`` and ``unevenness`` up to the filter's last step."""
        north, up = bank.state[:, FIELD].T * self.strength
        np.copyto(self.known, signature_of(np.abs(north), up), where=self.has_field)
        self.unevenness = np.sqrt(self.room / bank.roughness)

    def heading_variance(self, bank: Bank) -> Floats:
        """What the room, the last rest and a missed turn add to the filter's own."""
        # An ordinary room's errors partly cancel along a path. Those of a few magnets do not.
        share = np.minimum(np.maximum(self.unevenness * (ROOM_SHARE / UNEVEN), ROOM_SHARE), 1.0)
        variance: Floats = (share / _north(bank)) ** 2 * self.room + self.innovation_variance
        if np.count_nonzero(self.turned_s):
            variance += (self.turned_s > 0) * FIRST_HEADING_VARIANCE
        return variance

    def initialise(self, bank: Bank, step: FieldStep, young: Mask, consensus: Consensus) -> Floats | None:
        """Take the heading from the field where it is lost, or where another field has proved better.

        Returns the (N,) angles by which the earth's axes have turned, if any have.
        """
        read, east, north, up = step.read_s > 0.0, step.field[:, 0], step.field[:, 1], step.field[:, 2]
        level = np.hypot(east, north)
        np.copyto(self.reading, signature_of(level, up), where=read)
        fits = squared(self.reading - self.known) < GATE**2
        self.known_s = np.minimum(self.known_s + only(fits & ~young, step.read_s), ROOM_S)
        # A field that has lost its north was taken with a tilt or a heading that was far off.
        adopts = (self.known_s == 0.0) | (step.prior.trusted & ~fits) | (bank.state[:, FIELD.start] < 0.0)
        if some(~fits) or np.count_nonzero(self.candidate_s):
            adopts |= self._follow_candidate(step.read_s * ~(step.calm | young), fits, consensus)
        lost = (~has_heading(bank) | (self.turned_s > STEADY_FIELD_S)) & fits & ~(young | step.prior.withheld)
        if not some(adopts | lost):
            return None
        if not some(rows := (adopts | lost) & read & (level > SMALLEST_NORTH * np.abs(up))):
            return None
        angle: Floats = np.arctan2(east, north) * rows
        bank.turn_about_vertical(rows, angle)
        bank.restart(rows, HEADING, FIRST_HEADING_VARIANCE)
        self.innovation_variance[rows] = self.turned_s[rows] = 0
        if some(adopts := adopts & rows):
            self._adopt(bank, adopts, np.array([level, up]).T[adopts])
        return angle

    def _adopt(self, bank: Bank, rows: Mask, field: Floats) -> None:
        """Take the chosen units' (n, 2) fields, north and up, for the earth's."""
        known_s, reading, strength = self.candidate_s[rows], self.reading[rows], np.sqrt(square_of(field))
        self.reset(rows)
        self.has_field[rows], self.known_s[rows], self.reading[rows] = True, known_s, reading
        self.strength[rows] = strength
        bank.restart(rows, IRON)
        bank.restart(rows, FIELD, value=field / strength[:, None])

    def _follow_candidate(self, moved_s: Floats, fits: Mask, consensus: Consensus) -> Mask:
        """Whether a steady other field has outlasted the known one, or is more like the other units'."""
        goes_on = (moved_s == 0) | (squared(self.reading - self.candidate) < (GATE / 2) ** 2)
        self.candidate_s = (self.candidate_s * goes_on + moved_s) * ~fits
        change = (self.reading - self.candidate) * share_of_mean(
            moved_s, self.candidate_s, SHORTEST_CANDIDATE_S
        )
        self.candidate = np.where(self.candidate_s > moved_s, self.candidate + change, self.reading)
        outlasts = self.candidate_s > np.maximum(self.known_s, SHORTEST_CANDIDATE_S)
        if consensus.witnessed:
            outlasts &= ~consensus.prefers(self.known, self.candidate)
        is_better = (self.candidate_s > STEADY_FIELD_S) & consensus.prefers(self.candidate, self.known)
        return (moved_s > 0) & (outlasts | is_better)

    def weigh(self, bank: Bank, step: FieldStep, added_variance: Floats) -> Measurement:
        """The field's measurement. What it shows to be less certain is added to the (N, STATES) variances."""
        field, state = step.field / self.strength[:, None], bank.state
        plausible, read_s = square_of(field) < STRONGEST**2, step.read_s
        if not every(self.has_field & plausible):
            field, read_s = field * plausible[:, None], read_s * (self.has_field & plausible)
        self._compare_with_expected(bank, field, read := read_s > 0.0, step)
        trusted, moves = step.prior.trusted & step.calm & read, ~step.calm
        if some((trusted & ~self.follows_window) | (self.follows_window & moves)):
            self._arrive_or_leave(bank, field, trusted, step.calm, added_variance)

        model = field_model(state, step.attitude, step.spin)
        clean = field - np.vecdot(step.attitude, state[:, None, IRON]) - model[:, :, -1] * state[:, LAG]
        misfit = _misfit(clean, state)
        used_s = only(~step.prior.withheld & (self.turned_s == 0.0) & has_heading(bank), read_s)
        change = (misfit - self.uneven) * np.minimum(used_s / UNEVEN_S, 1.0)
        self.uneven += change
        noise = EVEN**2 + self.uneven
        self._follow_room(bank, misfit + clean[:, 0] ** 2 / 2.0, noise, only(moves, used_s))
        self.age_s += only(trusted, step.duration_s + FIRST_S, step.duration_s)
        if some(rises := (change > 0.0) & moves):
            self._allow_for_rise(bank, only(rises, change), added_variance)
        if some(step.calm):
            unguided_s = step.duration_s * (step.calm & (used_s == 0) & self.has_field)
            added_variance[:, 2] += 2 * HIDDEN_TURN_RAD_S * unguided_s * np.sqrt(bank.variance[:, 2])

        if np.count_nonzero(self.rejection):  # such a field is known to be off by that much, sideways too
            noise = noise + (self.rejection * GATE) ** 2 / 3
        lasts_s = UNEVEN_S * np.minimum(np.maximum(np.sqrt(noise) / UNEVEN, 1.0), FURTHEST_IRON)
        weight = used_s / only(~trusted, 2.0 * lasts_s * noise, EVEN**2 / HOPS_PER_S)
        return Measurement(model, field, weight[:, None] * _WEIGHT_OF_AXIS)

    def _compare_with_expected(self, bank: Bank, field: Floats, read: Mask, step: FieldStep) -> None:
        """Hold the field as a window will read it, with no iron taken off, against the earth's."""
        swing, north = np.arctan2(field[:, 0], field[:, 1]), _north(bank)
        shown, sideways = 2.0 * _misfit(field, bank.state), (2.0 * north * np.sin(swing / 2.0)) ** 2
        gate = GATE**2 + 16.0 * (bank.variance[:, 2] * north**2 + bank.tilt_variance)  # four sigmas of each
        rejected = turned = shown + sideways > gate
        if some(rejected):  # one that keeps its strength and dip is no magnet's: the filter has turned away
            turned = rejected & (turn_or_magnet(shown, sideways) <= Change.LIKELY_TURN)
            rejected = rejected & ~turned
        if some(rejected | turned) or np.count_nonzero(self.turned_s + self.rejection):
            self.turned_s = (self.turned_s + step.duration_s) * np.where(read, turned, self.turned_s > 0)
            np.copyto(self.rejection, rejected * np.sqrt((shown + sideways) / gate), where=read)
        self.innovation_variance *= np.exp(only(~step.calm, step.duration_s) / -INNOVATION_MEMORY_S)
        if some(arriving := read & step.calm & ~self.follows_window):
            # Either heading may be the wrong one. Their difference counts as 1.5 sigmas, inside the bound.
            seen = np.maximum((swing / 1.5) ** 2 - 2 * bank.variance[:, 2], 0.0) * ~rejected
            np.copyto(self.innovation_variance, seen, where=arriving)

    def _arrive_or_leave(self, bank: Bank, field: Floats, trusted: Mask, calm: Mask, added: Floats) -> None:
        """A rest shows the field of one spot very well, and motion that of the room. The two differ."""
        arrives, leaves = trusted & ~self.follows_window, self.follows_window & ~calm
        self.follows_window = (self.follows_window | trusted) & calm
        if some(gone := arrives & (square_of(bank.state[:, IRON]) > ROOM**2)):
            bank.restart(gone, IRON)  # the field is clean without it, so that magnet has been taken off
        added[:, FIELD] += (arrives * _misfit(field, bank.state) + leaves * (ROOM / 2) ** 2)[:, None]
        added[:, 2] += (arrives * field[:, 0] ** 2 + leaves * (EVEN / 2) ** 2) / _north(bank) ** 2

    def _allow_for_rise(self, bank: Bank, rise: Floats, added: Floats) -> None:
        """The misfit has risen. The magnet may be on the unit, or the first field have been the bad one."""
        early = rise * np.exp(-self.age_s / FIRST_S)
        if some(beyond_a_room := self.uneven > ROOM**2):
            added[:, IRON] += (ON_UNIT * np.minimum(rise, 3 * ROOM**2) * beyond_a_room)[:, None]
        added[:, FIELD] += FIRST_FIELD * early[:, None]
        added[:, 2] += FIRST_HEADING * early / np.maximum(_north(bank), 10 * SMALLEST_NORTH) ** 2

    def _follow_room(self, bank: Bank, misfit: Floats, noise: Floats, moved_s: Floats) -> None:
        self.moved_s += moved_s
        share, weight = share_of_mean(moved_s, self.moved_s, ROOM_S), noise**-0.5
        self.room_weight += (weight - self.room_weight) * share
        self.room += (misfit * bank.roughness - self.room) * share * weight / (self.room_weight + 1e-300)


def has_heading(bank: Bank) -> Mask:
    return bank.variance[:, 2] < 1.2 * FIRST_HEADING_VARIANCE


def _north(bank: Bank) -> Floats:
    """The field's horizontal share, which is safe to divide by."""
    return np.maximum(bank.state[:, FIELD.start], SMALLEST_NORTH)


def _misfit(field: Floats, state: Floats) -> Floats:
    """The mean square by which (N, 3) fields miss the earth's, in their level and vertical parts."""
    north, up = state[:, FIELD.start], state[:, FIELD.start + 1]
    misfit: Floats = ((np.hypot(field[:, 0], field[:, 1]) - north) ** 2 + (field[:, 2] - up) ** 2) * 0.5
    return misfit
