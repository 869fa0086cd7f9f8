"""The rotations of a 3D pose graph in g2o's text format."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable

import numpy as np

from starwatch.graph_files.links import GraphFile, Links
from starwatch_drivers.common.wording import counted, listed, quoted
from starwatch_drivers.samples import Floats

TAG = re.compile(r"\s*(?:VERTEX|EDGE|PARAMS)(?:[23]|_(?:SE[23]|SIM3|XY|TRACK)[A-Z:_]*)\s+-?\d")
EDGE, VERTEX = "EDGE_SE3:QUAT", "VERTEX_SE3:QUAT"
BARE_FIELDS, FULL_FIELDS = 10, 31  # without and with the information matrix's upper triangle
_PLANAR = re.compile(r"(?:VERTEX|EDGE)(?:2|_SE2.*|_XY)?")
_OTHER_ROTATIONS = ("EDGE3", "EDGE_SE3", "EDGE_SE3:EXPMAP", "EDGE_SIM3:EXPMAP")


def read_g2o(rows: Iterable[tuple[int, str]], links: Links, *, weighted: bool) -> GraphFile:
    blocks, vertices, passed_over = array("d"), set(), Counter[str]()
    expected = 0
    for line, text in rows:
        fields = text.partition("#")[0].split()
        tag = fields[0] if fields else "FIX"
        if tag == EDGE:
            expected = expected or (BARE_FIELDS if len(fields) == BARE_FIELDS else FULL_FIELDS)
            if len(fields) != expected:
                raise links.error(
                    line,
                    f"{EDGE} has {len(fields) - 1} values here, not {expected - 1}. "
                    "Check whether the line was cut short, or joined to another.",
                )
            x, y, z, w = links.numbers(line, fields[6:10])
            links.add(line, fields[1], fields[2], (w, x, y, z))
            if weighted:
                blocks.extend(links.numbers(line, fields[25:]))
        elif tag == VERTEX:
            vertices.update(fields[1:2])
        elif tag != "FIX":
            _check_harmless(links, line, tag)
            passed_over[tag] += 1
    if passed_over:
        links.warn(f"passed over {counted(passed_over.total(), 'line')} of {listed(passed_over, 5)}.")
    if lonely := sorted(vertices.difference(links.names)):
        links.warn(f"no link reaches {listed(lonely, 5)}, so they get no attitude.")
    return links.finish(_sigmas_deg(np.array(blocks).reshape(-1, 6), links) if blocks else None)


def _check_harmless(links: Links, line: int, tag: str) -> None:
    """Landmarks, priors and parameters hold no relative attitude. Anything else must not be skipped."""
    if _PLANAR.fullmatch(tag):
        raise links.error(line, f"{quoted(tag)} belongs to a 2D graph. Give a 3D one, with {EDGE} lines.")
    if tag in _OTHER_ROTATIONS:
        raise links.error(line, f"{tag} does not give its rotation as a quaternion. Convert it to {EDGE}.")
    if not re.fullmatch(r"[A-Z][A-Z0-9_:]{3,60}", tag) or EDGE.startswith(tag):
        raise links.error(line, f"{quoted(tag)} is not a g2o tag. Correct the line, or begin it with #.")


def _sigmas_deg(triangles: Floats, links: Links) -> Floats:
    """2 √tr(Ω⁻¹) of each (links, 6) rotation block: g2o's error is a quaternion's x, y, z, half the angle."""
    blocks = triangles[:, [0, 1, 2, 1, 3, 4, 2, 4, 5]].reshape(-1, 3, 3)
    diagonal = blocks.diagonal(0, 1, 2)
    usable = np.all(diagonal > 1e-100, axis=1) & np.all(np.abs(triangles) < 1e100, axis=1)
    for row in np.flatnonzero(~usable)[:1]:
        raise links.error(
            links.lines[row],
            "the information matrix gives the rotation no positive, finite weight. "
            "Correct its last six numbers, or pass --unweighted.",
        )
    values = np.linalg.eigvalsh(blocks)
    indefinite = values[:, 0] <= 1e-12 * values[:, 2]
    if indefinite.any():
        links.warn(
            f"the rotation block is not positive definite in {counted(int(indefinite.sum()), 'link')}, "
            f"the first at line {links.lines[int(indefinite.argmax())]}. Only its diagonal counts there."
        )
    trace: Floats = np.sum(1 / np.where(indefinite[:, None], diagonal, values), axis=1)
    return np.asarray(np.degrees(2 * np.sqrt(trace)))
