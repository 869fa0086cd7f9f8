"""The result of one solve, and its published form."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import orjson
from numpy.typing import NDArray

from starwatch.estimation.reasons import NO_REASONS, Reasons
from starwatch.estimation.states import STATE_NAMES, flag_names
from starwatch.estimation.turns.watch import Turn
from starwatch.pipeline.angles import Angle
from starwatch_drivers.samples import Floats, Indices

SCHEMA = 1
Q_DECIMALS = 9
FIGURE_DECIMALS = 5
STRENGTH_DIGITS = 6  # and not decimals, since it is in the device's own unit


@dataclass(frozen=True, slots=True)
class Snapshot:
    """Every sensor's attitude at one time. Arrays have a row for each of ``ids``, and NaN for no value."""

    run: str
    seq: int
    t: float
    """The end of the window, on the clock that the pipeline was told."""
    frame: Literal["enu", "reference"]
    flags: tuple[str, ...]
    ids: tuple[str, ...]
    state: Indices
    """(N,) index into ``STATE_NAMES``."""
    q: Floats
    """(N, 4) w, x, y, z; sensor to world."""
    age_s: Floats
    window_s: Floats
    noise_deg: Floats
    tilt_deg: Floats
    """(N,) the 95% bound on the error in tilt."""
    heading_deg: Floats
    """(N,) the 95% bound on the error in heading."""
    field_strength: Floats
    dip_deg: Floats
    sensor_flags: NDArray[np.int64]
    """(N,) bits that ``flag_names`` spells out."""
    solver: dict[str, Any]
    """iterations, warm, converged, eigenvalue and criterion."""
    links: list[dict[str, Any]] | None = None
    """Where links or rigid bodies are configured: each link's ends, residual and use."""
    angles: dict[str, Angle] | None = None
    """Where any are configured."""
    events: tuple[Turn, ...] = ()
    reasons: Reasons = NO_REASONS
    """The rules that hold, the decisive ones first. ``why`` spells them out."""
    held_s: Floats = field(default_factory=lambda: np.zeros(0))
    """For how long each of them has."""

    def why(self, t: float | None = None) -> list[list[dict[str, Any]]]:
        """Each sensor's reasons as they are published, on a clock that reads ``t`` if that is given."""
        return self.reasons.to_lists(len(self.ids), ((self.t if t is None else t) - self.held_s).round(3))

    def to_message(self, t: float | None = None) -> dict[str, Any]:
        """The published object, with ``t`` for its time if given. Serialise it with ``encode``."""
        figures = np.array(
            [self.age_s, self.window_s, self.noise_deg, self.tilt_deg, self.heading_deg, self.dip_deg]
        )
        # Adding zero turns −0.0 into 0.0.
        rows = zip(
            self.ids,
            self.state.tolist(),
            (self.q.round(Q_DECIMALS) + 0.0).tolist(),
            (figures.round(FIGURE_DECIMALS).T + 0.0).tolist(),
            _significant(self.field_strength).tolist(),
            self.sensor_flags.tolist(),
            strict=True,
        )
        sensors = {
            name: {
                "state": STATE_NAMES[state],
                "q": {"w": w, "x": x, "y": y, "z": z} if w == w else None,
                "age_s": age if age == age else None,
                "window_s": window,
                "noise_deg": noise if noise == noise else None,
                "accuracy_deg": {"tilt": tilt, "heading": heading} if w == w else None,
                "field": {"strength": strength, "dip_deg": dip} if dip == dip else None,
                "flags": list(flag_names(flags)),
            }
            for name, state, (w, x, y, z), (age, window, noise, tilt, heading, dip), strength, flags in rows
        }
        if len(self.held_s):
            for entry, why in zip(sensors.values(), self.why(t), strict=True):
                if why:
                    entry["why"] = why
        t = round(self.t if t is None else t, 6)
        message = {
            "schema": SCHEMA,
            "run": self.run,
            "seq": self.seq,
            "t": t,
            "frame": self.frame,
            "flags": list(self.flags),
            "sensors": sensors,
            "solver": self.solver,
        }
        if self.links is not None:
            message["links"] = self.links
        if self.angles is not None:
            message["angles"] = {name: angle.to_message() for name, angle in self.angles.items()}
        if self.events:
            message["events"] = [event.to_message(t) for event in self.events]
        return message


def _significant(strength: Floats) -> Floats:
    """Rounded to ``STRENGTH_DIGITS``, or to a whole number. Each is above zero, or NaN."""
    scale = 10.0 ** np.maximum(STRENGTH_DIGITS - 1.0 - np.floor(np.log10(strength)), 0.0)
    rounded: Floats = np.rint(strength * scale) / scale
    return rounded


def encode(message: object) -> bytes:
    """A message as compact JSON. A NaN would become null."""
    return orjson.dumps(message)
