"""Virtual units whose true attitudes are known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from starwatch.estimation import quaternion as quat
from starwatch.simulation.events import Dropout, Event, Magnet, Move, Wave
from starwatch.simulation.gyroscopes import Gyroscope
from starwatch_drivers.samples import STANDARD_GRAVITY, Batch, Floats

FIELD_UT = (0.0, 22.8, -41.1)
"""East, north and up: 47 µT at a dip of 61°, as in the Alps."""
COUNT = np.array([[STANDARD_GRAVITY / 1024], [1 / 20]])
"""One count of the accelerometer in m/s², and of the magnetometer in µT."""
FULL_SCALE_COUNTS = 2047
GYRO_NOISE_RAD_S = math.radians(0.1)


@dataclass(frozen=True, slots=True)
class Unit:
    id: str
    q: ArrayLike
    """(4,) its attitude at the start, sensor to east, north, up."""
    field_ut: ArrayLike = FIELD_UT
    """(3,) the field where it lies."""


class Scenario:
    """Units, and what happens to them. Its samples depend on the seed, and not on how they are asked for."""

    def __init__(
        self,
        units: Sequence[Unit],
        duration_s: float,
        rate_hz: float = 200,
        noise_counts: float = 2,
        seed: int = 0,
        events: Sequence[Event] = (),
        *,
        quantised: bool = True,
        gyro: bool | Gyroscope = False,
    ) -> None:
        self.units = tuple(units)
        self.ids = tuple(unit.id for unit in units)
        self.duration_s = duration_s
        self.rate_hz = rate_hz
        self.noise_counts = noise_counts
        self.seed = seed
        self.events = tuple(sorted(events, key=lambda event: event.start_s))
        self._quantised = quantised
        self.has_gyro = bool(gyro)
        self._gyroscope = gyro if isinstance(gyro, Gyroscope) else Gyroscope()
        self._q = quat.normalize(np.array([unit.q for unit in units], np.float64))
        self._field = np.array([unit.field_ut for unit in units], np.float64)
        self._row = {name: row for row, name in enumerate(self.ids)}
        if unknown := {event.id for event in events} - set(self.ids):
            raise ValueError(f"an event names {min(unknown)!r}, which is not one of the units")
        self._block_length = max(1, math.ceil(rate_hz))
        self._block = (-1, np.empty(0))

    def truth(self, t: float) -> Floats:
        """(N, 4) each unit's attitude at a time, sensor to east, north, up."""
        q: Floats = self._attitudes(np.array([t]))[0]
        return q

    def samples(self, start_s: float, end_s: float) -> Batch:
        """What the units read from ``start_s`` up to but not including ``end_s``, in order of time."""
        first, stop = (
            math.ceil(min(max(t, 0), self.duration_s) * self.rate_hz - 1e-6) for t in (start_s, end_s)
        )
        if stop <= first:
            return Batch.empty()
        t = np.arange(first, stop) / self.rate_hz
        world = np.empty((len(t), len(self.ids), 2, 3))
        world[:, :, 0] = (0, 0, STANDARD_GRAVITY)
        world[:, :, 1] = self._field
        sent = np.ones((len(t), len(self.ids)), bool)
        for event in self.events:
            if event.start_s > t[-1] or event.end_s < t[0]:
                continue
            row = self._row[event.id]
            if isinstance(event, Move | Wave):
                world[:, row, 0] += event.acceleration(t)
            elif isinstance(event, Magnet):
                world[:, row, 1] += event.field(t)
            elif isinstance(event, Dropout):
                sent[:, row] &= (t < event.start_s) | (t >= event.end_s)
        q = self._attitudes(t)
        noise = self._noise(first, stop)
        sensed = world @ quat.to_matrix(q)
        if lag_s := self._gyroscope.mag_lag_s:
            sensed[:, :, 1:] = world[:, :, 1:] @ quat.to_matrix(self._attitudes(t - lag_s))
        counts = sensed / COUNT + self.noise_counts * noise[:, :, :2]
        if self._quantised:
            counts = counts.round()
            counts[(np.abs(counts) >= FULL_SCALE_COUNTS).any(-1)] = np.inf
        read = (counts * COUNT)[sent]
        gyro = None
        if self.has_gyro:
            before, after = (self._attitudes(t + half / self.rate_hz) for half in (-0.5, 0.5))
            rate = quat.to_rotation_vector(quat.relative(before, after)) * self.rate_hz
            gyro = self._gyroscope.read(rate, GYRO_NOISE_RAD_S * noise[:, :, 2], self.seed)[sent]
        step, sensor = sent.nonzero()
        return Batch(self.ids, sensor, t[step], read[:, 0], read[:, 1], gyro)

    def _attitudes(self, t: Floats) -> Floats:
        q = np.tile(self._q, (len(t), 1, 1))
        for event in self.events:
            if isinstance(event, Move) and event.start_s < t[-1]:
                row = self._row[event.id]
                q[:, row] = event.attitude(q[:, row], t)
        return q

    def _noise(self, first: int, stop: int) -> Floats:
        parts = []
        for index in range(first // self._block_length, (stop - 1) // self._block_length + 1):
            if self._block[0] != index:
                shape = (self._block_length, len(self.ids), 3 if self.has_gyro else 2, 3)
                self._block = index, np.random.default_rng([self.seed, index]).standard_normal(shape)
            start = index * self._block_length
            parts.append(self._block[1][max(first - start, 0) : stop - start])
        return np.concatenate(parts)
