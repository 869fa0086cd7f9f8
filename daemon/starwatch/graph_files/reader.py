"""Telling the formats apart by what a file holds, whatever its name."""

from itertools import chain, islice
from pathlib import Path

from starwatch.graph_files.g2o import TAG, read_g2o
from starwatch.graph_files.links import GraphFile, Links
from starwatch.graph_files.table import read_table
from starwatch_drivers.text import lines

SNIFFED_LINES = 50


def read_graph(path: Path | str, *, weighted: bool = True) -> GraphFile:
    """The file's links, or an InputError that names the line. Without ``weighted`` they have no sigmas."""
    rows = ((number, line) for number, line in lines(Path(path)) if line.strip(" \t\0\x1a"))
    head = list(islice(rows, SNIFFED_LINES))
    is_g2o = any(TAG.match(line) for _, line in head)
    return (read_g2o if is_g2o else read_table)(chain(head, rows), Links(Path(path)), weighted=weighted)
