"""Boards that print lines: MotionCal's Raw: and Uni:, or any columns or templates that the config gives."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator

from starwatch_drivers.codecs.base import ABSENT, Clock, Codec, Frames, Vector, finite
from starwatch_drivers.codecs.framing import Lines, without_colours
from starwatch_drivers.codecs.line_templates import FIELD, fields_of, pattern_of
from starwatch_drivers.codecs.packets import Carrier, Packet, Parts
from starwatch_drivers.codecs.rows import NamedRows
from starwatch_drivers.codecs.settings import VECTORS, CodecSettings, TextFormat
from starwatch_drivers.limits import MAX_DEVICE_FRAME_BYTES
from starwatch_drivers.samples import STANDARD_GRAVITY

__all__ = ["SEPARATOR", "Text"]

MAX_STAMP = 2.0**53
SWITCH_AFTER = 3
"""Adafruit's sketches print every sample in two forms. The other is used once so many come in a row."""
_MOTIONCAL_COLUMNS = ("ax", "ay", "az", "gx", "gy", "gz", "mx", "my", "mz")
SEPARATOR = re.compile(" *[,;\t] *| +")
_LABEL = re.compile(r"[A-Za-z_]\w{0,30} ?[:=] *")
_NUMBER = re.compile(r"[-+.]?\d")
_WHOLE_NUMBER = re.compile(rb"[-+]?[\d.]+(?:[eE][-+]?\d+)?")

Sample = tuple[str, Vector]
"""A sensor's id, or nothing, and a row for ``Frames.of_rows``."""


class _Layout(ABC):
    """Reads one kind of sample."""

    def __init__(self, form: TextFormat, mag_scale: float = 1.0) -> None:
        self.prefix = form.prefix
        self._scales = (form.accel_scale, mag_scale, form.gyro_scale)
        self._stamp = next((name for name in ("t", "counter") if name in form.names()), None)
        wrap = 2.0**form.counter_bits
        clocks = {"t": Clock(form.time_scale, wrap, False), "counter": Clock(wrap=wrap), None: Clock()}
        self.clock = clocks[self._stamp]

    @abstractmethod
    def fits(self, line: str) -> bool:
        """Whether it is a whole line of this layout. It changes nothing."""

    @abstractmethod
    def read(self, line: str) -> list[Sample]:
        """The samples that the line completes. Raises ValueError."""

    def _sample(self, named: dict[str, str]) -> Sample:
        row = [float(named[self._stamp]) if self._stamp in named else math.nan]
        if (self._stamp in named and not abs(row[0]) < MAX_STAMP) or named.get("sensor") == "":
            raise ValueError
        for axes, scale in zip(VECTORS, self._scales, strict=True):
            texts = [named.get(axis, "") for axis in axes]
            row += finite(tuple(float(text) * scale for text in texts)) if any(texts) else ABSENT
        return named.get("sensor", ""), (*row, float(named.get("battery") or "nan"))


class _Columns(_Layout):
    def __init__(self, form: TextFormat, mag_scale: float = 1.0) -> None:
        super().__init__(form, mag_scale)
        self._delimiter, self._count = form.delimiter, len(form.names())
        self._places = {name: place for place, name in enumerate(form.names())}

    def fits(self, line: str) -> bool:
        try:
            return line.startswith(self.prefix) and bool(self.read(line))
        except ValueError:
            return False

    def read(self, line: str) -> list[Sample]:
        line, delimiter = line.removeprefix(self.prefix).strip(" "), self._delimiter
        if "sensor" not in self._places and (":" in line or "=" in line) and delimiter not in (":", "="):
            line = _LABEL.sub("", line)
        cells = line.split(delimiter) if delimiter else SEPARATOR.split(line)
        if len(cells) == self._count + 1 and not cells[-1]:
            del cells[-1]
        if len(cells) != self._count:
            raise ValueError
        return [self._sample({name: cells[place].strip() for name, place in self._places.items()})]


class Templates(_Layout):
    """A sample is a run of lines. One that lacks a line lacks that line's vector."""

    def __init__(self, form: TextFormat) -> None:
        super().__init__(form)
        templates = form.lines or ()
        self._patterns = [pattern_of(template) for template in templates]
        self._fields = [fields_of(template) for template in templates]
        self._openings = tuple(filter(None, (FIELD.split(template)[0].strip()[:8] for template in templates)))
        self._has_units = "sensor" in form.names()
        self._named: dict[str, str] = {}
        self._next: int | None = None
        """The template that should come next, if the line before was understood."""

    def fits(self, line: str) -> bool:
        return any(pattern.fullmatch(line) for pattern in self._patterns)

    def read(self, line: str) -> list[Sample]:
        return list(map(self._sample, self.texts(line)))

    def texts(self, line: str) -> list[dict[str, str]]:
        """For each sample that the line completes, its fields as they were printed. Raises ValueError."""
        matches = {
            at: match for at, pattern in enumerate(self._patterns) if (match := pattern.fullmatch(line))
        }
        expected, self._next = self._next, None
        if not matches and (line.lstrip().startswith(self._openings) or _NUMBER.match(line)):
            raise ValueError
        # Lines that look alike are told apart only by their order, so none is read out of turn.
        at = expected if expected in matches else min(matches) if len(matches) == 1 else None
        if at is None:
            return []
        samples = self._end_sample() if at == 0 or self._named.keys() & set(self._fields[at]) else []
        for name, text in zip(self._fields[at], matches[at].groups(), strict=True):
            if name != "_":
                self._named[name] = text if name == "sensor" else text.replace(" ", "").replace("ovf", "inf")
        self._next = (at + 1) % len(self._patterns)
        return samples + (self._end_sample() if self._next == 0 else [])

    def _end_sample(self) -> list[dict[str, str]]:
        named, self._named = self._named, {}
        if self._has_units and "sensor" not in named:
            return []
        for axes in VECTORS:
            if not named.keys() >= set(axes):
                named = {name: text for name, text in named.items() if name not in axes}
        return [named] if named.keys() & {"ax", "mx"} else []


def _layouts(form: TextFormat) -> list[_Layout]:
    if form.lines or form.columns:
        return [Templates(form) if form.lines else _Columns(form)]
    raw = TextFormat(
        columns=_MOTIONCAL_COLUMNS,
        prefix="Raw:",
        accel_scale=STANDARD_GRAVITY / 8192,
        gyro_scale=math.radians(1 / 16),
    )
    both = [_Columns(raw, mag_scale=0.1), _Columns(TextFormat(columns=_MOTIONCAL_COLUMNS, prefix="Uni:"))]
    return [layout for layout in both if layout.prefix.startswith(form.prefix)]


class Text(Codec):
    minds_packets = True

    def __init__(self, settings: CodecSettings) -> None:
        super().__init__(settings)
        self._form = settings.text or TextFormat()
        self._layouts = _layouts(self._form)
        self._lines, self._rows, self._parts = (
            Lines(),
            NamedRows(settings.max_units()),
            Parts(settings.channels()),
        )
        self._chosen: _Layout | None = None
        self._passed_over = 0
        self._is_first = True
        self._sends_line_ends = self._was_whole = False

    def feed(self, data: bytes) -> Frames:
        for line in self._lines.feed(data.replace(b"\r", b"\n")):
            try:
                for sensor, row in self._read(line) if line != b"" else ():
                    self._rows.add(sensor, row)
            except ValueError:
                self.bad_frames += line is None or not self._is_first
            self._is_first = False
        return self._rows.take(self._layouts[0].clock)

    def forget(self, names: Collection[str]) -> None:
        self._rows.forget(names)

    def feed_packet(self, packet: Packet) -> Iterator[Frames]:
        data = packet.data.rstrip(b"\0")  # a characteristic of fixed length is padded
        if self.settings.channels() > 1 and not self._form.lines:
            data = b"".join(map(self._joined, self._parts.add(packet._replace(data=data))))
            self.advice = self.advice if self._chosen else self._parts.advice() or self.advice
        elif packet.carrier is Carrier.MESSAGE or self.settings.channels() > 1 or self._is_a_line(data):
            data = b"\n" + data + b"\n"
        yield from super().feed_packet(packet._replace(data=data))

    def _joined(self, parts: list[tuple[bytes, bool]]) -> bytes:
        """One line of all the characteristics' values. Old ones are left empty, and so absent."""
        delimiter = (self._form.delimiter or ",").encode()
        texts = [(part.strip().strip(delimiter), is_fresh) for part, is_fresh in parts]
        blank = [delimiter.join([b""] * len(_WHOLE_NUMBER.findall(text))) for text, _ in texts]
        return (
            delimiter.join(text if is_fresh else blank[at] for at, (text, is_fresh) in enumerate(texts))
            + b"\n"
        )

    def _is_a_line(self, data: bytes) -> bool:
        """Whether a packet is a line that has no line end, and not a piece of a longer one.

        A piece may look whole, since its last number may be cut short. But the next piece then ends it.
        """
        has_end = b"\n" in data or b"\r" in data
        line = without_colours(data[:MAX_DEVICE_FRAME_BYTES]).decode(errors="replace").strip(" ")
        is_whole = not has_end and any(layout.fits(line) for layout in self._layouts)
        self._sends_line_ends = has_end or (self._sends_line_ends and not (is_whole and self._was_whole))
        self._was_whole = is_whole
        return is_whole and not self._sends_line_ends

    def _read(self, data: bytes | None) -> list[Sample]:
        """Nothing for a line that is not meant as a sample. Raises ValueError for a damaged one."""
        line = "\0" if data is None else without_colours(data).decode("utf-8-sig").strip(" ")
        if data and not line:
            return []
        if not line.replace("\t", "").isprintable():
            raise ValueError
        layout = next((layout for layout in self._layouts if line.startswith(layout.prefix)), None)
        if layout and self._chosen not in (None, layout) and self._passed_over < SWITCH_AFTER:
            self._passed_over += 1
            return []
        try:
            if layout and (samples := layout.read(line)):
                self._chosen, self._passed_over, self.advice = layout, 0, None
                return samples
        except ValueError:
            if layout and (layout.prefix or self._chosen or _NUMBER.match(line)):
                self._advise(line)
                raise
        self._advise(line)
        return []

    def _advise(self, line: str) -> None:
        if self._chosen or self._is_first or len(_NUMBER.findall(line)) < 3:
            return
        if self._form.lines:
            if not self._layouts[0].fits(line):
                self.advice = "its lines fit none of those under [sources.text]; starwatch scan shows them"
        else:
            cure = "correct columns" if self._form.columns else "name them with columns"
            self.advice = (
                f"its lines have {len(SEPARATOR.split(line))} values that do not fit; "
                f"{cure} in a [sources.text] table, as starwatch scan does"
            )
