"""Everything that decides the attitudes besides the samples, as a recording stores it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from starwatch.config.estimator import EstimatorConfig
from starwatch.estimation.correction import Affine, Calibration
from starwatch_drivers.formats.run_log import signs_in
from starwatch_drivers.quantities.accel_sign import Sign

_STORED = set(EstimatorConfig.model_fields) - {"calibration"}  # never the broker's password, or a path


@dataclass(frozen=True, slots=True)
class Setup:
    config: EstimatorConfig = field(default_factory=EstimatorConfig)
    calibrations: Mapping[str, Calibration] = field(default_factory=dict)
    state: Mapping[str, Any] | None = None
    """What ``Pipeline.export_state`` gave."""
    signs: Mapping[str, Sign] = field(default_factory=dict)
    """``Pipeline.stated_signs``."""

    def to_message(self) -> dict[str, Any]:
        return {
            "config": self.config.document(_STORED, as_json=True),
            "calibrations": {
                name: {"accel": _stored(calibration.accel), "mag": _stored(calibration.mag)}
                for name, calibration in self.calibrations.items()
            },
            "state": self.state,
            **({"signs": dict(self.signs)} if self.signs else {}),
        }

    @staticmethod
    def from_message(message: Mapping[str, Any]) -> "Setup":
        """Raises ValueError for anything that ``to_message`` did not give."""
        try:
            calibrations = {
                name: Calibration(_affine(parts["accel"]), _affine(parts["mag"]))
                for name, parts in message["calibrations"].items()
            }
            config = EstimatorConfig.model_validate(message["config"])
            return Setup(config, calibrations, message["state"], signs_in(message))
        except (AttributeError, KeyError, TypeError) as error:
            raise ValueError(f"malformed settings ({error!r})") from error


def _stored(affine: Affine | None) -> dict[str, Any] | None:
    if affine is None:
        return None
    return {
        "offset": affine.offset.tolist(),
        "matrix": affine.matrix.tolist(),
        "residual": float(affine.residual),
    }


def _affine(stored: Mapping[str, Any] | None) -> Affine | None:
    if stored is None:
        return None
    offset, matrix = (np.array(stored[key], np.float64) for key in ("offset", "matrix"))
    return Affine(offset.reshape(3), matrix.reshape(3, 3), float(stored["residual"]))
