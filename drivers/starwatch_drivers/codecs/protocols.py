"""The protocols that a source may name, and where their codecs are."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

ENTRY_POINT_GROUP = "starwatch.codecs"
BUILT_IN = {
    "sw12": "sw12:Sw12",
    "custom": "custom:Custom",
    "witmotion": "witmotion:WitMotion",
    "witmotion-ble": "witmotion_ble:WitMotionBle",
    "ximu3": "ximu3:Ximu3",
    "xsens": "xsens:Xsens",
    "text": "text:Text",
    "json": "json_messages.objects:JsonObjects",
    "sensor-logger": "json_messages.sensor_logger:SensorLogger",
    "movella-dot": "movella_dot:MovellaDot",
}
FIXED_SIGN = frozenset({"witmotion", "witmotion-ble", "ximu3", "xsens", "movella-dot"})
"""The makers' own protocols, whose acceleration is known to read +1 g upwards."""


def _installed() -> "EntryPoints":
    from importlib.metadata import entry_points

    return entry_points(group=ENTRY_POINT_GROUP)


def check_protocol(protocol: str) -> None:
    """Raise ValueError unless a codec has this name."""
    if protocol not in BUILT_IN and protocol not in (others := _installed().names):
        raise ValueError(f"should be one of {', '.join([*BUILT_IN, *sorted(others)])}")


def codec_class(protocol: str) -> Any:
    if protocol not in BUILT_IN:
        return _installed()[protocol].load()
    module, _, name = BUILT_IN[protocol].partition(":")
    return getattr(import_module(f"{__package__}.{module}"), name)
