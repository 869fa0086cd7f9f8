import io
import json
from dataclasses import replace

import pytest
from mcap.reader import make_reader

from starwatch.exports.foxglove import McapWriter
from starwatch.exports.opensense import write_sto
from starwatch.pipeline import Pipeline
from starwatch.simulation import Scenario, paper_rig
from starwatch_drivers.formats.mcap_format import ATTITUDES, TRANSFORMS


def test_rows_after_a_step_back_of_the_clock_are_kept_and_the_step_is_named(caplog):
    pipeline = Pipeline()
    pipeline.feed(Scenario(paper_rig()[:1], 1).samples(0, 1))
    snapshot = pipeline.tick(1.0)
    times = [100.0, 100.1, 100.2, *(40 + k / 10 for k in range(30))]
    write_sto([replace(snapshot, t=t) for t in times], file := io.BytesIO(), {"1": "a_imu"}, 10)
    written = [float(line.split()[0]) for line in file.getvalue().splitlines()[6:]]
    assert written == pytest.approx([100 + k / 10 for k in range(33)])
    assert "clock steps back" in caplog.text
    assert "no attitude" not in caplog.text


@pytest.mark.parametrize(
    ("snapshots", "frames"),
    [
        ([["world"]], ["world_imu"]),
        ([["world_imu"]], ["world_imu"]),
        ([["world", "world_imu"]], ["world_imu_imu", "world_imu"]),
        ([["world"], ["world", "world_imu"]], ["world_imu", "world_imu_imu"]),
    ],
)
def test_no_two_units_share_a_frame(snapshots, frames):
    writer = McapWriter(file := io.BytesIO(), {})
    writer.declare([ATTITUDES, TRANSFORMS])
    for seq, ids in enumerate(snapshots):
        sensors = {name: {"q": {"w": 1, "x": 0, "y": 0, "z": 0}} for name in ids}
        writer.add_snapshot(b"{}", {"t": seq, "seq": seq, "sensors": sensors})
    writer.finish()
    *_, (_, _, last) = make_reader(io.BytesIO(file.getvalue())).iter_messages([TRANSFORMS])
    assert [each["child_frame_id"] for each in json.loads(last.data)["transforms"]] == frames
