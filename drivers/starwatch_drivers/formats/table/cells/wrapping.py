"""Taking off what a spreadsheet, a serial monitor or a sketch put around every row of a table."""

import re
from collections.abc import Callable, Iterator
from functools import partial

_ONE_CELL = re.compile(r'^"((?:[^"\n]|"")*+)"[,;]*$', re.MULTILINE)
_ARROW = re.compile(r"^(\d\d:\d\d:\d\d\.\d{3}) -> ", re.MULTILINE)  # the Arduino IDE's time stamp
_TERMINATED = [re.compile(rf"^([^{mark}\n]*+){mark} *$", re.MULTILINE) for mark in ",;"]


def unwrapped(blocks: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """The blocks as plain rows, on the same lines. The first block shows what has to go."""
    mends = None
    for line, block in blocks:
        if mends is None:
            mends = list(_mends(block.strip().split("\n")[-20:]))
        plain = block
        for mend in mends:
            plain = mend(plain)
        yield line, plain


def _mends(rows: list[str]) -> Iterator[Callable[[str], str]]:
    def is_usual(pattern: re.Pattern[str]) -> bool:
        return sum(pattern.match(row) is not None for row in rows) > 0.7 * len(rows)

    if is_usual(_ONE_CELL):
        yield partial(_ONE_CELL.sub, lambda row: row[1].replace('""', '"'))
        return
    for terminated in filter(is_usual, _TERMINATED):
        yield partial(terminated.sub, r"\1")
    if is_usual(_ARROW):
        middle = rows[len(rows) // 2].rstrip(",; ")
        yield partial(_ARROW.sub, r"\1" + next((mark for mark in "\t;," if mark in middle), " "))
