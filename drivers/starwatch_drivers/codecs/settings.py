"""The part of a source's settings that says what its bytes mean."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from starwatch_drivers.codecs.line_templates import fields_of
from starwatch_drivers.codecs.protocols import check_protocol
from starwatch_drivers.common.config_table import SensorId, Settings
from starwatch_drivers.common.wording import quoted
from starwatch_drivers.limits import MAX_DEVICE_FRAME_BYTES, MAX_SENSORS
from starwatch_drivers.quantities import unit_names
from starwatch_drivers.quantities.accel_sign import SignFacts

__all__ = ["BitField", "CodecSettings", "CustomFrame", "TextFormat"]

VECTORS = (("ax", "ay", "az"), ("mx", "my", "mz"), ("gx", "gy", "gz"))
COLUMNS = ("sensor", "t", "counter", "battery", *(axis for vector in VECTORS for axis in vector), "_")
WITMOTION_RATE_CODES = {0.2: 1, 0.5: 2, 1: 3, 2: 4, 5: 5, 10: 6, 20: 7, 50: 8, 100: 9, 200: 11}
XIMU3_BASE_RATE_HZ = 400

Role = Literal["t", "counter", "sensor", "ax", "ay", "az", "mx", "my", "mz", "gx", "gy", "gz"]
ByteOrder = Literal["big", "little"]
ChecksumKind = Literal[
    "sum8",
    "sum8-negated",
    "sum8-inverted",
    "xor8",
    "sum16",
    "fletcher8",
    "crc8",
    "crc8-maxim",
    "crc16-ccitt-false",
    "crc16-xmodem",
    "crc16-kermit",
    "crc16-x25",
    "crc16-modbus",
    "crc16-arc",
    "crc32",
]


def _from_hex(value: object) -> object:
    if isinstance(value, bytes):
        return value
    try:
        if isinstance(value, str):
            return bytes.fromhex(re.sub(r"0[xX]|,", " ", value))
        if isinstance(value, list):
            return bytes(value)
    except (TypeError, ValueError):
        pass
    raise ValueError('should be bytes in hexadecimal, in quotes, such as "A5 5A"')


HexBytes = Annotated[bytes, BeforeValidator(_from_hex)]


def unit_of(kind: unit_names.Kind) -> AfterValidator:
    """For a setting that gives a unit, by name or as a number of counts."""

    def check(unit: str | float) -> str | float:
        if isinstance(unit, str) and unit_names.scale(kind, unit) is not None:
            return unit
        try:
            counts = float(unit)
        except ValueError:
            counts = math.nan
        if not 1e-12 <= abs(counts) <= 1e12:
            raise ValueError(f"{unit!r} is not a known unit; give {unit_names.CHOICES[kind]}")
        return counts

    return AfterValidator(check)


def _check_axes(names: set[str]) -> None:
    for vector in VECTORS:
        if names.intersection(vector) and (missing := set(vector) - names):
            raise ValueError(f"{min(missing)} is missing; give all of {', '.join(vector)} or none")


def _checked_keys(keys: dict[Role, str]) -> dict[Role, str]:
    _check_axes(set(keys))
    if repeated := [path for path, count in Counter(keys.values()).items() if count > 1]:
        raise ValueError(f"{quoted(repeated[0])} has two roles; give each role its own key")
    return keys


Keys = Annotated[
    dict[Role, Annotated[str, Field(min_length=1, max_length=256)]], AfterValidator(_checked_keys)
]


def _check_vectors(names: set[str]) -> None:
    _check_axes(names)
    if not names & {"ax", "mx"}:
        raise ValueError("there is nothing to read; give ax, ay, az and mx, my, mz")


def _check_columns(columns: Sequence[str]) -> None:
    for name in columns:
        if name not in COLUMNS:
            raise ValueError(f"{name!r} is no column; use {', '.join(COLUMNS)}")
        if name != "_" and columns.count(name) > 1:
            raise ValueError(f"{name} is listed twice; list it once")
    _check_vectors(set(columns))


class TextFormat(Settings):
    """Lines of text. With neither ``columns`` nor ``lines``, they are MotionCal's."""

    columns: tuple[str, ...] | None = None
    """What each value on a line is. "_" skips one."""
    lines: tuple[Annotated[str, Field(min_length=1, max_length=1024)], ...] | None = Field(
        None, min_length=1, max_length=32
    )
    """Instead of columns: the lines of one sample as they are printed, with {ax} and so on for the values."""
    prefix: str = ""
    """Only lines that start with this are read."""
    delimiter: str | None = Field(None, min_length=1)
    """By default, any run of commas, semicolons, tabs and spaces."""
    accel_scale: float = Field(1.0, gt=0)
    """m/s² per unit."""
    gyro_scale: float = Field(1.0, gt=0)
    """rad/s per unit."""
    time_scale: float = Field(1.0, ge=1e-12, le=1e3)
    """Seconds per unit of t."""
    counter_bits: int = Field(32, ge=4, le=52)
    """The width at which counter, or a whole-numbered t, wraps."""

    def names(self) -> tuple[str, ...]:
        """Of all the values of a sample, in their order."""
        return self.columns or tuple(name for line in self.lines or () for name in fields_of(line))

    @field_validator("columns")
    @classmethod
    def _are_known(cls, columns: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if columns is not None:
            _check_columns(columns)
        return columns

    @field_validator("lines")
    @classmethod
    def _hold_known_fields(cls, lines: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if lines is not None:
            _check_columns([name for line in lines for name in fields_of(line)])
        return lines

    @model_validator(mode="after")
    def _has_columns_if_needed(self) -> Self:
        given = self.model_fields_set - {"columns", "lines"}
        if self.lines and (self.columns or self.prefix or self.delimiter):
            raise ValueError("lines says all that columns, prefix and delimiter would; remove those")
        if self.prefix in ("Raw:", "Uni:"):
            given -= {"prefix"}
        if not self.names() and given:
            raise ValueError(f'{min(given)} needs columns, such as ["ax", "ay", "az", "mx", "my", "mz"]')
        return self


class BitField(Settings):
    """A number in a frame. Its value is (raw − zero) · scale."""

    bit: int = Field(ge=0)
    """Where it starts: 8 × the byte's offset, plus the bits of that byte which come before it."""
    width: int = Field(ge=1, le=64)
    """Bits."""
    order: ByteOrder | None = None
    """By default the frame's. Big counts a byte's bits from the most significant, little from the least."""
    signed: bool = False
    """Two's complement."""
    floating: bool = False
    """IEEE 754, of 16, 32 or 64 bits."""
    zero: float = 0.0
    scale: float = 1.0
    invalid: tuple[int, ...] = Field((), max_length=16)
    """Raw values that mean clipped or unknown."""

    @model_validator(mode="after")
    def _is_readable(self) -> Self:
        if self.floating and self.width not in (16, 32, 64):
            raise ValueError("a floating field has a width of 16, 32 or 64")
        if self.bit % 8 + self.width > 64:
            raise ValueError("a field may touch at most 8 bytes; lower width")
        if self.scale == 0:
            raise ValueError("a scale of 0 erases the reading; remove it or correct it")
        return self


class Checksum(Settings):
    kind: ChecksumKind
    start: int = Field(0, ge=0)
    """The first byte that it covers."""
    end: int | None = Field(None, ge=1)
    """The byte after the last that it covers. By default, where it is stored."""
    at: int | None = Field(None, ge=0)
    """The byte where it is stored. By default it ends the frame."""
    order: ByteOrder | None = None
    """By default the frame's."""

    @property
    def size(self) -> int:
        return 4 if self.kind == "crc32" else 2 if "16" in self.kind or self.kind == "fletcher8" else 1

    def places(self, length: int) -> tuple[slice, slice]:
        """The bytes that it covers and those that hold it, in a frame of this length."""
        at = length - self.size if self.at is None else self.at
        return slice(self.start, self.end or at), slice(at, at + self.size)


class CustomFrame(Settings):
    """A binary frame of fixed length. Scaled, its vectors are in m/s², µT and rad/s, and t in seconds."""

    sync: HexBytes = Field(b"", max_length=16)
    """The bytes that start every frame. With none, each notification or message holds whole frames."""
    length: int = Field(ge=2, le=MAX_DEVICE_FRAME_BYTES)
    """Bytes, with sync and checksum."""
    order: ByteOrder = "big"
    checksum: Checksum | None = None
    id: BitField | None = None
    counter: BitField | None = None
    t: BitField | None = None
    battery: BitField | None = None
    ax: BitField | None = None
    ay: BitField | None = None
    az: BitField | None = None
    mx: BitField | None = None
    my: BitField | None = None
    mz: BitField | None = None
    gx: BitField | None = None
    gy: BitField | None = None
    gz: BitField | None = None

    def fields(self) -> dict[str, BitField]:
        return {name: value for name, value in self if isinstance(value, BitField)}

    @model_validator(mode="after")
    def _fits(self) -> Self:
        fields = self.fields()
        _check_vectors(set(fields))
        parts = {"sync": range(8 * len(self.sync))}
        if self.checksum:
            covered, stored = self.checksum.places(self.length)
            overlaps = covered.start < stored.stop and stored.start < covered.stop
            if overlaps or not covered.start < covered.stop <= self.length or stored.start < 0:
                raise ValueError(
                    "the checksum must cover bytes of the frame, not itself; check start, end and at"
                )
            parts["checksum"] = range(8 * stored.start, 8 * stored.stop)
        parts |= {name: range(field.bit, field.bit + field.width) for name, field in fields.items()}
        owners: dict[int, str] = {}
        for name, bits in parts.items():
            if bits.stop > 8 * self.length:
                raise ValueError(f"{name} ends beyond the frame's {self.length} bytes; check it and length")
            is_little = name in fields and (fields[name].order or self.order) == "little"
            for bit in bits:
                if (other := owners.setdefault(bit ^ 7 if is_little else bit, name)) != name:
                    raise ValueError(f"{name} overlaps {other}; bit counts bits, so byte 6 is bit = 48")
        for name in fields.keys() & {"id", "counter"}:
            field = fields[name]
            if (
                field.floating
                or field.signed
                or field.width > 32
                or field.scale != 1
                or field.zero
                or field.invalid
            ):
                raise ValueError(
                    f"{name} is a plain number of at most 32 bits; give only bit, width and order"
                )
        if self.t and not 1e-12 <= self.t.scale <= 1e3:
            raise ValueError("the scale of t is the seconds in one tick, such as 0.001")
        if self.counter and self.counter.width < 4:
            raise ValueError("a counter of under 4 bits cannot tell a loss from a repeat; remove it")
        return self


class CodecSettings(Settings):
    protocol: str = "sw12"
    rate_hz: float | None = Field(None, ge=0.01, le=100_000)
    """The unit's nominal sample rate, and the one that ``configure`` asks for."""
    configure: bool = False
    """Send the commands that set the unit's rate and outputs. Some units store them."""
    mag_scale: float = Field(1.0, ge=1e-12, le=1e12)
    """Multiplies the field, to turn a device's own unit into µT."""
    mag_poll_hz: float = Field(10.0, gt=0, le=50)
    """witmotion-ble: how often to ask for the field."""
    frame_bytes: Literal[20, 28] = 20
    """witmotion-ble: 28 for models whose frames end in a timestamp."""
    json_keys: Keys | None = Field(None, alias="keys")  # dict() would call an attribute named keys
    """json: the key for each role that is not found by its name. A dot steps into an object or a list."""
    accel_unit: Annotated[str | float, unit_of("accel")] | None = None
    """json: m/s2, g, mg, or the counts per g. By default what the keys say, or else the values."""
    gyro_unit: Annotated[str | float, unit_of("gyro")] | None = None
    """json: rad/s, deg/s, or the counts per deg/s."""
    time_unit: Annotated[str | float, unit_of("time")] | None = None
    """json: s, ms, us, ns, or the ticks per second."""
    reversed_sign: bool | tuple[SensorId, ...] | None = None
    """sensor-logger: for phones whose messages do not show it, whether acceleration has an iPhone's sign.
    A list names the phones that have. By default the field's dip decides."""
    text: TextFormat | None = None
    custom: CustomFrame | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    """For a codec from another package."""
    _sign_facts: SignFacts = SignFacts()

    @property
    def sign_facts(self) -> SignFacts:
        return self._sign_facts

    def knowing(self, facts: SignFacts) -> Self:
        """The same settings with these facts, if its protocol goes by them."""
        if self.protocol != "sensor-logger":
            return self
        copy = self.model_copy()
        copy._sign_facts = facts
        return copy

    def max_units(self) -> int:
        """How many ids one stream may name."""
        return MAX_SENSORS

    def channels(self) -> int:
        """How many characteristics a sample's parts come on."""
        return 1

    @field_validator("protocol")
    @classmethod
    def _is_known(cls, protocol: str) -> str:
        check_protocol(protocol)
        return protocol

    @model_validator(mode="after")
    def _suits_the_protocol(self) -> Self:
        if self.protocol == "custom" and self.custom is None:
            raise ValueError('protocol "custom" needs a [sources.custom] table; see docs/protocols.md')
        homes = {
            "text": "text",
            "custom": "custom",
            "mag_poll_hz": "witmotion-ble",
            "frame_bytes": "witmotion-ble",
            "json_keys": "json",
            "accel_unit": "json",
            "gyro_unit": "json",
            "time_unit": "json",
            "reversed_sign": "sensor-logger",
        }
        for name, home in homes.items():
            field = CodecSettings.model_fields[name]
            if getattr(self, name) != field.default and self.protocol != home:
                key = field.alias or name
                raise ValueError(f'{key} is only for protocol = "{home}"; remove it or change protocol')
        if self.configure:
            self._check_configurable()
        return self

    def _check_configurable(self) -> None:
        if self.protocol in ("sw12", "custom", "text", "json", "sensor-logger", "movella-dot"):
            raise ValueError(f"protocol {self.protocol} has no commands; remove configure")
        if self.rate_hz is None:
            return
        if self.protocol.startswith("witmotion") and self.rate_hz not in WITMOTION_RATE_CODES:
            raise ValueError(f"rate_hz should be one of {', '.join(map(str, WITMOTION_RATE_CODES))}")
        if self.protocol == "ximu3" and XIMU3_BASE_RATE_HZ / self.rate_hz % 1:
            raise ValueError("rate_hz should be 400 divided by a whole number, such as 200, 100 or 50")
        if self.protocol == "xsens" and self.rate_hz % 1:
            raise ValueError("rate_hz should be a whole number, such as 100 or 200")
