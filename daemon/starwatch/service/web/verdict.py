"""The answer of /healthz."""

from typing import Any

MIN_PATIENCE_S = 5.0
PATIENCE_TICKS = 3


def verdict(snapshot_age_s: float | None, health: dict[str, Any] | None) -> dict[str, Any]:
    """The daemon's status (ok, degraded, starting or stalled), and its faults in plain words."""
    faults = _faults(health) if health else []
    rate_hz = health["solver"]["rate_hz"] if health else None
    if snapshot_age_s is None:
        status = "starting"
    elif snapshot_age_s > max(MIN_PATIENCE_S, PATIENCE_TICKS / rate_hz if rate_hz else 0):
        status = "stalled"
    else:
        status = "degraded" if faults else "ok"
    return {"status": status, "faults": faults}


def _faults(health: dict[str, Any]) -> list[str]:
    faults = {f"source {name}": source["fault"] for name, source in health["sources"].items()}
    faults["broker"] = health["mqtt"]["fault"] or (None if health["mqtt"]["connected"] else "not connected")
    faults |= {part: health[part]["fault"] for part in ("outbox", "recorder") if health.get(part)}
    return [f"{part}: {fault}" for part, fault in faults.items() if fault]
