"""How fast tables, archives and bags are read, and how time and memory grow with their length.

Each file is read in a process of its own. Times are CPU seconds from opening it to its last batch, the best
of three.
"""

import gzip
import json
import re
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from rosbags import rosbag1
from rosbags.typesys import Stores, get_typestore

from bench.measuring import print_table
from starwatch_drivers.recordings.recording import open_recording

SENSORS, RATE_HZ = 9, 200
SHORT_S = 150
BAG_S = 100  # of one unit, since a message takes far longer to read than a row
YEAR_S = 365 * 86400


def _blocks(seconds: int, *, grouped: bool = False, gap_s: float = 0) -> Iterator[str]:
    noise = np.random.default_rng(0).normal(0, 0.02, (RATE_HZ, 6))
    readings = [",".join(f"{x:.4f}" for x in row) for row in noise + np.array([3, -4, 8.4, 11, 22, -41])]
    yield "t,sensor,ax,ay,az,mx,my,mz\n"
    for sensors in [[n] for n in range(SENSORS)] if grouped else [list(range(SENSORS))]:
        for second in range(seconds):
            start = second + gap_s * (second >= seconds / 2)
            yield "".join(
                f"{start + k / RATE_HZ:.3f},{n},{row}\n" for k, row in enumerate(readings) for n in sensors
            )


def _measure(path: Path) -> None:
    times = []
    for _ in range(3):
        started = time.process_time()
        rows = sum(map(len, open_recording(path).batches()))
        times.append(time.process_time() - started)
    # Unlike ru_maxrss, this peak does not carry over from the parent.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    assert peak
    print(json.dumps([rows, min(times), int(peak[1]) / 1024]))


def _run(
    path: Path, blocks: Iterator[str], change: Callable[[str], str] = str, *, zipped: bool = False
) -> tuple[int, float, float]:
    with gzip.open(path, "wt", 1) if path.suffix == ".gz" else path.open("w") as file:
        file.writelines(map(change, blocks))
    if zipped:
        with zipfile.ZipFile(path.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.write(path, path.name)
        path.unlink()
    return _measured(path.with_suffix(".zip") if zipped else path)


def _bag(path: Path, seconds: int) -> tuple[int, float, float]:
    store = get_typestore(Stores.ROS1_NOETIC)
    make, zeros = store.types, np.zeros(9)
    vector = make["geometry_msgs/msg/Vector3"]
    header = make["std_msgs/msg/Header"](0, make["builtin_interfaces/msg/Time"](0, 0), "imu")
    q = make["geometry_msgs/msg/Quaternion"](0, 0, 0, 1)
    messages = {
        "/imu/data": make["sensor_msgs/msg/Imu"](
            header, q, zeros, vector(0, 0, 0.01), zeros, vector(3, -4, 8.4), zeros
        ),
        "/imu/mag": make["sensor_msgs/msg/MagneticField"](header, vector(11e-6, 22e-6, -41e-6), zeros),
    }
    with rosbag1.Writer(path) as writer:
        stored = [
            (
                writer.add_connection(topic, each.__msgtype__, typestore=store),
                store.serialize_ros1(each, each.__msgtype__),
            )
            for topic, each in messages.items()
        ]
        for k in range(seconds * RATE_HZ):
            for connection, data in stored:
                writer.write(connection, 10**18 + k * 10**9 // RATE_HZ, data)
    return _measured(path)


def _measured(path: Path) -> tuple[int, float, float]:
    command = [sys.executable, "-m", "bench.reading", str(path)]
    rows, cpu_s, peak_mb = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    path.unlink()
    return rows, cpu_s, peak_mb


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rig.csv")
        short, long = _run(path, _blocks(SHORT_S)), _run(path, _blocks(10 * SHORT_S))
        results = {
            "clean": short,
            "clean, ten times as long": long,
            "with a gap of a year": _run(path, _blocks(SHORT_S, gap_s=YEAR_S)),
            "grouped by sensor": _run(path, _blocks(SHORT_S, grouped=True)),
            "grouped, ten times as long": _run(path, _blocks(10 * SHORT_S, grouped=True)),
            "gzip": _run(path.with_suffix(".csv.gz"), _blocks(SHORT_S)),
            "semicolons and decimal commas": _run(
                path, _blocks(SHORT_S), lambda block: block.replace(",", ";").replace(".", ",")
            ),
            "signed numbers, such as +1.5": _run(
                path, _blocks(SHORT_S), lambda block: block.replace(",8.", ",+8.")
            ),
            "a bad row each second": _run(path, _blocks(SHORT_S), lambda block: block + "link lost\n"),
            "in a zip archive": _run(path, _blocks(SHORT_S), zipped=True),
            "in a zip archive, ten times as long": _run(path, _blocks(10 * SHORT_S), zipped=True),
            "a ROS 1 bag of one unit": _bag(path.with_suffix(".bag"), BAG_S),
            "the bag, ten times as long": _bag(path.with_suffix(".bag"), 10 * BAG_S),
        }
    print_table(
        ["CSV of 9 units at 200 Hz", "Rows", "CPU s", "Rows a second", "Peak MiB"],
        [
            [name, f"{rows:,}", f"{cpu_s:.2f}", f"{round(rows / cpu_s, -3):,.0f}", f"{peak_mb:.0f}"]
            for name, (rows, cpu_s, peak_mb) in results.items()
        ],
    )
    time_ratio, memory_ratio = long[1] / short[1], long[2] / short[2]
    print(f"Ten times the rows take {time_ratio:.1f} times the time and {memory_ratio:.2f} times the memory.")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        _measure(Path(sys.argv[1]))
    else:
        main()
