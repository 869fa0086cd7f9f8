"""Templates of the lines that a board prints, such as ``Accel X: {ax} Y: {ay} Z: {az} m/s^2``."""

import re

FIELD = re.compile(r"\{(\w+)\}")
_NUMBER = r"[-+]?+ *+(?:(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+|nan|inf|ovf)"
"""An Arduino prints ovf for a number that is too large."""
_SENSOR = r"[\w$#.:-]{1,256}?"


def fields_of(template: str) -> list[str]:
    return FIELD.findall(template)


def pattern_of(template: str) -> re.Pattern[str]:
    """It has a group for each field. Spaces may vary, since boards pad their numbers."""
    pieces = FIELD.split(template)
    parts = [
        f"({_SENSOR if piece == 'sensor' else _NUMBER})"
        if index % 2
        else r"\s*+".join(map(re.escape, piece.split()))
        for index, piece in enumerate(pieces)
    ]
    # Where only spaces part two fields, one is needed, or else 12.5.3 would pass for two numbers.
    for index in range(2, len(pieces) - 1, 2):
        parts[index] = parts[index] or r"(?<=\s)"
    return re.compile(r"\s*+".join(["", *parts, ""]), re.ASCII)
