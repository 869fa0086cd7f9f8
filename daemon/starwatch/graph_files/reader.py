"""Telling the formats apart by what a file holds, whatever its name."""

import re
from itertools import chain, islice
from pathlib import Path

from starwatch.graph_files.g2o import EDGE, TAG, read_g2o
from starwatch.graph_files.link_table import read_table
from starwatch.graph_files.links import GraphFile, Links
from starwatch_drivers.common.text_files import lines
from starwatch_drivers.limits import MAX_LINKS

SNIFFED_LINES = 50
SHORTEST_LINK_BYTES = len("a,b,1,0,0,0\n")
_PLAINLY_A_LINK = re.compile(rf"{EDGE} |\w[^,]*+,[^,]++(?:,[-+.\de]++){{4}}")


def read_graph(path: Path | str, *, weighted: bool = True, max_links: int = MAX_LINKS) -> GraphFile:
    """The file's links, or an InputError that names the line. Without ``weighted`` they have no sigmas."""
    path = Path(path)
    rows = ((number, line) for number, line in lines(path) if line.strip(" \t\0\x1a"))
    head = list(islice(rows, SNIFFED_LINES))
    is_g2o = any(TAG.match(line) for _, line in head)
    if path.is_file() and path.stat().st_size > SHORTEST_LINK_BYTES * max_links:
        _refuse_too_many(path, max_links)
    return (read_g2o if is_g2o else read_table)(chain(head, rows), Links(path, max_links), weighted=weighted)


def _refuse_too_many(path: Path, max_links: int) -> None:
    """Counting is nine times faster than parsing, so a huge file is refused at once.

    Parsing catches whatever this misses.
    """
    numbers = (number for number, line in lines(path) if _PLAINLY_A_LINK.match(line))
    for number in islice(numbers, max_links, None):
        raise Links(path, max_links).too_many(number)
