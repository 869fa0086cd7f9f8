"""What a story is made of, and its truth. The rotations are SciPy's. Times count from the story's start."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from starwatch import EstimatorConfig
from tests.support.rig import composed, ramp, table, turn

HUB, FAR = "hub", "far"
"""The daemons. The far gateway sends its means to the hub, which may have units of its own too."""
OTHER_AXES = "y,-x,z"
"""An axis map that a reload may set. It turns the unit's own axes by 90° about z."""


def eased(t, start, end):
    """From 0 to 1, with no jump in its rate."""
    share = ramp(t, start, end)
    return share * share * (3 - 2 * share)


@dataclass(frozen=True)
class Unit:
    name: str
    body: str
    """Units on one body move together."""
    pose: Rotation
    rate_hz: float = 50
    gyro: bool = True
    mag: bool = True
    daemon: str = HUB

    def __str__(self):
        parts = ["accelerometer", *["magnetometer"] * self.mag, *["gyroscope"] * self.gyro]
        return (
            f"unit {self.name} on body {self.body}, at {self.daemon}: {self.rate_hz:g} Hz, {', '.join(parts)}"
        )


@dataclass(frozen=True)
class Span:
    who: str
    start: float
    end: float

    def covers(self, t):
        return (t >= self.start) & (t < self.end)


@dataclass(frozen=True)
class Turn(Span):
    """Of a body, about an axis of the world."""

    rotvec_deg: tuple
    jolt: float = 0.0
    """The acceleration that comes with it, in m/s²."""

    def __str__(self):
        return f"body {self.who} turns by {np.round(self.rotvec_deg, 1)}° with a jolt of {self.jolt:.1f} m/s²"


@dataclass(frozen=True)
class SlowTurn(Turn):
    """One that only a gyroscope can tell from a ``Creep``."""


@dataclass(frozen=True)
class Magnet(Span):
    """It comes and goes within its span, taking ``rise_s`` each time."""

    rise_s: float
    strength: float
    """The field's strength with it, as a share of the earth's."""
    dip_deg: float
    yaw_deg: float

    def __str__(self):
        return (
            f"unit {self.who} meets a magnet, rising in {self.rise_s:.2f} s: strength ×{self.strength:.2f}, "
            f"dip {self.dip_deg:+.0f}°, north {self.yaw_deg:+.0f}°"
        )


@dataclass(frozen=True)
class Creep(Span):
    """A field that grows sideways during its span, and then stays."""

    east_ut: float

    def __str__(self):
        return f"a field of {self.east_ut:.1f} µT towards the east creeps up on unit {self.who}, and stays"


@dataclass(frozen=True)
class Silence(Span):
    def __str__(self):
        return f"unit {self.who} sends nothing"


@dataclass(frozen=True)
class Late(Span):
    every_s: float
    delay_s: float

    def __str__(self):
        return f"unit {self.who} sends a batch every {self.every_s:.2f} s, which takes {self.delay_s:.2f} s"


@dataclass(frozen=True)
class Garbage(Span):
    vectors: tuple
    share: float
    value: float

    def __str__(self):
        return f"unit {self.who} sends {self.value} in {self.share:.0%} of its {' and '.join(self.vectors)}"


@dataclass(frozen=True)
class Settings:
    """A daemon's config. What it says of the units and the site is true."""

    tables: dict = field(default_factory=lambda: {"events": {}})
    """The part that needs no truth."""
    declination_deg: float = 0.0
    knows_field: bool = False
    references: tuple = ()
    links: tuple = ()
    remapped: tuple = ()

    def __str__(self):
        chosen = {key: value for key, value in vars(self).items() if value and key != "tables"}
        return str(self.tables | chosen)


@dataclass(frozen=True)
class Command(Span):
    """``zero``, ``unzero``, ``relearn``, ``forget``, ``reload``, or ``restart``, which alone takes time."""

    verb: str
    ids: tuple | None = None
    settings: Settings | None = None

    def __str__(self):
        return f"{self.who}: {self.verb} {self.settings or ', '.join(self.ids or ())}"


@dataclass(frozen=True)
class Story:
    units: tuple
    happenings: tuple
    ticks: dict
    """Each daemon's times."""
    settings: Settings = field(default_factory=Settings)
    """The hub's, at first. The far gateway has the usual ones."""
    dip_deg: float = 62.0
    strength_ut: float = 48.0
    clock_s: float = 0.0
    """What the daemons' clocks read at the start."""
    is_recut: bool = False
    """Whether it is played a second time, with the batches cut otherwise."""
    seed: int = 0

    @property
    def duration_s(self):
        return max(times[-1] for times in self.ticks.values())

    def unit(self, name):
        return next(unit for unit in self.units if unit.name == name)

    def all(self, kind, who=None):
        return [one for one in self.happenings if isinstance(one, kind) and who in (None, one.who)]

    def attitude(self, unit, t):
        """Sensor to east, magnetic north and up, at each of the times."""
        turns = [
            Rotation.from_rotvec(np.outer(eased(t, move.start, move.end), move.rotvec_deg), degrees=True)
            for move in self.all(Turn, unit.body)
            if (t > move.start).any()
        ]
        return composed(*reversed(turns or [Rotation.identity(len(t))]), unit.pose)

    def published(self, unit, t, settings):
        """The attitudes that a daemon with these settings should publish."""
        attitude = self.attitude(unit, t)
        if unit.name in settings.remapped:
            attitude = attitude * turn("z", 90)
        return turn("z", -settings.declination_deg) * attitude if settings.declination_deg else attitude

    def config(self, settings):
        def first_pose(name):
            return self.published(self.unit(name), np.array([-1.0]), settings)[0]

        sensors = {name: {"accel_axes": OTHER_AXES, "mag_axes": OTHER_AXES} for name in settings.remapped}
        for name in settings.references:
            sensors.setdefault(name, {})["reference"] = table(first_pose(name))
        links = [{"a": a, "b": b, "q": table(first_pose(a).inv() * first_pose(b))} for a, b in settings.links]
        site = {"dip_deg": self.dip_deg, "strength": self.strength_ut} if settings.knows_field else {}
        site |= {"declination_deg": settings.declination_deg} | settings.tables.get("field", {})
        return EstimatorConfig.model_validate(
            settings.tables | {"sensors": sensors, "links": links, "field": site}
        )

    def plot(self):
        lines = [
            f"Story {self.seed}: {self.duration_s:.1f} s from {self.clock_s:.3f} on the clock, "
            f"in {self.strength_ut:.0f} µT with a dip of {self.dip_deg:.0f}°",
            *map(str, self.units),
            f"{HUB} starts with {self.settings}",
            *(f"{name} ticks {_stretches(times)}" for name, times in self.ticks.items()),
        ]
        for one in sorted(self.happenings, key=lambda one: one.start):
            until = f"to {one.end:5.2f}" if one.end > one.start else ""
            lines.append(f"{one.start:6.2f} {until:8} {one}")
        return "\n  ".join(lines)


def _stretches(times):
    rates = (1 / np.diff(times, prepend=0)).round(2)
    lasts = np.flatnonzero(np.diff(rates, append=0))
    return ", ".join(f"at {rates[last]:g} Hz to {times[last]:.2f}" for last in lasts)
