"""Users' text and numbers, as they stand in messages, logs and terminals."""

import unicodedata
from collections.abc import Iterable

_JOINERS = "\u200c\u200d"  # Part of ordinary words in Persian and Indic scripts, and of emoji.


def printable(text: str) -> str:
    """The text with its control characters spelled out, so it cannot forge a line or steer a terminal."""
    if text.isprintable():
        return text
    return "".join(char if _is_harmless(char) else repr(char)[1:-1] for char in text)


def _is_harmless(char: str) -> bool:
    return char.isprintable() or char in _JOINERS or unicodedata.category(char) == "Zs"


def quoted(text: str, limit: int = 60) -> str:
    return f'"{printable(text[:limit])}{"..." * (len(text) > limit)}"'


def abridged(items: Iterable[str], limit: int) -> str:
    """The first items, and how many more there are."""
    items = list(items)
    return ", ".join(items[:limit]) + f" and {len(items) - limit} more" * (len(items) > limit)


def listed(names: Iterable[str], limit: int = 20) -> str:
    return abridged(map(quoted, names), limit)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
