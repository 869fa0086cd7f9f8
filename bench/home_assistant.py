"""A running daemon's discovery messages, put to Home Assistant's own schemas and template engine.

Home Assistant pins its dependencies, so it is installed in an environment of its own: in a temporary folder,
or in the one that ``HOME_ASSISTANT_VENV`` names, where it is kept.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.measuring import print_table
from tests.support.daemon import FAST, all_still, poses, resting
from tests.support.mosquitto import DaemonProcess, Mosquitto

PACKAGES = ("homeassistant==2024.3.3", "paho-mqtt==1.6.1")
"""The last release that runs on Python 3.11."""
IDS = ("1", "arm/left #1 +é", "{{ 1/0 }}")
CONFIG = f"""
[[angles]]
name = "hinge"
a = "1"
b = "{IDS[1]}"
[[angles]]
name = "{{% broken"
a = "1"
b = "nobody"
{FAST}
[mqtt]
home_assistant = true
"""


def interpreter(venv: Path) -> Path:
    if not venv.exists():
        subprocess.run([sys.executable, "-m", "venv", venv], check=True)
        subprocess.run([venv / "bin/python", "-m", "pip", "install", "--quiet", *PACKAGES], check=True)
    return venv / "bin/python"


def retained_messages(folder: Path) -> dict[str, str]:
    with Mosquitto(folder) as broker:
        heard, config = broker.subscribe(), folder / "starwatch.toml"
        source = resting(folder / "rig.csv", poses(IDS))
        source += resting(folder / "brief.csv", poses(["absent"]), loop=False)
        config.write_text(f'state_dir = "state"\n{source}{CONFIG}port = {broker.port}\n')
        with DaemonProcess(config):
            heard.wait("starwatch/attitudes", all_still(*IDS))
            heard.wait_next("starwatch/sensors/absent", lambda entry: entry["state"] == "offline")
            heard.wait_next("starwatch/angles/hinge")
            return {item.topic: item.payload.decode() for item in list(heard.received)}


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        python = interpreter(Path(os.environ.get("HOME_ASSISTANT_VENV", f"{temporary}/venv")))
        checked = subprocess.run(
            [python, "-I", Path(__file__).with_name("home_assistant_check.py")],
            input=json.dumps(retained_messages(Path(temporary))).encode(),
            stdout=subprocess.PIPE,
            check=True,
        )
    entities = json.loads(checked.stdout)
    print_table(
        ["Device", "Entity", "Value", "Available", "Keys ignored"], (each.values() for each in entities)
    )
    if not entities or any(each["value"] == "ERROR" or each["ignored"] for each in entities):
        sys.exit("Home Assistant cannot read every entity")
    for each in entities:
        if each["available"] != (each["device"] != "starwatch absent" or each["name"] == "State"):
            sys.exit("just the absent unit's figures should be unavailable")


if __name__ == "__main__":
    main()
