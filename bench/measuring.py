"""Timing, and the table that it is printed in."""

import statistics
import time
from collections.abc import Callable, Iterable, Sequence


def median_ms(work: Callable[[], object], *, budget_s: float = 2.0, at_least: int = 3) -> float:
    """The median wall time of as many calls as fit in the budget."""
    times: list[float] = []
    end = time.perf_counter() + budget_s
    while len(times) < at_least or time.perf_counter() < end:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return 1000 * statistics.median(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
