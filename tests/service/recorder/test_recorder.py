import contextlib
import json
import math
import random
import resource
import shutil
import signal
from dataclasses import replace

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from starwatch.config.estimator import EstimatorConfig
from starwatch.config.record import RecordSettings
from starwatch.estimation.correction import Affine, Calibration
from starwatch.pipeline import Pipeline
from starwatch.pipeline.snapshot import encode
from starwatch.replay.playback import Choices, Playback
from starwatch.service.recorder import Recorder
from starwatch.service.recorder.recorder import RecorderLimits
from starwatch.simulation import Move, Scenario, paper_rig
from starwatch_drivers.errors import InputError
from starwatch_drivers.recordings import open_recording
from starwatch_drivers.samples import Batch
from tests.support.daemon import all_still, error_deg, poses, resting, rotation_of
from tests.support.motion import Hand, Imu, recorded
from tests.support.programs import output_of, wait_for
from tests.support.stored import STORED

UNIX_S = 1_800_000_000.0371
LATENCY_S = 0.033
RIG = Scenario(paper_rig()[:3], 60, events=[Move("2", 1, 1.6, [0.6, 0.8, 0, 0])])
CONFIG = EstimatorConfig.model_validate({"sensors": {"1": {"reference": {"w": 1, "x": 0, "y": 0, "z": 0}}}})
CALIBRATIONS = {"3": Calibration(mag=Affine(np.array([1.0, -0.5, 0.2]), np.eye(3), 0.01))}


def samples_of(tick):
    return RIG.samples((tick - 1) / 10 - LATENCY_S, tick / 10 - LATENCY_S)


def record(folder, ticks=40, limits=None):
    """A live run whose samples come late, with zero commands and a step back of the wall clock."""
    pipeline, messages = Pipeline(CONFIG, run="live", calibrations=CALIBRATIONS), []
    with Recorder(RecordSettings(dir=folder, **limits or {}), run="live", info={}) as writer:
        for tick in range(1, ticks + 1):
            if tick == 30:
                pipeline.zero(["2"])
            if tick == 37:
                pipeline.unzero()
                pipeline.zero(["3"])
            if tick in (1, 30, 37):
                writer.add_setup(CONFIG, CALIBRATIONS, pipeline.export_state())
            offset_s = UNIX_S - 3600 * (tick > 20)
            pipeline.feed(samples_of(tick))
            writer.add_samples(samples_of(tick), offset_s)
            messages.append(pipeline.tick(tick / 10).to_message(tick / 10 + offset_s))
            writer.add_snapshot(encode(messages[-1]), messages[-1], tick / 10)
    return messages, writer.health()


def replayed(paths, choices=None):
    return [snapshot.to_message() for snapshot in Playback(open_recording(paths), choices)]


def essence(messages):
    return [(message["t"], message["frame"], message["sensors"]) for message in messages]


def stored(path, topic="/starwatch/attitudes"):
    """By the library's own reader, which refuses a file that was not finished."""
    with path.open("rb") as file:
        messages = make_reader(file, validate_crcs=True).iter_messages([topic], log_time_order=False)
        return [json.loads(message.data) for _, _, message in messages]


@pytest.mark.parametrize("limits", [{}, {"max_file_s": 1}, {"max_file_mb": 0.01}])
def test_replay_gives_the_live_messages_exactly(tmp_path, limits):
    live, health = record(tmp_path, limits=limits)
    files = sorted(tmp_path.iterdir())
    assert (len(files) > 2) == bool(limits)
    assert (health["fault"], health["dropped"]) == (None, 0)
    assert [message for path in files for message in stored(path)] == live
    assert essence(replayed(files[::-1])) == essence(live)
    assert len(stored(files[-1], "/tf")[-1]["transforms"]) == 3


def test_a_file_that_begins_after_a_unit_has_calibrated_itself_replays_with_that(tmp_path):
    imu = Imu(Hand(((1, 9),)), 50, spoil=lambda batch: replace(batch, mag=batch.mag[:, [1, 2, 0]] + 20))
    samples, pipeline, live, told = recorded([imu], 12), Pipeline(), [], None
    with Recorder(RecordSettings(dir=tmp_path, max_file_s=10), run="live", info={}) as writer:
        for tick in range(1, 121):
            if pipeline.self_calibrations != told:
                writer.add_setup(EstimatorConfig(), {}, pipeline.export_state())
                told = pipeline.self_calibrations
            batch = samples.take(np.floor(10 * samples.t) == tick - 1)
            pipeline.feed(batch)
            writer.add_samples(batch, UNIX_S)
            live.append(pipeline.tick(tick / 10).to_message(tick / 10 + UNIX_S))
            writer.add_snapshot(encode(live[-1]), live[-1], tick / 10)
    files = sorted(tmp_path.glob("*.mcap"))
    assert essence(replayed(files)) == essence(live)
    alone = replayed(files[1:])[-1]["sensors"]["1"]
    assert alone["flags"] == ["self_calibrated"]
    assert error_deg(alone, imu.hand.attitude(12)) < 2


def test_the_samples_are_uncalibrated_so_a_newer_calibration_applies(tmp_path):
    live, _ = record(tmp_path, 9)
    (batch,) = open_recording(tmp_path).batches()
    np.testing.assert_array_equal(batch.mag, RIG.samples(0, 0.9 - LATENCY_S).mag)
    assert batch.t[0] == pytest.approx(UNIX_S, abs=1e-5)
    first, _, third = (rotation_of({"q": dict(zip("wxyz", q, strict=True))}) for q in RIG.truth(0))
    for rate_hz in (10, 5):
        better = replayed(tmp_path, Choices(CONFIG, rate_hz=rate_hz))[-1]["sensors"]["3"]
        assert (
            error_deg(better, first.inv() * third)
            < 0.2
            < error_deg(live[-1]["sensors"]["3"], first.inv() * third)
        )


def test_absent_and_unusable_vectors_and_rates_survive(tmp_path):
    batch = RIG.samples(0, 0.005)
    batch = replace(batch, mag=np.array([[np.nan] * 3, [np.inf] * 3, [1e-5, 2, 3]]), gyro=batch.accel / 7)
    with Recorder(RecordSettings(dir=tmp_path), run="live", info={}) as writer:
        writer.add_samples(batch, UNIX_S)
    read = Batch.join(list(open_recording(tmp_path).batches()))
    np.testing.assert_array_equal([read.accel, read.mag, read.gyro], [batch.accel, batch.mag, batch.gyro])


def test_the_cap_deletes_the_oldest_recordings_and_nothing_else(tmp_path):
    (tmp_path / "a keeper.mcap").write_text("mine")
    live, health = record(tmp_path, 200, {"max_total_mb": 0.1})
    files = sorted(tmp_path.glob("starwatch-*"))
    assert 50_000 < sum(path.stat().st_size for path in files) == health["bytes"] <= 100_000
    kept = [message for path in files for message in stored(path)]
    assert kept == live[-len(kept) :]
    assert health["deleted"] > 0
    assert (tmp_path / "a keeper.mcap").read_text() == "mine"
    assert "zeroed" in replayed(files[-2:])[-1]["sensors"]["3"]["flags"]


def test_a_file_cut_anywhere_is_read_up_to_the_cut_and_mended_at_the_next_start(tmp_path):
    live, _ = record(tmp_path / "whole", 8, {"max_file_mb": 0.02})
    whole = min((tmp_path / "whole").iterdir())
    content, counts = whole.read_bytes(), []
    for size in range(len(content) // 2, len(content), len(content) // 12):
        cut = tmp_path / str(size) / whole.name
        cut.parent.mkdir()
        cut.write_bytes(content[:size])
        messages = replayed(cut)
        assert essence(messages) == essence(live[: len(messages)])
        record(cut.parent, 0)
        assert len(stored(cut, "/starwatch/ticks")) == len(messages)
        counts.append(len(messages))
    assert counts[0] < counts[-1]


def test_a_damaged_chunk_costs_only_itself(tmp_path, caplog):
    live, _ = record(tmp_path, 8, {"max_file_mb": 0.04})
    (path,) = tmp_path.iterdir()
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0xFF
    path.write_bytes(content)
    messages = replayed(path)
    assert len(messages) < len(live)
    assert messages[-1]["t"] == live[-1]["t"]
    assert "1 damaged record" in caplog.text


def test_version_1_still_opens():
    path = STORED / "recording-1.mcap"
    live, last = stored(path)[-1], replayed(path)[-1]
    assert (last["t"], last["frame"]) == (live["t"], "reference")
    assert error_deg(last["sensors"]["3"], rotation_of(live["sensors"]["3"])) < 0.01


@pytest.mark.parametrize(
    ("metadata", "message"), [({"format_version": "2"}, "Upgrade"), (None, "not recorded by starwatch")]
)
def test_other_mcap_files_are_refused(tmp_path, metadata, message):
    writer = Writer(str(tmp_path / "other.mcap"))
    writer.start()
    if metadata:
        writer.add_metadata("starwatch", metadata)
    writer.add_message(writer.register_channel("/imu", "json", 0), 0, b"{}", 0)
    writer.finish()
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / "other.mcap")


def test_a_full_queue_drops_ticks_and_says_so(tmp_path):
    # It is never entered, so nothing is written, as with a hung disk.
    writer = Recorder(
        RecordSettings(dir=tmp_path), run="live", info={}, limits=RecorderLimits(queued_bytes=20_000)
    )
    for tick in range(1, 20):
        writer.add_samples(samples_of(tick), UNIX_S)
    assert writer.health()["dropped"] > 10
    assert "too slow" in writer.health()["fault"]


def test_it_recovers_from_a_blocked_folder_and_from_a_deleted_one(tmp_path, caplog):
    limits = RecorderLimits(flush_s=0.01, retry_s=0.01)
    folder = tmp_path / "recordings"
    folder.write_text("in the way")
    with Recorder(RecordSettings(dir=folder), run="live", info={}, limits=limits) as writer:

        def tick_until(condition):
            wait_for(lambda: writer.add_samples(samples_of(1), UNIX_S) or condition(writer.health()))

        tick_until(lambda health: health["dropped"] > 5)
        assert "cannot record in" in writer.health()["fault"]
        folder.unlink()
        tick_until(lambda health: health["fault"] is None)
        shutil.rmtree(folder)
        tick_until(lambda _: list(folder.glob("*.mcap")))
    assert caplog.text.count("cannot record") == 1


def recorded_until(folder):
    """The time of the newest sample that has reached the file being written."""
    try:
        with contextlib.closing(open_recording(max(folder.glob("*.mcap")))) as recording:
            return recording.end_s
    except (InputError, ValueError):
        return -math.inf


def test_after_kill_9_the_recording_replays_to_the_live_attitudes(tmp_path, broker, run_daemon):
    config = "[record]\nmax_file_s = 1\n" + resting(tmp_path / "rig.csv", poses("abc"))
    subscriber, chance = broker.subscribe("starwatch/#"), random.Random(0)
    runs = []
    for _ in range(2):
        daemon = run_daemon(config)
        runs.append(
            subscriber.wait_next("starwatch/attitudes", lambda m: m["seq"] > 10 and m["run"] not in runs)[
                "run"
            ]
        )
        until_t = subscriber.wait_next("starwatch/attitudes")["t"] + chance.uniform(0, 0.7)
        wait_for(lambda until_t=until_t: recorded_until(tmp_path / "recordings") > until_t)
        daemon.stop(signal.SIGKILL)
    lines = output_of("replay", tmp_path / "recordings", "--format", "jsonl").splitlines()
    again = {message["t"]: message["sensors"] for message in map(json.loads, lines)}
    for run in runs:
        live = [message for message in subscriber.messages("starwatch/attitudes") if message["run"] == run]
        kept = [message for message in live if message["t"] in again]
        assert kept[-1]["seq"] > 10
        assert [again[message["t"]] for message in kept] == [
            message["sensors"] for message in live[: len(kept)]
        ]
    files = sorted((tmp_path / "recordings").glob("*.mcap"))
    assert {message["run"] for path in files[:-1] for message in stored(path)} >= {runs[0]}


def test_a_full_disk_is_reported_and_publishing_goes_on(tmp_path, broker, run_daemon):
    subscriber = broker.subscribe("starwatch/#")
    daemon = run_daemon("[record]\n" + resting(tmp_path / "rig.csv", poses("abc")))
    subscriber.wait("starwatch/health", lambda health: health["recorder"]["bytes"] > 5000)
    (path,) = (tmp_path / "recordings").glob("*.mcap")
    # A limit on file size makes the kernel refuse a write midway, as a full disk does.
    resource.prlimit(
        daemon.process.pid, resource.RLIMIT_FSIZE, (path.stat().st_size + 700, resource.RLIM_INFINITY)
    )
    subscriber.wait_next("starwatch/health", lambda health: health["recorder"]["fault"])
    subscriber.wait_next("starwatch/attitudes", all_still(*"abc"))
    assert daemon.stop() == 0
    assert daemon.log.count("cannot record") == 1
    assert open_recording(path).ids == ("a", "b", "c")


def test_recording_pauses_before_the_disk_is_full(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(total=10**10, free=10**7))
    _, health = record(tmp_path, 3)
    assert "nearly full, with 10.0 MB free" in health["fault"]
    assert (health["dropped"], list(tmp_path.iterdir())) == (3, [])
