"""How values read in the terminal."""

import re
import unicodedata

NONE = "-"
_REORDERING = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def visible(text: str) -> str:
    """Text with its control characters spelt out, so that it cannot steer the terminal."""
    if text.isprintable():
        return text
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in _REORDERING else c
        for c in text
    )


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
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return f"unit{'s' if len(names) > 1 else ''} {', '.join(map(visible, names[:most]))}{more}"
