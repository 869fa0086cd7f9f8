"""The ``[sources.text]`` table for the lines that a board prints, or the reason why there is no telling."""

import contextlib
import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from starwatch_drivers.codecs import make_codec
from starwatch_drivers.codecs.base import Codec, Frames
from starwatch_drivers.codecs.line_templates import fields_of
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.codecs.text import SEPARATOR
from starwatch_drivers.lines.arrangements import (
    Places,
    are_copies,
    arrangements,
    is_only_noise,
    may_be_angles,
    rival_of,
    stuck_axis,
)
from starwatch_drivers.lines.labels import Label, components_of, labels_of, other_quantities
from starwatch_drivers.lines.shapes import ID_CELLS, USUAL_SHARE, Printed, printed, text_lines
from starwatch_drivers.quantities import at_rest, column_names, gyro_unit
from starwatch_drivers.quantities import vocabulary as words
from starwatch_drivers.quantities.gyro_unit import Evidence, Motion, Verdict
from starwatch_drivers.quantities.named_vectors import NamedVector, named_vectors
from starwatch_drivers.quantities.plausible import GRAVITY
from starwatch_drivers.quantities.unit_names import NAMES, G, Vector
from starwatch_drivers.samples import Floats

__all__ = ["guess_format"]

ENOUGH_FOR_NOISE = 6
"""The samples of one unit from which noise tells anything."""
JUDGED_BYTES = 1 << 18
"""Twenty seconds of a full line at 115200 baud."""
LETTERS: dict[Vector, str] = {"accel": "a", "mag": "m", "gyro": "g"}


class UnsureError(Exception):
    """The lines are text, but what they mean cannot be told. The message says why."""

    def __init__(self, reason: str, *, needs_more: bool = False, cure: str | None = None) -> None:
        super().__init__(reason)
        self.cure = cure
        """What to do, where naming the numbers would not help."""
        self.needs_more = needs_more
        """Whether listening for longer may settle it."""
        self.template: list[str] | None = None
        """The lines of a sample, with the likeliest names or else with none."""


@dataclass(slots=True)
class LineGuess:
    table: dict[str, Any]
    lines: list[str]
    """Those that it fits."""
    sample: list[str]
    """The lines of one sample."""
    samples: int
    mag_scale: float = 1.0
    units: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    needs_more: bool = False
    """Whether the unit moves, and more of its motion may settle its gyroscope's unit."""


@dataclass(frozen=True, slots=True)
class NamedLines:
    """Which number is which, for a reader that judges their units by itself."""

    template: list[str]
    units: dict[Vector, str]
    """Of each vector that they hold: as the lines state it, or empty."""
    time: str | None
    """The label of {t}."""
    counts_per_g: float | None
    """Where the acceleration states no unit, and is as long as gravity in a converter's counts."""
    notes: list[str]


def guess_format(data: bytes) -> tuple[dict[str, Any], list[str]] | None:
    """A ``[sources.text]`` table and the lines that it fits, if there is no doubt about it."""
    with contextlib.suppress(UnsureError):
        if guess := guess_lines(data):
            return guess.table, guess.lines
    return None


def guess_lines(data: bytes, bytes_per_s: float | None = None) -> LineGuess | None:
    """None if the bytes are not lines of text. Their speed times a unit's turns. Raises UnsureError."""
    if not (lines := text_lines(data)):
        return None
    with _reading(lines) as reader:
        return reader.guess(data, bytes_per_s)


def name_lines(lines: list[str]) -> NamedLines:
    """Raises UnsureError."""
    with _reading(lines) as reader:
        return reader.named_lines()


@contextlib.contextmanager
def _reading(lines: list[str]) -> Iterator["_Reader"]:
    if not (shape := printed(lines)):
        raise UnsureError("no lines with three numbers or more come again and again", needs_more=True)
    reader = _Reader(shape)
    try:
        yield reader
    except UnsureError as error:
        error.template = shape.template(reader.names)
        raise


class _Reader:
    """Names the numbers: first by their labels, and the rest by their physics."""

    def __init__(self, shape: Printed) -> None:
        self._shape, self._labels = shape, labels_of(shape)
        self.names = [
            label.text.lower() if label.text.lower() in ("counter", "battery") else "_"
            for label in self._labels
        ]
        self._parts = components_of(self._labels)
        self._notes: list[str] = []
        self._values = self._of_one_unit()

    def guess(self, data: bytes, bytes_per_s: float | None) -> LineGuess:
        places, stated = self._vectors()
        sizes = self._sizes(places, stated)
        verdict = None
        if "gyro" in places.keys() - sizes.keys():
            verdict = self._judged_gyro(places, sizes["accel"], data, bytes_per_s)
            sizes |= {"gyro": verdict.unit[1]} if verdict.unit else {}
            self._notes.append(_note_on(verdict))
        self._name({kind: own for kind, own in places.items() if kind in sizes})
        if "mag" not in places:
            self._notes.append("It sends no magnetic field, so it gives tilt and no heading.")
        scales = {f"{kind}_scale": float(f"{size:.8g}") for kind, size in sizes.items() if size != 1}
        mag_scale = scales.pop("mag_scale", 1.0)
        table, frames = self._table(scales)
        sample = self._shape.lines[-len(self._shape.gaps) :]
        units = sorted(frames.names or ())
        is_moving = not gyro_unit.is_resting(self._values[:, places["accel"]])
        needs_more = bool(verdict and not verdict.is_sure and is_moving)
        return LineGuess(
            table, self._shape.lines, sample, len(frames), mag_scale, units, self._notes, needs_more
        )

    def named_lines(self) -> NamedLines:
        places, stated = self._vectors()
        self._name(places)
        if (at := self._time_place()) is not None:
            self.names[at] = "t"
        units = {kind: stated.get(kind, ("",))[0] for kind in places}
        time = None if at is None else self._labels[at].text
        length = float(np.median(np.linalg.norm(self._values[:, places["accel"]], axis=1)))
        per_g = None if units["accel"] else at_rest.counts_per_g(length)
        template = self._shape.template(self.names)
        self._checked({"lines": template})
        return NamedLines(template, units, time, per_g, self._notes)

    def _vectors(self) -> tuple[dict[Vector, Places], dict[Vector, tuple[str, float]]]:
        """Where each is, and the units that the lines state."""
        named = self._by_label()
        places = self._by_physics({kind: vector.places for kind, vector in named.items()})
        self._refuse_if_stuck(places)
        return places, {kind: vector.unit for kind, vector in named.items() if vector.unit}

    def _time_place(self) -> int | None:
        """Of a number that is labelled as the time, and counts up."""
        for at, label in enumerate(self._labels):
            said = {token.word for token in column_names.tokens(label.text)}
            if said and said <= words.TIME and _counts_up(self._values[:, at]):
                return at
        return None

    def _name(self, places: dict[Vector, Places]) -> None:
        for kind, own in places.items():
            for axis, at in zip("xyz", own, strict=True):
                self.names[at] = LETTERS[kind] + axis

    def _of_one_unit(self) -> Floats:
        values, ids = self._shape.values, self._shape.ids
        for at in range(0 if ids else min(ID_CELLS, len(self.names))):
            if not self._parts[at] and _is_an_id(values[:, at], self._labels[at], values):
                self.names[at], ids = "sensor", list(map(str, values[:, at]))
                break
        return values[np.array(ids) == Counter(ids).most_common(1)[0][0]] if ids else values

    def _by_label(self) -> dict[Vector, NamedVector]:
        """A label is believed only if the values could be what it says."""
        chosen: dict[Vector, NamedVector] = {}
        for vector in named_vectors(self._parts):
            values = self._values[:, vector.places]
            if vector.kind == "mag" and (fault := _field_fault(values)):
                self._notes.append(f"Its magnetic field is dead: {fault}. Check the magnetometer.")
            elif vector.kind == "accel" and "linear" in self._labels[vector.places[0]].text.lower():
                chosen |= {} if "accel" in chosen or not at_rest.accel_unit(values) else {"accel": vector}
            elif (first := chosen.setdefault(vector.kind, vector)) is vector or first.rank != vector.rank:
                continue
            elif are_copies(self._values[:, first.places], values):
                self._notes.append(f"It seems to print its {NAMES[vector.kind]} twice. One of them is read.")
            else:
                self._name({kind: one.places for kind, one in chosen.items()})
                raise UnsureError(f"the lines have more than one {NAMES[vector.kind]}")
        return chosen

    def _refuse_if_stuck(self, places: dict[Vector, Places]) -> None:
        accel = self._values[:, places["accel"]]
        if (at := stuck_axis(accel)) is not None:
            raise UnsureError(
                f"the {'xyz'[at]} axis of its acceleration is stuck at {accel[0, at]:g}",
                needs_more=True,
                cure="No setting mends that. Check the chip, and how the sketch reads it.",
            )

    def _by_physics(self, known: dict[Vector, Places]) -> dict[Vector, Places]:
        values = self._values
        is_other = other_quantities(self._labels, self._parts)
        is_free = [
            name == "_" and not other and not _counts_up(column)
            for name, other, column in zip(self.names, is_other, values.T, strict=True)
        ]
        ranked = arrangements(values, self._shape.decimals, is_free, known)
        if len(ranked) == 1 and ranked[0].places == known:
            return known
        if len(values) < ENOUGH_FOR_NOISE:
            raise UnsureError("too few lines have come", needs_more=True)
        if not ranked:
            raise UnsureError(
                "no three numbers are as long as gravity in a usual unit, and as steady. Lay the unit still; "
                "if it prints only angular rates or angles, make it print its acceleration"
            )
        places = ranked[0].places
        if rival_of(ranked):
            self._name(places)
            raise UnsureError("its numbers can be read as the vectors in more than one way")
        if "mag" in places.keys() - known.keys() and may_be_angles(
            values[:, places["mag"]], values[:, places["accel"]]
        ):
            self._name(places)
            raise UnsureError("what looks like the field may be the roll, pitch and yaw")
        if places != known:
            self._notes.append(
                "Numbers with no label were told apart by their lengths and their noise. Check them."
            )
        return {kind: self._in_axis_order(own) for kind, own in places.items()}

    def _in_axis_order(self, places: Places) -> Places:
        """Labels such as Z, Y and X give the order, even where they name no quantity."""
        by_axis = {part.axis: at for at in places if (part := self._parts[at])}
        return (by_axis["x"], by_axis["y"], by_axis["z"]) if by_axis.keys() == set("xyz") else places

    def _sizes(
        self, places: dict[Vector, Places], stated: dict[Vector, tuple[str, float]]
    ) -> dict[Vector, float]:
        """Of each vector's unit, but for a gyroscope that states none."""
        accel, unit = self._values[:, places["accel"]], stated.get("accel")
        length = float(np.median(np.linalg.norm(accel, axis=1)))
        if not (unit and length * unit[1] / G in GRAVITY.in_stated_unit_g):
            unit = at_rest.accel_unit(accel) if length else None
        if unit is None:
            self._name(places)
            raise UnsureError(
                f"its acceleration is {length:.4g} long, which is 1 g in no usual unit; give accel_scale"
            )
        sizes: dict[Vector, float] = {"accel": unit[1]}
        if "mag" in places:
            sizes["mag"] = stated.get("mag", ("", 1.0))[1]
        if "gyro" in stated:
            sizes["gyro"] = stated["gyro"][1]
        return sizes

    def _judged_gyro(
        self, places: dict[Vector, Places], accel_size: float, data: bytes, bytes_per_s: float | None
    ) -> Verdict:
        """From all the data, since a turn takes longer to show than the lines' meaning."""
        self._name(places)
        table = {"lines": self._shape.template(self.names), "accel_scale": accel_size}
        self._checked(table)
        for at in places["gyro"]:
            self.names[at] = "_"
        frames = _codec(table).feed(data[-JUDGED_BYTES:])
        if frames.unit is not None:
            frames = frames.take(frames.unit == frames.unit[-1])
        assert frames.gyro is not None
        span_s = min(len(data), JUDGED_BYTES) / bytes_per_s if bytes_per_s else 0.0
        motion = Motion(np.linspace(0, span_s, len(frames)), frames.accel, frames.mag, frames.gyro)
        verdict = gyro_unit.judge(motion, accel_size) if span_s else gyro_unit.guess([motion], accel_size)
        if verdict.unit is None and self._shape.decimals[places["gyro"][0]] and not verdict.is_sure:
            return Verdict(gyro_unit.DEGREES, Evidence.CUSTOM)  # no counts, but a quiet chip that prints 0.00
        return verdict

    def _table(self, scales: dict[str, float]) -> tuple[dict[str, Any], Frames]:
        """Plain columns where they read the same as the template, since they are easier to edit."""
        template = self._shape.template(self.names)
        table: dict[str, Any] = {"lines": template, **scales}
        frames = self._checked(table)
        if len(template) == 1 and (columns := _columns(template[0])):
            plain = {"columns": columns, **scales}
            if (same := self._read(plain)) is not None and np.array_equal(same.accel, frames.accel):
                return plain, frames
        return table, frames

    def _checked(self, table: dict[str, Any]) -> Frames:
        frames = self._read(table)
        if frames is None or len(frames) < len(self._shape.values) / 2:
            raise UnsureError("its lines cannot be told apart; give each a label")
        return frames

    def _read(self, table: dict[str, Any]) -> Frames | None:
        try:
            codec = _codec(table)
        except ValueError:
            return None
        return codec.feed("\n".join([*self._shape.lines, ""]).encode())


def _codec(table: dict[str, Any]) -> Codec:
    return make_codec(CodecSettings.model_validate({"protocol": "text", "text": table}))


def _note_on(verdict: Verdict) -> str:
    if verdict.unit is None:
        return "The angular rate is in counts. To use it, name it gx, gy, gz and give gyro_scale."
    return (
        f"The gyroscope states no unit. It {verdict.reason}, and is taken for {verdict.unit[0]}. "
        "gyro_scale is 1 for rad/s, and 0.017453293 for deg/s."
    )


def _field_fault(field: Floats) -> str | None:
    """Why (n, 3) values that are labelled as the field cannot be it."""
    if len(np.unique(field)) == 1:
        return f"it is always {field[0, 0]:.10g} on every axis" if field.any() else "it is always zero or nan"
    if len(field) >= ENOUGH_FOR_NOISE and (at := stuck_axis(field)) is not None:
        return f"its {'xyz'[at]} axis is stuck at {field[0, at]:.10g}"
    return "it is only noise" if is_only_noise(field) else None


def _columns(template: str) -> list[str] | None:
    """None if there are words or brackets beside the values and their labels."""
    cells = SEPARATOR.split(re.sub(r"[A-Za-z_]\w* ?[:=] ?(?=\{)", "", template).rstrip(",;"))
    if not all(re.fullmatch(r"\{\w+\}|(\{_\}[-/:T]?)+", cell) for cell in cells):
        return None
    return [fields_of(cell)[0] for cell in cells]


def _counts_up(column: Floats) -> bool:
    """As a time or a counter does: in steps of about one size, but for a wrap or a hitch in a long run."""
    steps = np.diff(column)
    if len(steps) < ENOUGH_FOR_NOISE or (usual := np.median(steps)) <= 0:
        return False
    return bool((np.abs(steps / usual - 1) > 0.5).sum() <= len(steps) // (2 * ENOUGH_FOR_NOISE))


def _is_an_id(column: Floats, label: Label, values: Floats) -> bool:
    """Whole numbers that a label calls an id, or that take turns."""
    if (column % 1).any() or label.is_in_a_date:
        return False
    said = {token.word for token in column_names.tokens(label.text)}
    kinds = np.unique(column)
    if len(kinds) < 2 or 3 * len(kinds) > len(column):
        return False
    if said and said <= words.SENSOR | words.SENSOR_EXTRAS:
        return True
    periods = range(len(kinds), len(column) // 2 + 1)
    takes_turns = any((column[period:] == column[:-period]).mean() >= USUAL_SHARE for period in periods)
    # A flag for new data takes turns too, but the readings beside it do not.
    apart = np.abs(
        np.median(values[column == kinds[0]], axis=0) - np.median(values[column != kinds[0]], axis=0)
    )
    noise = np.maximum(values[column == kinds[0]].std(axis=0), values[column != kinds[0]].std(axis=0))
    is_a_flag = kinds.tolist() == [0, 1] and (apart > 4 * noise).sum() < 3
    return takes_turns and (np.diff(column) < 0).sum() >= 2 and not is_a_flag


def question(error: UnsureError, lines: list[str]) -> str:
    """Shows the lines, and asks for what is missing."""
    shown = [line for line in lines if line][-max(len(error.template or ()), 4) :]
    what = "use its lines" if error.cure else "tell what its lines mean"
    text = [
        f"cannot {what}, since {error}. They look like:",
        "",
        *(f"  {line}" for line in shown),
        "",
    ]
    if error.cure or not error.template:
        cure = "Print three numbers for each vector, or describe the lines as in docs/protocols.md."
        return "\n".join([*text, error.cure or cure])
    return "\n".join(
        [
            *text,
            "Which number is which? Name them below as {ax} to {az}, {mx} to {mz} and {gx} to {gz}, and",
            "leave {_} for the others. Any names that are there are only a guess. Or print labels.",
            "",
            "  [sources.text]",
            f"  lines = {json.dumps(error.template, ensure_ascii=False)}",
        ]
    )
