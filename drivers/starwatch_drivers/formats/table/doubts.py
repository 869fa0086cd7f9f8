"""What a table was read in spite of, or was assumed to mean. The user should hear of each."""

import re
from collections.abc import Iterator, Mapping

from starwatch_drivers.common.wording import listed, quoted
from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.table.sample_reader import SampleReader
from starwatch_drivers.formats.table.time.clock import DATE_AND_TIME, TIME_OF_DAY, Clock
from starwatch_drivers.formats.table.time.runs import Timeline

_CREDIBLE_HZ = (1.5, 20_000)
_FEW_LOST = 0.9  # the share of a counter's steps that are 1, on a link that loses few samples


def about_time(title: str, clock: Clock, reader: SampleReader, timeline: Timeline) -> Iterator[str]:
    rate_hz = clock.rate_hz
    if clock.guessed:
        yield (
            f"{title} states no unit, and is taken for {clock.unit} ({rate_hz:.4g} Hz). If that is wrong, "
            "give --time-unit"
        )
    elif (
        title
        and clock.unit not in (DATE_AND_TIME, TIME_OF_DAY)
        and (rate_hz < _CREDIBLE_HZ[0] or rate_hz > _CREDIBLE_HZ[1])
    ):
        yield f"{title}, read as {clock.unit}, gives {rate_hz:.4g} Hz. If that is wrong, give --time-unit"
    if clock.is_counter and clock.steps.size == 1 and clock.steps.ones < _FEW_LOST:
        yield (
            f"{title} skips in {1 - clock.steps.ones:.0%} of its steps, which is read as lost samples. If it "
            "also counts other packets, give its ticks a second with --time-unit, in place of --rate"
        )
    if reader.day_first is None:
        yield (
            f"{title} has dates that could begin with the day or the month, and is read day first. Write "
            "them as 2024-01-31 to be sure"
        )
    if lines := timeline.restart_lines:
        more = f" and {len(lines) - 1} more times" * (len(lines) > 1)
        yield f"the time starts again at line {lines[0]}{more}; what follows is played after the rest"


def about_names(rows: Mapping[str, float], options: ReadOptions) -> Iterator[str]:
    """``rows`` holds each sensor's count of them."""
    few = min(3, max(rows.values()) / 20)
    if strays := [name for name, count in rows.items() if 0 < count <= few]:
        yield f"hardly any rows name {listed(strays, 5)}; check for a damaged or misspelt id"
    garbled = next(filter(_looks_garbled, rows), None)
    if garbled and options.encoding is None:
        yield f"if the name {quoted(garbled)} is garbled, give the file's --encoding"


def _looks_garbled(name: str) -> bool:
    """Other code pages, read as Windows-1252, give runs of accented letters and signs."""
    runs = re.findall(r"[^\x00-\x7f]{3,}", name)
    return "\ufffd" in name or any(len(run.encode("cp1252", "ignore")) >= 3 for run in runs)
