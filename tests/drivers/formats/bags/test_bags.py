import contextlib
import sqlite3

import numpy as np
import pytest

from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.bags.pairing import Stream, pair
from starwatch_drivers.recordings import open_recording
from tests.support.bags import KINDS, OWN_TYPES, START_S, Messages, without_definitions
from tests.support.tables import ACCEL, COUNT, MAG, G, T, assert_true_values, read, save

TESLA = MAG / 1e6
NOW = START_S + T
LATE_S = 0.004  # the bag gets each message so much later
every_kind = pytest.mark.parametrize("kind", KINDS)


def bag(folder, kind, messages_at, compression=None):
    """``messages_at`` is given the makers and a row's number, and returns each topic's message."""
    ros = Messages(kind)
    messages = (
        (topic, NOW[k] + LATE_S, message) for k in range(COUNT) for topic, message in messages_at(ros, k)
    )
    return ros.write(folder, messages, compression)


def one_unit(ros, k):
    return [("/imu/data", ros.imu(NOW[k], ACCEL[0, k])), ("/imu/mag", ros.field(NOW[k], TESLA[0, k]))]


def own_type(ros, k):
    return [("/vn100", ros.board(NOW[k], ACCEL[0, k], TESLA[0, k]))]


@every_kind
def test_readings_inside_an_authors_own_type(tmp_path, caplog, kind):
    assert_true_values(read(bag(tmp_path, kind, own_type)), ["vn100"], START_S)
    assert not caplog.messages


@every_kind
def test_a_list_of_them_is_several_units(tmp_path, kind):
    def suit(ros, k):
        boards = [ros.board(0, ACCEL[at, k], TESLA[at, k]) for at in (0, 1)]
        return [("/suit", ros.make("lab_msgs/Suit", ros.header(NOW[k]), boards))]

    assert_true_values(read(bag(tmp_path, kind, suit)), ["suit/boards0/IMU", "suit/boards1/IMU"], START_S)


def test_a_bag_without_definitions_needs_them_only_for_an_own_type(tmp_path):
    without_definitions(path := bag(tmp_path / "plain", "db3", one_unit))
    assert_true_values(read(path), ["imu"], START_S)
    without_definitions(path := bag(tmp_path / "own", "db3", own_type))
    with pytest.raises(InputError, match=r"does not define .lab_msgs/msg/Board.*\.msg files beside"):
        read(path)
    save(path.parent, OWN_TYPES["Board"], "Board.msg")
    assert_true_values(read(path.parent), ["vn100"], START_S)


@pytest.mark.parametrize(
    ("imu_stamp", "field_stamp", "start_s"),
    [
        (lambda k: 0, lambda k: 0, START_S + LATE_S),
        (lambda k: START_S + k // 100, lambda k: START_S + k // 100, START_S + LATE_S),
        (lambda k: 80 + T[k], lambda k: 0, START_S + LATE_S),
        (lambda k: 80 + T[k], lambda k: 80 + T[k], 80),
        (lambda k: NOW[k] * (k > 3), lambda k: NOW[k], START_S),
    ],
    ids=["zero", "whole seconds", "on two clocks", "since booting", "zero at first"],
)
def test_the_bags_times_stand_in_for_useless_stamps(tmp_path, imu_stamp, field_stamp, start_s):
    def messages(ros, k):
        return [
            ("/imu", ros.imu(imu_stamp(k), ACCEL[0, k])),
            ("/mag", ros.field(field_stamp(k), TESLA[0, k])),
        ]

    assert_true_values(read(bag(tmp_path, "bag", messages)), ["imu"], start_s)


@pytest.mark.parametrize(
    ("kind", "compression"),
    [("bag", "BZ2"), ("bag", "LZ4"), ("db3", "MESSAGE"), ("db3", "FILE"), ("mcap", "STORAGE")],
)
def test_a_compressed_bags_folder(tmp_path, kind, compression):
    assert_true_values(read(bag(tmp_path, kind, one_unit, compression).parent), ["imu"], START_S)


def test_units_that_drivers_use_against_the_rules(tmp_path, caplog):
    def messages(ros, k):
        field = ros.make("geometry_msgs/Vector3Stamped", ros.header(NOW[k]), ros.vector(MAG[0, k] / 100))
        return [("/imu/data", ros.imu(NOW[k], ACCEL[0, k] / G)), ("/imu/mag", field)]

    assert_true_values(read(bag(tmp_path, "bag", messages)), ["imu"], START_S)
    assert "its values are in g" in caplog.text


def test_the_topic_with_gravity_is_chosen_and_one_without_is_refused(tmp_path):
    def filtered(ros, k):
        return [("/imu/data_raw", ros.imu(NOW[k], ACCEL[0, k] - ACCEL[0].mean(axis=0)))]

    with pytest.raises(InputError, match=r'"/imu/data_raw" has no gravity'):
        read(bag(tmp_path / "one", "db3", filtered))
    both = bag(tmp_path / "both", "db3", lambda ros, k: filtered(ros, k) + one_unit(ros, k))
    assert_true_values(read(both), ["imu"], START_S)
    assert "not used       /imu/data_raw" in str(open_recording(both).describe())


def test_a_bag_of_other_things_lists_its_topics(tmp_path):
    path = bag(tmp_path, "bag", lambda ros, k: [("/chatter", ros.make("std_msgs/String", "hello"))])
    with pytest.raises(InputError, match=r'trial\.bag: it has no sensor_msgs/Imu.*"/chatter"'):
        read(path)


@pytest.mark.parametrize("kind", ["bag", "db3"])
def test_a_cut_bag_is_read_up_to_the_cut(tmp_path, caplog, kind):
    path = bag(tmp_path, kind, one_unit)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    accel = read(path).accel
    accel = accel[~np.isnan(accel[:, 0])]
    assert COUNT / 3 < len(accel) < COUNT
    np.testing.assert_array_equal(accel, ACCEL[0, : len(accel)])
    assert "cut short" in caplog.text


@pytest.mark.parametrize(
    ("imus", "fields", "units"),
    [
        ("/imu/data /imu/data_raw", "/imu/mag", {"imu": "/imu/data_raw /imu/mag"}),
        ("/imu1 /imu2", "/mag2 /mag1", {"imu1": "/imu1 /mag1", "imu2": "/imu2 /mag2"}),
        (
            "/left/imu /right/imu",
            "/right/mag",
            {"left/imu": "/left/imu", "right/imu": "/right/imu /right/mag"},
        ),
        (
            "/mavros/imu/data /camera/imu",
            "/mavros/imu/mag",
            {"mavros/imu": "/mavros/imu/data /mavros/imu/mag", "camera/imu": "/camera/imu"},
        ),
        (
            "/zed/zed_node/imu/data /os/imu",
            "/zed/mag",
            {"zed/zed_node/imu": "/zed/zed_node/imu/data /zed/mag", "os/imu": "/os/imu"},
        ),
        (
            "/vectornav/IMU",
            "/vectornav/Mag /vectornav/mag_raw",
            {"vectornav/IMU": "/vectornav/IMU /vectornav/Mag"},
        ),
        ("/a/imu /b/imu", "/compass", {"a/imu": "/a/imu", "b/imu": "/b/imu"}),
    ],
)
def test_pairing(imus, fields, units):
    streams = [Stream(topic, "", "link", topic in imus.split()) for topic in f"{imus} {fields}".split()]
    assert {u.name: " ".join(s.topic for s in u.imu + u.field) for u in pair(streams)} == units


def test_devices_that_share_a_topic_are_told_apart_by_their_frames(tmp_path):
    def messages(ros, k):
        for at, frame in enumerate(["hip", "knee"]):
            yield "/imu", ros.imu(NOW[k], ACCEL[at, k], frame=frame)
            yield "/mag", ros.field(NOW[k], TESLA[at, k], frame=frame)

    assert_true_values(read(bag(tmp_path, "bag", messages)), ["imu/hip", "imu/knee"], START_S)


def test_an_only_field_under_another_name_is_a_guess_that_is_said(tmp_path, caplog):
    def messages(ros, k):
        return [("/xsens/imu", ros.imu(NOW[k], ACCEL[0, k])), ("/hmc/mag", ros.field(NOW[k], TESLA[0, k]))]

    assert_true_values(read(bag(tmp_path, "bag", messages)), ["xsens/imu"], START_S)
    assert "mag_axes" in caplog.text


def test_rates_on_a_topic_of_their_own_and_rates_that_are_always_zero(tmp_path, caplog):
    def camera(ros, k):
        yield "/camera/accel/sample", ros.imu(NOW[k], ACCEL[0, k])
        yield "/camera/gyro/sample", ros.imu(NOW[k] + 0.002, [0, 0, 0], TESLA[0, k])

    batch = read(bag(tmp_path, "bag", camera))
    assert batch.ids == ("camera",)
    np.testing.assert_array_equal(batch.accel[::2], ACCEL[0])
    np.testing.assert_array_equal(batch.gyro[1::2], TESLA[0])
    assert np.isnan([batch.accel[1::2], batch.gyro[::2]]).all()
    assert read(bag(tmp_path, "db3", one_unit)).gyro is None


def test_messages_that_a_crash_left_in_the_write_ahead_log_are_missed_aloud(tmp_path, caplog):
    path = bag(tmp_path, "db3", one_unit)
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as recorder:
        recorder.execute("PRAGMA journal_mode = WAL")
        recorder.execute(
            "INSERT INTO messages (topic_id, timestamp, data) SELECT topic_id, timestamp, data FROM messages"
        )
        assert_true_values(read(path), ["imu"], START_S)
        assert "cut short" in caplog.text
    caplog.clear()
    read(path)
    assert not caplog.messages
