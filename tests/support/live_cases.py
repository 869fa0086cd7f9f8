"""Lines and messages with the layouts of real ones, and made-up values."""

import json
from pathlib import Path

from scipy.spatial.transform import Rotation

CASE_FOLDER = Path(__file__).parents[1] / "drivers/cases"
FLAT, TILTED = Rotation.from_euler("ZYX", [[50, -2, 1], [50, -35, 20]], degrees=True)


def messages_of(name):
    return [json.loads(line) for line in (CASE_FOLDER / f"{name}.jsonl").read_text().splitlines()]
