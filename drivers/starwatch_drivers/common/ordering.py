"""The one order in which ids and file names are listed. The live page has the same rule in ``order.js``."""

import re

_TEXT_THEN_NUMBER = re.compile(r"([^0-9]*)0*([0-9]*)")


def natural_order(name: str) -> tuple[list[tuple[str, int, str]], str]:
    """A sort key that puts ``imu2`` before ``imu10``.

    Numbers compare by their length and then their digits, so no run of digits is too long. The name itself
    settles a tie, such as ``01`` and ``1``.
    """
    return [(text, len(digits), digits) for text, digits in _TEXT_THEN_NUMBER.findall(name)], name
