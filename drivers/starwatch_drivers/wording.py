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


def listed(names: Iterable[str], limit: int = 20) -> str:
    names = list(names)
    return ", ".join(map(quoted, names[:limit])) + f" and {len(names) - limit} more" * (len(names) > limit)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
