"""One codec per wire protocol: bytes in, samples out, no I/O. Each is imported when it is first used."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

    from starwatch_drivers.codecs.base import Codec
    from starwatch_drivers.codecs.settings import CodecSettings

__all__ = ["BUILT_IN", "check_protocol", "make_codec"]

ENTRY_POINT_GROUP = "starwatch.codecs"
BUILT_IN = {
    "sw12": "sw12:Sw12",
    "custom": "custom:Custom",
    "witmotion": "witmotion:WitMotion",
    "witmotion-ble": "witmotion_ble:WitMotionBle",
    "ximu3": "ximu3:Ximu3",
    "xsens": "xsens:Xsens",
    "text": "text:Text",
}


def _installed() -> "EntryPoints":
    from importlib.metadata import entry_points

    return entry_points(group=ENTRY_POINT_GROUP)


def check_protocol(protocol: str) -> None:
    """Raise ValueError unless a codec has this name."""
    if protocol not in BUILT_IN and protocol not in (others := _installed().names):
        raise ValueError(f"should be one of {', '.join([*BUILT_IN, *sorted(others)])}")


def make_codec(settings: "CodecSettings") -> "Codec":
    """A fresh codec, for one connection or one file."""
    factory: Callable[[CodecSettings], Codec]
    if settings.protocol in BUILT_IN:
        module, _, name = BUILT_IN[settings.protocol].partition(":")
        factory = getattr(import_module(f"{__name__}.{module}"), name)
    else:
        factory = _installed()[settings.protocol].load()
    return factory(settings)
