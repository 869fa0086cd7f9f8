"""Boards that print lines: MotionCal's Raw: and Uni:, or any columns that the config names."""

import math
import re
from dataclasses import replace

import numpy as np

from starwatch_drivers.codecs.base import ABSENT, Clock, Codec, Frames, Vector, finite
from starwatch_drivers.codecs.framing import Lines
from starwatch_drivers.codecs.settings import VECTORS, CodecSettings, TextFormat
from starwatch_drivers.limits import MAX_ID_LENGTH, MAX_SENSORS
from starwatch_drivers.samples import STANDARD_GRAVITY

__all__ = ["SEPARATOR", "Text"]

MAX_STAMP = 2.0**53
SWITCH_AFTER = 3
_MOTIONCAL_COLUMNS = ("ax", "ay", "az", "gx", "gy", "gz", "mx", "my", "mz")
SEPARATOR = re.compile(" *[,;\t] *| +")
_LABEL = re.compile(r"[A-Za-z_]\w{0,30} ?[:=] *")
_NUMBER = re.compile(r"[-+.]?\d")


class _Layout:
    """Reads one kind of line."""

    def __init__(self, form: TextFormat, mag_scale: float = 1.0) -> None:
        assert form.columns
        self.prefix = form.prefix
        self._form, self._count = form, len(form.columns)
        self._places = {name: place for place, name in enumerate(form.columns)}
        self._scales = (form.accel_scale, mag_scale, form.gyro_scale)
        self._stamp = next((name for name in ("t", "counter") if name in self._places), None)
        wrap = 2.0**form.counter_bits
        self.clock = {"t": Clock(form.time_scale, wrap, False), "counter": Clock(wrap=wrap), None: Clock()}[
            self._stamp
        ]

    def read(self, line: str) -> tuple[str | None, Vector]:
        """The sensor and a row. Raises ValueError."""
        line, delimiter = line.removeprefix(self.prefix).strip(" "), self._form.delimiter
        if "sensor" not in self._places and (":" in line or "=" in line) and delimiter not in (":", "="):
            line = _LABEL.sub("", line)
        cells = line.split(delimiter) if delimiter else SEPARATOR.split(line)
        if len(cells) == self._count + 1 and not cells[-1]:
            del cells[-1]
        if len(cells) != self._count:
            raise ValueError
        named = {name: cells[place].strip() for name, place in self._places.items()}
        row = [float(named[self._stamp]) if self._stamp else math.nan]
        sensor = named.get("sensor")
        if (self._stamp and not abs(row[0]) < MAX_STAMP) or not (
            sensor is None or 0 < len(sensor) <= MAX_ID_LENGTH
        ):
            raise ValueError
        for axes, scale in zip(VECTORS, self._scales, strict=True):
            texts = [named.get(axis, "") for axis in axes]
            row += finite(tuple(float(text) * scale for text in texts)) if any(texts) else ABSENT
        return sensor, (*row, float(named.get("battery") or "nan"))


def _motioncal() -> list[_Layout]:
    raw = TextFormat(
        columns=_MOTIONCAL_COLUMNS,
        prefix="Raw:",
        accel_scale=STANDARD_GRAVITY / 8192,
        gyro_scale=math.radians(1 / 16),
    )
    return [_Layout(raw, mag_scale=0.1), _Layout(TextFormat(columns=_MOTIONCAL_COLUMNS, prefix="Uni:"))]


class Text(Codec):
    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        form = settings.text or TextFormat()
        self._layouts = [_Layout(form)] if form.columns else _motioncal()
        self._layouts = [layout for layout in self._layouts if layout.prefix.startswith(form.prefix)]
        self._has_units = "sensor" in (form.columns or ())
        self._lines = Lines()
        self._chosen: _Layout | None = None
        self._passed_over = 0
        self._units: dict[str | None, int] = {}
        self._is_first = True

    def feed(self, data: bytes) -> Frames:
        rows, units = [], []
        for line in self._lines.feed(data.replace(b"\r", b"\n")):
            try:
                if line != b"" and (found := self._read(line)):
                    sensor, row = found
                    if len(self._units) >= MAX_SENSORS and sensor not in self._units:
                        raise ValueError
                    units.append(self._units.setdefault(sensor, len(self._units)))
                    rows.append(row)
            except ValueError:
                self.bad_frames += line is None or not self._is_first
            self._is_first = False
        frames = Frames.of_rows(self._layouts[0].clock, rows)
        if self._has_units:
            return replace(frames, unit=np.array(units, np.intp), names=list(map(str, self._units)))
        return frames

    def _read(self, data: bytes | None) -> tuple[str | None, Vector] | None:
        """None for a line that is not meant as a sample. Raises ValueError for a damaged one."""
        line = "\0" if data is None else data.decode("utf-8-sig").strip(" ")
        if not line.replace("\t", "").isprintable():
            raise ValueError
        layout = next((layout for layout in self._layouts if line.startswith(layout.prefix)), None)
        if layout and self._chosen not in (None, layout) and self._passed_over < SWITCH_AFTER:
            # Adafruit's sketches print every sample in both forms.
            self._passed_over += 1
            return None
        try:
            if layout:
                found = layout.read(line)
                self._chosen, self._passed_over, self.advice = layout, 0, None
                return found
        except ValueError:
            if layout and (layout.prefix or self._chosen or _NUMBER.match(line)):
                self._advise(line)
                raise
        self._advise(line)
        return None

    def _advise(self, line: str) -> None:
        if not self._chosen and not self._is_first and len(_NUMBER.findall(line)) >= 3:
            self.advice = (
                f"its lines have {len(SEPARATOR.split(line))} values that do not fit; "
                "name them with columns in a [sources.text] table"
            )
