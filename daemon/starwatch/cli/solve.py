"""``starwatch solve``."""

import sys
import time
from collections.abc import Container
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from starwatch_drivers.errors import InputError


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"
    CSV = "csv"


def solve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="g2o, or CSV of a,b,w,x,y,z[,sigma_deg].")],
    reference: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID[=W,X,Y,Z]", help="A node's known attitude, by default the identity. Repeatable."
        ),
    ] = None,
    unweighted: Annotated[
        bool, typer.Option("--unweighted", help="Give every link the same weight.")
    ] = False,
    robust: Annotated[bool, typer.Option("--robust", help="Find wrong links, and set them aside.")] = False,
    format_: Annotated[Format, typer.Option("--format", help="How to print the result.")] = Format.TEXT,
) -> None:
    """Solve a graph of relative attitudes, and certify the optimum.

    A link from a to b is conj(q_a) q_b. The graph may be sparse, repeat pairs and have several components.
    """
    from starwatch.estimation.graph import solve_graph
    from starwatch.graph_files import read_graph, results

    graph = read_graph(file, weighted=not unweighted)
    for warning in graph.warnings:
        print(f"starwatch: {warning}", file=sys.stderr)
    references = _references(reference, {*graph.a, *graph.b}) if reference else None
    started = time.perf_counter()
    try:
        solution = solve_graph(
            graph.a, graph.b, graph.q, graph.sigma_deg, references=references, robust=robust
        )
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    seconds = time.perf_counter() - started
    if format_ is Format.JSON:
        sys.stdout.buffer.write(results.as_json(graph, solution, seconds))
    elif format_ is Format.CSV:
        sys.stdout.buffer.write(results.as_csv(solution))
        print(*results.summary(graph, solution, seconds), sep="\n", file=sys.stderr)
    else:
        print(results.as_text(graph, solution, seconds))


def _references(options: list[str], ids: Container[str]) -> dict[str, list[float]]:
    references: dict[str, list[float]] = {}
    for option in options:
        name, _, numbers = option.rpartition("=")
        if option in ids or not name:
            name, numbers = option, "1,0,0,0"
        try:
            w, x, y, z = map(float, numbers.split(","))
        except ValueError:
            raise InputError(f"--reference {option!r}: give ID, or ID=W,X,Y,Z with four numbers") from None
        if references.setdefault(name, q := [w, x, y, z]) != q:
            raise InputError(f"--reference gives {name!r} two attitudes; keep one")
    return references
