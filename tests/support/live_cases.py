"""Lines and messages with the layouts of real ones, and made-up values."""

import json
from pathlib import Path

from scipy.spatial.transform import Rotation

CASE_FOLDER = Path(__file__).parents[1] / "drivers/cases"
FLAT, TILTED = Rotation.from_euler("ZYX", [[50, -2, 1], [50, -35, 20]], degrees=True)


def messages_of(name):
    return [json.loads(line) for line in (CASE_FOLDER / f"{name}.jsonl").read_text().splitlines()]


def chirpstack(count):
    """An uplink of a TILTED unit, as a LoRaWAN server publishes it."""
    return {
        "time": f"2026-03-04T05:06:{count % 60:02}.123456+00:00",
        "deviceInfo": {"applicationName": "slope", "deviceName": "post", "devEui": "0102030405060708"},
        "devAddr": "00189440",
        "fCnt": count,
        "object": {"battery_v": 3.1, "tilt": [574 + count % 2, 280, 770]},
        "rxInfo": [{"gatewayId": "0016c001f153a14c", "rssi": -36, "snr": 10.5, "channel": 2}],
    }
