"""Cases in which the gyroscope, the field and the gateways must be heard together."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch import Pipeline
from starwatch.estimation.means import Means
from starwatch_drivers.errors import InputError
from tests.support.rig import FIELD, GRAVITY, POSE, Run, Unit, during, ramp, record, rotation, turn

START_S, AFTER_S, RATE_HZ = 10, 5, 50


class Change(NamedTuple):
    """A field that creeps in from the east by ``size`` µT, or a true turn of ``size`` degrees."""

    kind: str
    size: float
    length_s: float
    eased: bool

    def __str__(self):
        return f"{self.kind} of {self.size} in {self.length_s} s{', eased' * self.eased}"

    def done(self, t):
        share = ramp(t, START_S, START_S + self.length_s)
        return self.size * (share * share * (3 - 2 * share) if self.eased else share)

    def unit(self):
        if self.kind == "turn":
            return Unit(lambda t: turn("z", self.done(t)) * POSE, gyro=True)
        return Unit(field=lambda t: FIELD + np.outer(self.done(t), [1, 0, 0]), gyro=True)


def changes(kind, sizes):
    return [Change(kind, *rest) for rest in product(sizes, (3, 10, 30), (False, True))]


CREEPS, TURNS = changes("creep", (3, -3, 7, -7, 15, -15)), changes("turn", (10, -10, 30, -30))


def failures(cases, clean_peers=0, seed=0):
    """The cases that are inside their bounds under 95% of the time, or over 3° off at their end."""
    units = [case.unit() for case in cases] + [Unit()] * clean_peers
    longest_s = max(case.length_s for case in cases)
    run = Run(units, START_S + longest_s + AFTER_S, rate=RATE_HZ, seed=seed)
    shown = run.between(START_S, np.inf)
    t = np.array([snapshot.t for snapshot in shown])
    failed = {}
    for number, case in enumerate(cases):
        row = shown[0].ids.index(str(number + 1))
        q, tilt_bound, heading_bound = (
            np.array([getattr(snapshot, name)[row] for snapshot in shown])
            for name in ("q", "tilt_deg", "heading_deg")
        )
        miss = Rotation.from_quat(q, scalar_first=True) * units[number].at(t).inv()
        x, y, z = miss.as_rotvec(degrees=True).T
        inside = (np.hypot(x, y) <= tilt_bound) & (np.abs(z) <= heading_bound)
        own = t <= START_S + case.length_s + AFTER_S
        share, end_deg = min(inside[own].mean(), inside.mean()), np.degrees(miss.magnitude())
        last_deg = max(end_deg[own][-1], end_deg[-1])
        if not (share >= 0.95 and last_deg <= 3):
            failed[str(case)] = f"inside {share:.0%} of the time, and {last_deg:.1f}° off at the end"
    return failed


@pytest.mark.parametrize("cases", [CREEPS, TURNS], ids=["creeps", "turns"])
def test_a_creeping_field_is_denied_and_as_slow_a_turn_is_followed(cases):
    assert failures(cases) == {}


@pytest.mark.parametrize(
    "case",
    [
        Change("creep", 3, 30, eased=True),
        Change("creep", -15, 3, eased=False),
        Change("turn", -10, 30, eased=True),
        Change("turn", 30, 3, eased=False),
    ],
    ids=str,
)
def test_the_same_holds_for_a_unit_with_no_peers(case):
    assert failures([case]) == {}


class Site:
    """Gateways, each with units of its own, and a hub. Peers also hear each other."""

    def __init__(self, units, duration_s, shares, *, peers=False):
        self._unit = units[0]
        batch = record(units, duration_s, rate=RATE_HZ)
        self._shares, self._peers, self._tick = shares, peers, 0
        self.gateways = {name: Pipeline() for name in shares}
        self.hub = Pipeline()
        senders = np.array(batch.ids)[batch.sensor]
        for name, ids in shares.items():
            self.gateways[name].feed(batch.take(np.isin(senders, list(ids))))

    def error_deg_at(self, t):
        """Run on until then, and return how far off the hub has unit 1."""
        while self._tick < round(10 * t):
            self._tick += 1
            now = self._tick / 10
            for name, gateway in self.gateways.items():
                ids = gateway.tick(now).ids
                own = gateway.means().take([ids.index(each) for each in self._shares[name]])
                others = [other for other in self.gateways.values() if other is not gateway and self._peers]
                for listener in [self.hub, *others]:
                    listener.feed_means(Means.from_message(own.to_message()), now, name)
            self.shown = self.hub.tick(now)
        published = rotation(self.shown.q[self.shown.ids.index("1")])
        return np.degrees((published * self._unit.at(np.array(t)).inv()).magnitude())


def test_relearn_on_a_hub_names_the_gateway_of_a_tracked_unit():
    site = Site([Unit(field=during(4, 99, [20, 0, 0]), gyro=True)], 7, {"lab/east": "1"})
    assert site.error_deg_at(7) < 1
    for ids in (["1"], None):
        with pytest.raises(InputError, match="lab/east/request/relearn"):
            site.hub.relearn(ids)


def test_a_hub_follows_when_that_gateway_relearns():
    site = Site([Unit(field=during(4, 99, [20, 0, 0]), gyro=True)], 10, {"lab/east": "1"})
    site.error_deg_at(7)
    site.gateways["lab/east"].relearn(["1"])
    assert site.error_deg_at(10) == pytest.approx(np.degrees(np.arctan2(20, FIELD[1])), abs=1)
    assert site.shown.to_message()["sensors"]["1"]["state"] == "still"


def test_a_resting_unit_keeps_no_past_that_its_peers_have_outvoted():
    run = Run([Unit(field=during(-1, 3, [44, 0, 0]), gyro=True), Unit(), Unit(), Unit()], 7, rate=RATE_HZ)
    assert run.states(1, 2.9) == {"disturbed"}
    assert run.states(4, 7) == {"still"}
    assert run.error(4, 7) < 1


def test_relearn_on_a_hub_works_for_a_unit_that_is_not_tracked():
    site = Site([Unit(field=during(4, 99, [20, 0, 0]))], 10, {"lab/east": "1"})
    assert site.error_deg_at(7) < 1
    assert site.hub.relearn(["1"]) == ["1"]
    assert site.error_deg_at(10) == pytest.approx(np.degrees(np.arctan2(20, FIELD[1])), abs=1)


@pytest.mark.parametrize(("peers", "within_s"), [(True, 1.5), (False, 3)], ids=["peers", "hub"])
def test_clean_units_of_another_gateway_end_a_bad_start_sooner_among_peers(peers, within_s):
    swaying = Unit(lambda t: turn("x", 20 * np.sin(2 * t)) * POSE, during(-1, 5, [44, 0, 0]), gyro=True)
    site = Site([swaying, Unit(), Unit(), Unit()], 8, {"east": "1", "west": "234"}, peers=peers)
    assert site.error_deg_at(4.9) > 60
    assert site.shown.heading_deg[site.shown.ids.index("1")] == 180
    assert site.error_deg_at(5 + within_s) < 3


def test_the_dip_of_a_moving_unit_is_measured_against_the_tracked_vertical():
    def steps(t):
        beat = 2 * np.pi * 1.8 * t
        return GRAVITY + ramp(t, 3, 4)[:, None] * np.column_stack(
            [2 * np.sin(beat / 2), 5 * np.sin(beat), 3 * np.cos(beat)]
        )

    walker = Unit(lambda t: turn("x", 15 * ramp(t, 3, 4) * np.sin(5.6 * t)) * POSE, force=steps, gyro=True)
    run = Run([walker], 15, rate=100)
    assert run.states(5, 15) == {"moving"}
    assert [snapshot.dip_deg[0] for snapshot in run.between(5, 15)] == pytest.approx([62] * 101, abs=2)
