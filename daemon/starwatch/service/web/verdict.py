"""The answer of /healthz."""

from typing import Any

from starwatch.health import faults, stalled_after_s


def verdict(snapshot_age_s: float | None, health: dict[str, Any] | None) -> dict[str, Any]:
    """The daemon's status (ok, degraded, starting or stalled), and its faults in plain words."""
    found = faults(health) if health else []
    rate_hz = health["solver"]["rate_hz"] if health else None
    if snapshot_age_s is None:
        status = "starting"
    elif snapshot_age_s > stalled_after_s(1 / rate_hz if rate_hz else 0):
        status = "stalled"
    else:
        status = "degraded" if found else "ok"
    return {"status": status, "faults": found}
