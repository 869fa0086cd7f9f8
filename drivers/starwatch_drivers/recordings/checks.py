"""Whether some files make one recording: each sensor has its vectors, once, and on one clock."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from starwatch_drivers.common.ordering import natural_order
from starwatch_drivers.common.wording import listed, quoted
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.recorded_file import RecordedFile, SensorSpan
from starwatch_drivers.formats.refusals import too_many_sensors
from starwatch_drivers.limits import MAX_SENSORS
from starwatch_drivers.quantities.unit_names import NAMES, Vector
from starwatch_drivers.recordings.member import Member

log = logging.getLogger(__name__)

_OVERLAP_S = 0.25  # consecutive files of one sensor may overlap by the samples that came late
_APART_S = 1.0  # files that were started one after the other are no further apart

Spans = dict[str, list[tuple[RecordedFile, SensorSpan]]]


def spans_by_sensor(members: Sequence[Member]) -> Spans:
    spans: Spans = defaultdict(list)
    for member in members:
        for name, span in member.spans():
            spans[name].append((member.file, span))
    return dict(spans)


def check(members: Sequence[Member], require: Sequence[Vector], excused: Sequence[Vector]) -> None:
    """Raises InputError, or logs a warning."""
    spans = spans_by_sensor(members)
    if len(spans) > MAX_SENSORS:
        raise too_many_sensors(members[-1].file.path, "with it the recording")
    for kind in require:
        _check_presence(members, spans, kind, is_excused=kind in excused)
    for name, held in spans.items():
        for kind in require:
            _refuse_overlap(name, [(file, span) for file, span in held if kind in span.kinds])
    if len(require) > 1:
        _warn_if_apart(spans)


def _check_presence(members: Sequence[Member], spans: Spans, kind: Vector, *, is_excused: bool) -> None:
    with_columns = {name for name, held in spans.items() if any(kind in span.units for _, span in held)}
    without = (member.file.lacking(kind) for member in members if with_columns.isdisjoint(member.ids))
    advice = next(filter(None, without), None)
    if advice and not is_excused:
        raise InputError(advice)
    if bare := [name for name, held in spans.items() if all(kind not in span.kinds for _, span in held)]:
        result = ", so the heading is unknown unless a link gives it" * (kind == "mag" and is_excused)
        names = listed(sorted(bare, key=natural_order))
        log.warning(
            "no %s reading was found for %s%s", NAMES[kind], names, result + f". {advice}" * bool(advice)
        )


def _refuse_overlap(name: str, held: list[tuple[RecordedFile, SensorSpan]]) -> None:
    held = [(file, span) for file, span in held if file.run_log is None]
    for (one, early), (other, late) in pairwise(sorted(held, key=lambda pair: pair[1].start_s)):
        if min(early.end_s, late.end_s) - late.start_s > min(_OVERLAP_S, (late.end_s - late.start_s) / 2):
            raise InputError(
                f"{one.path} and {other.path} both hold sensor {quoted(name)} at {late.start_s:.3f} s, so "
                "they seem to be separate trials. Name one trial's files at a time."
            )


def _warn_if_apart(spans: Spans) -> None:
    starts_s, ends_s = {}, {}
    for name, held in spans.items():
        for kind, instrument in NAMES.items():
            if having := [span for _, span in held if kind in span.kinds]:
                what = f"the {instrument} of {quoted(name)}"
                starts_s[what] = min(span.start_s for span in having)
                ends_s[what] = max(span.end_s for span in having)
    if not starts_s:
        return
    first, last = min(ends_s, key=ends_s.__getitem__), max(starts_s, key=starts_s.__getitem__)
    if ends_s[first] + _APART_S < starts_s[last]:
        log.warning(
            "%s ends at %.3f s, before %s begins at %.3f s, so they are never solved together. Check that "
            "their times come from one clock",
            *(first, ends_s[first], last, starts_s[last]),
        )
