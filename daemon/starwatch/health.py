"""What a health message says is wrong."""

from collections.abc import Mapping
from typing import Any

STALLED_S = 5.0
STALLED_TICKS = 3


def stalled_after_s(period_s: float) -> float:
    """How old the newest snapshot may be before the solver counts as stalled. A slow one gets longer."""
    return max(STALLED_S, STALLED_TICKS * period_s)


def faults(health: Mapping[str, Any]) -> list[str]:
    """Each fault in plain words, after the name of its part."""
    found = {f"source {name}": source["fault"] for name, source in health["sources"].items()}
    for part, report in health.items():
        if part not in ("sources", "mqtt") and isinstance(report, dict):
            found[part] = report.get("fault")
    found["broker"] = health["mqtt"]["fault"] or (None if health["mqtt"]["connected"] else "not connected")
    return [f"{part}: {fault}" for part, fault in found.items() if fault]
