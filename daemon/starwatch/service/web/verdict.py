"""The answer of /healthz."""

from typing import Any

from starwatch.health import faults

MIN_PATIENCE_S = 5.0
PATIENCE_TICKS = 3


def verdict(snapshot_age_s: float | None, health: dict[str, Any] | None) -> dict[str, Any]:
    """The daemon's status (ok, degraded, starting or stalled), and its faults in plain words."""
    found = faults(health) if health else []
    rate_hz = health["solver"]["rate_hz"] if health else None
    if snapshot_age_s is None:
        status = "starting"
    elif snapshot_age_s > max(MIN_PATIENCE_S, PATIENCE_TICKS / rate_hz if rate_hz else 0):
        status = "stalled"
    else:
        status = "degraded" if found else "ok"
    return {"status": status, "faults": found}
