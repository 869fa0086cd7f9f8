"""What a user may tell the readers, on the command line or in a replay source's table."""

import codecs
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StringConstraints,
    ValidationError,
    model_validator,
)

from starwatch_drivers.codecs.settings import CodecSettings, CustomFrame, Keys, Role, TextFormat, unit_of
from starwatch_drivers.common.config_table import ConfigPath, SensorId, Settings
from starwatch_drivers.common.source_table import SourceSettings
from starwatch_drivers.common.wording import abridged

__all__ = ["ReadOptions", "ReplaySettings"]


def _known_encoding(name: str) -> str:
    try:
        b" ".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not a known encoding; give one such as cp1251 or shift_jis") from None
    return codecs.lookup(name).name


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


class ReadOptions(Settings):
    """What cannot be told from a file. Whatever is left out is detected."""

    columns: dict[Role, str | Annotated[int, Field(ge=1)]] = Field(default_factory=dict)
    """The column for each role, by its header or by its number from 1."""
    rate_hz: float | None = Field(None, ge=1e-3, le=1e9)
    """How fast the counter counts or, in a file with no time, the rows a second."""
    time_unit: Annotated[str | float, unit_of("time")] | None = None
    """s, ms, us, ns, min, or the ticks per second."""
    accel_unit: Annotated[str | float, unit_of("accel")] | None = None
    """m/s2, g, mg, or the counts per g."""
    mag_unit: Annotated[str | float, unit_of("mag")] | None = None
    """uT, nT, mT, T, gauss, mgauss, or the counts per µT."""
    gyro_unit: Annotated[str | float, unit_of("gyro")] | None = None
    """rad/s, deg/s, or the counts per deg/s."""
    zero: float | None = None
    """The raw count that means zero, such as 2048, for every vector."""
    mag_zero: float | None = None
    """The magnetometer's zero, where it differs from zero's."""
    protocol: str | None = None
    """The codec of a raw byte capture."""
    custom: CustomFrame | None = None
    """The frame of a capture with protocol = "custom", as for a serial source."""
    text: TextFormat | None = None
    """The lines of a capture with protocol = "text", as for a serial source."""
    json_keys: Keys | None = Field(None, alias="keys")
    """The keys of a capture with protocol = "json", as for a serial source. ``columns`` serves too."""
    sensor: SensorId | None = None
    """The id, for files that name none."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The code page of a file that is neither Unicode nor Windows-1252."""
    frame_bytes: Literal[20, 28] = 20
    """For a capture with protocol = "witmotion-ble", as for a BLE source."""

    @model_validator(mode="after")
    def _names_a_codec(self) -> Self:
        try:
            self.codec()
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        return self

    def codec(self) -> CodecSettings | None:
        if self.protocol is None:
            return None
        keys = ["protocol", "custom", "text", "frame_bytes"]
        keys += ["accel_unit", "gyro_unit", "time_unit", "rate_hz"] if self.protocol == "json" else []
        columns = {role: str(key) for role, key in self.columns.items() if self.protocol == "json"}
        given = {key: getattr(self, key) for key in keys}
        return CodecSettings.model_validate(given | {"keys": self.json_keys or columns or None})


class ReplaySettings(ReadOptions, SourceSettings):
    """A recording, played as if its units were live."""

    driver: Literal["replay"] = "replay"
    name: Annotated[str, StringConstraints(min_length=1, max_length=256)] | None = None
    """What health and the log call this source."""
    path: Annotated[tuple[ConfigPath, ...], BeforeValidator(_as_list), Field(min_length=1)]
    """A file, a folder or a pattern such as "trial_*.csv", or a list of them. They are merged by time."""
    speed: float = Field(1.0, ge=1e-3, le=1e6)
    """Seconds of recording per second. Windows keep pace if all sources are replays of one speed."""
    loop: bool = False
    """Start again at the end."""

    def describe(self) -> str:
        pace = "" if self.speed == 1 else f", at {self.speed:g} times its speed"
        return f"replay {abridged(map(str, self.path), 12)}{pace}{', looped' if self.loop else ''}"

    def time_speed(self) -> float:
        return self.speed
