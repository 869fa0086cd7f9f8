"""Attitudes of a network of accelerometer and magnetometer units.

Quaternions are arrays of w, x, y, z, and map sensor to world.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from starwatch_drivers.common.moved import keep_importable

if TYPE_CHECKING:
    from starwatch.config.estimator import EstimatorConfig
    from starwatch.estimation.attitude.solve import solve_attitudes
    from starwatch.estimation.attitude.svdq import svdq
    from starwatch.estimation.graph import solve_graph
    from starwatch.pipeline import Pipeline
    from starwatch.pipeline.snapshot import Snapshot
    from starwatch.replay.aligning import Aligned, align
    from starwatch.replay.arrays import Attitudes, estimate
    from starwatch.replay.offline import snapshots
    from starwatch_drivers.errors import InputError
    from starwatch_drivers.recordings import open_recording
    from starwatch_drivers.samples import Batch

__version__ = "0.3.0"
__all__ = [
    "Aligned",
    "Attitudes",
    "Batch",
    "EstimatorConfig",
    "InputError",
    "Pipeline",
    "Snapshot",
    "align",
    "estimate",
    "open_recording",
    "snapshots",
    "solve_attitudes",
    "solve_graph",
    "svdq",
]

# Loaded on first use, so that the command line starts without NumPy.
_HOMES = {
    "Aligned": "starwatch.replay.aligning",
    "Attitudes": "starwatch.replay.arrays",
    "Batch": "starwatch_drivers.samples",
    "EstimatorConfig": "starwatch.config.estimator",
    "InputError": "starwatch_drivers.errors",
    "Pipeline": "starwatch.pipeline",
    "Snapshot": "starwatch.pipeline.snapshot",
    "align": "starwatch.replay.aligning",
    "estimate": "starwatch.replay.arrays",
    "open_recording": "starwatch_drivers.recordings",
    "snapshots": "starwatch.replay.offline",
    "solve_attitudes": "starwatch.estimation.attitude.solve",
    "solve_graph": "starwatch.estimation.graph",
    "svdq": "starwatch.estimation.attitude.svdq",
}

# Released modules that have an ``__all__``, and where they are now.
keep_importable(
    {
        "starwatch.calibration_file": "starwatch.config.calibration_file",
        "starwatch.offline": "starwatch.replay.offline",
        "starwatch.playback": "starwatch.replay.playback",
        "starwatch.service.broker": "starwatch.mqtt.broker",
        "starwatch.service.topics": "starwatch.mqtt.topics",
    }
)

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
