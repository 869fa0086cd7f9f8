import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import pytest

from starwatch import Batch
from starwatch.config.estimator import EstimatorConfig
from starwatch.demo import story
from starwatch.estimation.quaternion import angle_deg
from starwatch.estimation.states import STATE_NAMES, STILL
from starwatch.pipeline import Pipeline
from starwatch.replay.offline import snapshots
from tests.conftest import ROOT
from tests.support.programs import fetch, need, starwatch, wait_for
from tests.terminal.terminals import Terminal


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """Lists what is in the folders where the demo could leave something."""
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    return lambda: [*tmp_path.iterdir(), *Path(os.environ["XDG_STATE_HOME"]).iterdir()]


def test_the_story_is_told_by_the_real_estimator():
    scenario = story.scenario()
    pipeline = Pipeline(EstimatorConfig(), run="story")
    parts = [story.part(scenario, moved=moved).samples(0, story.LENGTH_S) for moved in (False, True)]
    played = Batch.join(parts)
    solved = [s for s in snapshots([played], pipeline, rate_hz=10) if s.t > 1]
    assert solved[0].ids == scenario.ids
    for row, name in enumerate(scenario.ids):
        states = [state for state, _ in groupby(STATE_NAMES[snapshot.state[row]] for snapshot in solved)]
        if name == story.MOVED:
            assert states == ["still", "moving", "still", "moving", "still"]
        else:
            expected = {story.DISTURBED: ["disturbed"], story.DROPPED: ["offline"]}.get(name, [])
            assert [state for state in states if state not in ("still", "moving")] == expected
            assert states[-1] == "still" and (expected or len(states) == 1)
    for start_s in story.CAPTIONS:
        snapshot = next(snapshot for snapshot in solved if snapshot.t >= start_s + 2)
        errors_deg = angle_deg(snapshot.q, scenario.truth(snapshot.t))
        assert errors_deg[snapshot.state == STILL].max() < 0.2
    in_motion = next(snapshot for snapshot in solved if snapshot.t >= sum(story.MOVE_S) / 2)
    assert "tracked" in in_motion.to_message()["sensors"][story.MOVED]["flags"]
    assert angle_deg(in_motion.q, scenario.truth(in_motion.t)).max() < 0.5
    assert angle_deg(scenario.truth(0), scenario.truth(story.LENGTH_S)).max() < 1e-6


def test_without_a_terminal_it_prints_a_table_and_avoids_a_taken_port(traces):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        taken = holder.getsockname()[1]
        done = starwatch("demo", "--duration", 3, "--port", taken, "--http-port", taken)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(f"cannot use port {taken} (address already in use)") == 2
    assert int(re.search(r"mosquitto_sub -h 127.0.0.1 -p (\d+)", done.stdout)[1]) not in (0, taken)
    assert "\x1b" not in done.stdout
    first_table = re.findall(r"^(\d) +(\w+) .* ([\d.]+)°$", done.stdout, re.MULTILINE)[:9]
    assert [name for name, _, _ in first_table] == list("123456789")
    errors_deg = [float(error) for _, state, error in first_table if state == "still"]
    assert len(errors_deg) >= 8
    assert 0 < max(errors_deg) < 0.2
    assert traces() == []


def test_on_a_terminal_all_that_it_advertises_works_until_ctrl_c(traces):
    need("mosquitto_sub", "mosquitto-clients")
    with Terminal("demo", "--port", 0, "--http-port", 0) as terminal:
        terminal.expect("9 still")
        assert traces() != []

        listen = shlex.split(re.search(r"mosquitto_sub .*", terminal.text)[0])
        heard = subprocess.run([*listen, "-C", "1"], capture_output=True, timeout=60, check=True)
        assert len(json.loads(heard.stdout)["sensors"]) == 9
        url = re.search(r"http://\S+", terminal.text)[0]
        wait_for(lambda: fetch(f"{url}healthz") == {"status": "ok", "faults": []}, 60, "a healthy daemon")

        example = re.search(r"```python\n(.*?)```", (ROOT / "docs/messages.md").read_text(), re.DOTALL)[1]
        assert len(example.splitlines()) <= 10
        command = [sys.executable, "-c", example, listen[listen.index("-p") + 1]]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as subscriber:
            line = subscriber.stdout.readline()
            subscriber.kill()
        assert line.startswith("1 {'w': 1.0, 'x': 0.0")

        assert terminal.end(signal.SIGINT) == 0
        assert "Traceback" not in terminal.text
        assert terminal.raw.rindex(b"\x1b[?25h") > terminal.raw.rindex(b"\x1b[?25l")  # the cursor is back
    assert traces() == []


def test_a_duration_must_be_a_positive_number():
    done = starwatch("demo", "--duration", "nan", "--port", 0, "--http-port", 0)
    assert done.returncode == 2
    assert "--duration" in done.stderr
