"""How values read in the terminal."""

import re

from starwatch_drivers.common.wording import abridged, printable

NONE = "-"


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts 2 before 10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d{1,18})", name))]


def figure(value: float | None, decimals: int, unit: str = "") -> str:
    return NONE if value is None else f"{value:z.{decimals}f}{unit}"


def bound(value_deg: float | None) -> str:
    if value_deg is None:
        return NONE
    return "±" + figure(value_deg, 2 if value_deg < 1 else 1 if value_deg < 10 else 0, "°")


def listed(names: list[str], most: int = 6) -> str:
    """Such as "unit 5" or "units 1, 2, 3"."""
    return f"unit{'s' if len(names) > 1 else ''} {abridged(map(printable, names), most)}"
