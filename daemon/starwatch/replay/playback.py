"""A recording's snapshots, under the settings that a user chose or that the recording holds."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import ValidationError

from starwatch.config.estimator import EstimatorConfig, sign_facts
from starwatch.estimation.hops import HOPS_PER_S
from starwatch.pipeline import Pipeline
from starwatch.pipeline.snapshot import Snapshot
from starwatch.replay import offline
from starwatch.replay.setups import Setup
from starwatch_drivers.common.wording import listed, printable, quoted
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.recorded_file import RecordedFile
from starwatch_drivers.formats.run_log import Fed, RunLog, SetUp, Ticked
from starwatch_drivers.recordings.recording import Recording

__all__ = ["Choices", "Playback"]

log = logging.getLogger(__name__)

_Kind = TypeVar("_Kind", bound=Pipeline)
RUN = "00000000"
"""Fixed, so that the same input gives the same bytes."""
LONGEST_BATCH_S = 2.0
"""Units that waited no longer between reports, as phones do, are replayed with every live tick."""


@dataclass(frozen=True, slots=True)
class Choices:
    """Each replaces its part of the config, which replaces the settings in the recording."""

    config: EstimatorConfig | None = None
    references: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    rigid: Sequence[Sequence[str]] = ()
    calibration: Path | None = None
    rate_hz: float | None = None
    smooth: bool = False
    """Each attitude uses the samples after it too. A daemon's recording keeps its first settings."""

    @property
    def linked(self) -> bool:
        """Whether any units are tied by links."""
        return bool(self.rigid or (self.config and (self.config.rigid or self.config.links)))

    def applied_to(self, recorded: Setup) -> Setup:
        base = self.config or recorded.config
        document = base.document(set(EstimatorConfig.model_fields))
        if self.references:
            document["sensors"] = {
                name: {**table, "reference": None} for name, table in document["sensors"].items()
            }
            for name, q in self.references.items():
                document["sensors"].setdefault(name, {})["reference"] = q
        if self.rigid:
            document["rigid"] = [{"sensors": body} for body in self.rigid]
        if self.rate_hz is not None:
            document["solver"]["rate_hz"] = self.rate_hz
        try:
            config = EstimatorConfig.model_validate(document)
        except ValidationError as error:
            first = error.errors()[0]
            option = {"sensors": "--reference", "solver": "--solver-rate"}.get(
                str([*first["loc"], ""][0]), "--rigid"
            )
            raise InputError(f"{option}: {first['msg'].removeprefix('Value error, ')}") from None
        calibrations = {} if self.config else recorded.calibrations
        if path := self.calibration or config.calibration:
            from starwatch.config.calibration_file import load_calibrations

            calibrations = load_calibrations(path, config.axes())
        return Setup(
            config, calibrations, _still_valid(recorded, Setup(config, calibrations)), recorded.signs
        )


def _still_valid(recorded: Setup, chosen: Setup) -> Mapping[str, Any] | None:
    """Saved zeros and learned links hold only in the frame and with the corrections that they came from."""
    old, new = recorded.to_message(), chosen.to_message()
    tables = {"sensors", "field"}
    same = recorded.config.model_dump(include=tables) == chosen.config.model_dump(include=tables)
    return recorded.state if same and old["calibrations"] == new["calibrations"] else None


class Playback:
    """Iterate over it for the snapshots, with ``t`` in the recording's own time."""

    def __init__(self, recording: Recording, choices: Choices | None = None) -> None:
        """Raises InputError if the choices name a sensor that the recording lacks."""
        self.recording, self._choices = recording, choices or Choices()
        self._runs = _live_runs(recording)
        first = self._runs[0][0] if self._runs else None
        recorded = (
            _recorded(first.file.path, first.log.first_setup) if first and first.log.first_setup else None
        )
        self.setup = self._choices.applied_to(recorded or Setup())
        self.rate_hz = self.setup.config.solver.rate_hz
        # Only the live ticks give the live attitudes again, but they come at the live rate.
        self._as_live = recorded is not None and recorded.config.solver.rate_hz == self.rate_hz
        self.setup = replace(self.setup, signs=recording.signs.stated)
        self.pipeline = _pipeline(self.setup, Pipeline)
        self.progress: Callable[[int, float], None] | None = None
        """It is told the pass and the recording's time, while that is smoothed."""
        self._check_ids()
        self._check_signs()

    def __iter__(self) -> Iterator[Snapshot]:
        if self._choices.smooth or not self._as_live:
            every_tick = self._choices.rate_hz is not None
            self.prepare(self.rate_hz, every_tick=every_tick)
            return offline.ticked(
                self.recording.batches(), self.pipeline, self.rate_hz, every_tick=every_tick
            )
        live = (snapshot for run in self._runs for snapshot in self._live(run))
        return (replace(snapshot, seq=seq) for seq, snapshot in enumerate(live))

    def prepare(self, rate_hz: float, *, every_tick: bool) -> None:
        """Make ``pipeline`` a new one, for the recording's batches and these ticks. It may smooth them."""
        if self._choices.smooth:
            from starwatch.replay.smoothing import smoothed

            self.pipeline = smoothed(
                self.recording.batches,
                self._new,
                rate_hz=rate_hz,
                every_tick=every_tick,
                progress=self.progress,
            )
        else:
            self.pipeline = self._new(Pipeline)

    def _new(self, kind: type[_Kind]) -> _Kind:
        pipeline = _pipeline(self.setup, kind)
        pipeline.state_field_units(self.recording.in_microtesla())
        return pipeline

    def _live(self, run: Sequence["_LoggedFile"]) -> Iterator[Snapshot]:
        in_force: Setup | None = None
        stored = None
        ticked_s = newest_s = -math.inf
        self.pipeline = _pipeline(self.setup, Pipeline)
        for file, run_log in run:
            for event in run_log.events():
                if isinstance(event, Fed):
                    self.pipeline.feed(self.recording.signs.applied_to(event.batch))
                    newest_s = max(float(event.batch.t.max(initial=-math.inf)), ticked_s)
                elif not isinstance(event, SetUp):
                    is_empty = ticked_s > newest_s + 1 / HOPS_PER_S and self._choices.rate_hz is None
                    if not (is_empty and _reports_seldom(self.pipeline)):
                        yield replace(self.pipeline.tick(event.now_s), t=event.unix_s)
                    ticked_s = event.now_s
                elif event.message != stored or "removed" in event.message:  # each file begins with a copy
                    stored = event.message
                    setup = self._choices.applied_to(_recorded(file.path, stored))
                    if in_force is None:
                        self.pipeline = _pipeline(setup, Pipeline)
                    else:
                        if removed := _removed(stored):
                            self.pipeline.start_afresh(removed)
                        _change(self.pipeline, in_force, setup)
                    in_force = setup

    def with_later_setups(self, snapshots: Iterator[Snapshot]) -> Iterator[Snapshot]:
        """Pass on the ticks of ``pipeline``, and repeat the live reloads and zeros between them."""
        in_force, later = self.setup, iter(()) if self._choices.smooth else self._setups()
        due = next(later, None)
        for snapshot in snapshots:
            yield snapshot
            while due is not None and due[0] <= snapshot.t:
                _change(self.pipeline, in_force, due[1])
                in_force, due = due[1], next(later, None)

    def _setups(self) -> Iterator[tuple[float, Setup]]:
        """Each one after the first, with the time of the live tick before it."""
        stored, ticked_s = None, -math.inf
        for file, run_log in (logged for run in self._runs for logged in run):
            for event in run_log.events():
                if isinstance(event, Ticked):
                    ticked_s = event.unix_s
                elif isinstance(event, SetUp) and event.message != stored:
                    if stored is not None:
                        yield ticked_s, self._choices.applied_to(_recorded(file.path, event.message))
                    stored = event.message

    def _check_signs(self) -> None:
        """A device that reads −1 g upwards must be negated once: by its reader, or by the config."""
        facts = sign_facts(self.setup.config.field, self.setup.config.sensors)
        self.recording.signs.go_by(facts)
        concerned = (file for file in self.recording.files if file.accel_was_negated)
        for ids, file in {tuple(self.recording.ids_in(file)): file for file in concerned}.items():
            if not facts.with_axes.isdisjoint(ids):
                log.warning(
                    "%s: its acceleration is already negated as it is read. If accel_axes in the config is "
                    "meant to do that, remove it",
                    printable(str(file.path)),
                )

    def _check_ids(self) -> None:
        choices, ids = self._choices, self.recording.ids
        found = f"The recording has {listed(ids, 50)}."
        members = [name for body in choices.rigid for name in body]
        for option, names in (("--reference", choices.references), ("--rigid", members)):
            if unknown := [name for name in names if name not in ids]:
                raise InputError(f"{option}: there is no sensor {quoted(unknown[0])}. {found} Name one.")
        if choices.calibration and self.setup.calibrations.keys().isdisjoint(ids):
            log.warning("%s calibrates none of these sensors. %s", choices.calibration, found)
        if choices.config is None:
            return
        config = self.setup.config
        references = config.references()
        if references and references.isdisjoint(ids):
            raise InputError(
                f"--config: there is no sensor {quoted(min(references))}, which is its reference. {found} "
                "Name one of these with --reference."
            )
        if absent := config.named_sensors().difference(ids):
            log.warning("the config names %s, which the recording lacks", listed(sorted(absent)))


class _LoggedFile(NamedTuple):
    file: RecordedFile
    log: RunLog


def _reports_seldom(pipeline: Pipeline) -> bool:
    paces_s = pipeline.paces_s()
    return len(paces_s) > 0 and bool((paces_s > LONGEST_BATCH_S).all())


def _live_runs(recording: Recording) -> list[list[_LoggedFile]]:
    """The files of each live run, in order, if the daemon recorded them all."""
    runs: dict[str, dict[int, _LoggedFile]] = defaultdict(dict)
    for file in recording.files:
        if file.run_log is None:
            return []
        runs[file.run_log.run][file.run_log.number] = _LoggedFile(file, file.run_log)
    ordered = [[run[number] for number in sorted(run)] for run in runs.values()]
    ordered.sort(key=lambda run: run[0].file.span_s()[0])
    for earlier, later in pairwise(ordered):
        sensors = {name for logged in earlier for name in logged.file.sensors}
        overlaps = later[0].file.span_s()[0] < earlier[-1].file.span_s()[1]
        if overlaps and sensors.isdisjoint(later[0].file.sensors):
            return []  # gateways that recorded side by side are solved as one network
    return ordered


def _recorded(path: Path, message: Mapping[str, Any]) -> Setup:
    try:
        return Setup.from_message(message)
    except ValueError as error:
        log.warning("%s: its settings cannot be read, and are not used (%s)", path, quoted(str(error), 200))
        return Setup()


def _removed(message: Mapping[str, Any]) -> list[str]:
    """The units that the live pipeline dropped just before it had this setup."""
    ids = message.get("removed")
    return [name for name in ids if isinstance(name, str)] if isinstance(ids, list) else []


def _pipeline(setup: Setup, kind: type[_Kind]) -> _Kind:
    pipeline = kind(setup.config, run=RUN, calibrations=setup.calibrations)
    _restore(pipeline, setup)
    return pipeline


def _change(pipeline: Pipeline, old: Setup, new: Setup) -> None:
    """Do what a reload or a command did to the live pipeline."""
    if replace(old, state=None, signs={}).to_message() != replace(new, state=None, signs={}).to_message():
        pipeline.reconfigure(new.config, new.calibrations)
    _restore(pipeline, new)


def _restore(pipeline: Pipeline, setup: Setup) -> None:
    pipeline.stated_signs = setup.signs
    if setup.state is not None and setup.state != pipeline.export_state():
        pipeline.unzero()
        try:
            pipeline.restore_state(setup.state)
        except ValueError as error:
            log.warning("the recorded zeros and links are not used: %s", error)
