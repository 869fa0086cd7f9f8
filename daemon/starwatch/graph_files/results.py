"""A solution as JSON, as CSV, and as text for people."""

from typing import Any

import numpy as np
import orjson

from starwatch.estimation import quaternion
from starwatch.estimation.graph import GraphSolution
from starwatch.graph_files.links import GraphFile
from starwatch_drivers.common.spreadsheet import text_cell
from starwatch_drivers.common.wording import counted, listed, printable
from starwatch_drivers.formats.table.cells.dialect import is_number
from starwatch_drivers.samples import Floats

DECIMALS = 12
SHOWN_NODES = 40
SHOWN_LINKS = 20


def as_json(graph: GraphFile, solution: GraphSolution, seconds: float) -> bytes:
    outliers = np.flatnonzero(solution.is_outlier).tolist()
    attitudes = zip(solution.ids, _rounded(solution.q, DECIMALS), strict=True)
    message: dict[str, Any] = {
        "attitudes": {name: {"w": w, "x": x, "y": y, "z": z} for name, (w, x, y, z) in attitudes},
        "cost": solution.cost,
        "certified": solution.certified,
        "outliers": [[graph.a[link], graph.b[link]] for link in outliers],
        "seconds": round(seconds, 6),
        "objective": solution.objective,
        "converged": solution.converged,
        "iterations": solution.iterations,
        "outlier_lines": graph.line[outliers].tolist(),
        "residuals_deg": _rounded(solution.residual_deg, 6),
        "reference_residuals_deg": solution.reference_residual_deg,
        "components": [
            {"ids": part.ids, "references": part.references, "anchored": bool(part.references)}
            for part in solution.components
        ],
    }
    return orjson.dumps(message, option=orjson.OPT_APPEND_NEWLINE)


def as_csv(solution: GraphSolution) -> bytes:
    place = {
        name: (number, str(bool(part.references)).lower())
        for number, part in enumerate(solution.components, start=1)
        for name in part.ids
    }
    lines = ["id,w,x,y,z,component,anchored"]
    for name, q in zip(solution.ids, _rounded(solution.q, DECIMALS), strict=True):
        cell = name if is_number(name) else text_cell(printable(name))  # a node may be numbered -1
        lines.append(",".join(map(str, [cell, *q, *place[name]])))
    return "".join(f"{line}\n" for line in lines).encode()


def as_text(graph: GraphFile, solution: GraphSolution, seconds: float) -> str:
    return "\n".join([*_attitude_table(solution), "", *summary(graph, solution, seconds)])


def summary(graph: GraphFile, solution: GraphSolution, seconds: float) -> list[str]:
    """What became of the links, and how far the result can be trusted."""
    kept = np.flatnonzero(~solution.is_outlier)
    residuals = solution.residual_deg[kept]
    verdict = "NOT " * (not solution.certified) + "certified as the global optimum"
    size = f"{counted(len(solution.ids), 'node')} and {counted(len(graph.a), 'link')}"
    lines = [
        f"{size}, solved in {seconds:.3f} s",
        f"Cost {solution.cost:.7g}, {verdict}" + " of the links kept" * bool(solution.is_outlier.any()),
        f"Residuals: {np.sqrt(np.mean(residuals**2)):.3f}° RMS; the worst is "
        + _link(graph, solution, int(kept[residuals.argmax()])),
    ]
    if not solution.certified:
        lines.append("Wrong links are the usual cause of that; --robust looks for them.")
    outliers = np.flatnonzero(solution.is_outlier)
    if len(outliers):
        worst = outliers[np.argsort(-solution.residual_deg[outliers], kind="stable")[:SHOWN_LINKS]]
        lines.append(f"Set aside {counted(len(outliers), 'wrong link')}:")
        lines += [f"  {_link(graph, solution, link)}" for link in worst.tolist()]
        lines += _more(len(outliers), SHOWN_LINKS, "--format json")
    for name, residual in solution.reference_residual_deg.items():
        lines.append(f"Reference {printable(name)} is {residual:.3f}° from its stated attitude")
    if loose := [part.ids[0] for part in solution.components if not part.references]:
        lines.append(
            f"Unanchored: {len(loose):,} of {counted(len(solution.components), 'component')}, "
            f"given relative to {listed(loose, 5)}; --reference sets the frame"
        )
    return lines


def _attitude_table(solution: GraphSolution) -> list[str]:
    names, q = [printable(name) for name in solution.ids[:SHOWN_NODES]], solution.q[:SHOWN_NODES]
    width = max(2, *map(len, names))
    lines = [f"{'id':{width}}" + "".join(f"{title:>11}" for title in [*"wxyz", "roll°", "pitch°", "yaw°"])]
    for name, parts, angles in zip(
        names, _rounded(q, 7), _rounded(quaternion.to_euler_deg(q), 3), strict=True
    ):
        cells = [f"{part:11.7f}" for part in parts] + [f"{angle:11.3f}" for angle in angles]
        lines.append(f"{name:{width}}{''.join(cells)}")
    return lines + _more(len(solution.ids), SHOWN_NODES, "--format csv")


def _link(graph: GraphFile, solution: GraphSolution, link: int) -> str:
    ends = f"{printable(graph.a[link])} to {printable(graph.b[link])}"
    return f"{solution.residual_deg[link]:.3f}°, from {ends} (line {graph.line[link]})"


def _more(count: int, shown: int, option: str) -> list[str]:
    return [f"... and {count - shown:,} more; {option} lists all"] * (count > shown)


def _rounded(values: Floats, decimals: int) -> Any:
    return (values.round(decimals) + 0.0).tolist()  # adding zero turns −0.0 into 0.0
