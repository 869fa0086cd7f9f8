"""How values read in the terminal."""

from starwatch_drivers.common.wording import abridged, printable

NONE = "-"


def figure(value: float | None, decimals: int, unit: str = "") -> str:
    return NONE if value is None else f"{value:z.{decimals}f}{unit}"


def bound(value_deg: float | None) -> str:
    if value_deg is None:
        return NONE
    return "±" + figure(value_deg, 2 if value_deg < 1 else 1 if value_deg < 10 else 0, "°")


def listed(names: list[str], most: int = 6) -> str:
    """Such as "unit 5" or "units 1, 2, 3"."""
    return f"unit{'s' if len(names) > 1 else ''} {abridged(map(printable, names), most)}"
