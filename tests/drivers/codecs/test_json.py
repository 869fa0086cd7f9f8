import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from starwatch.config import Config
from starwatch_drivers.codecs import make_codec
from starwatch_drivers.codecs.packets import Carrier, Packet
from starwatch_drivers.quantities.accel_sign import SignFacts
from starwatch_drivers.recordings import ReadOptions, open_recording
from starwatch_drivers.samples import STANDARD_GRAVITY as G
from tests.support.live_cases import CASE_FOLDER
from tests.support.wire import ACCEL, GYRO, MAG, STAMP, codec_for, received

UP, NORTH = [0, 0.5, 9.8], [20, 3, -40]
XYZ = ("x", "y", "z")


def posted(codec, *documents):
    return received(codec, Carrier.MESSAGE, *(json.dumps(one, indent=1).encode() for one in documents))


def keyed(form, vector, scale=1):
    return {form.format(axis, axis.upper()): value * scale for axis, value in zip(XYZ, vector, strict=True)}


@pytest.mark.parametrize(
    "document",
    [
        keyed("a{}", UP) | keyed("m{}", NORTH) | {"temp": 21, "ok": True},
        keyed("Acc_{1} (g)", UP, 1 / G) | keyed("Mag_{1} (gauss)", NORTH, 0.01),
        {"accel": keyed("{}", UP), "mag": NORTH, "orientation": keyed("{}", NORTH)},
        {"imu": {"acc": [value * 1000 / G for value in UP]}, "compass": list(map(str, NORTH))},
        {"linear_acceleration": keyed("{}", [0, 0, 0.1]), "acceleration": UP, "magnetic_field": NORTH},
        {"linear_acceleration": keyed("{}", UP), "magnetic_field": keyed("{}", NORTH)},
        [{"mag": NORTH}, {"accel": UP}],
        {"samples": [{"a": UP, "m": NORTH}]},
    ],
)
def test_the_ways_that_boards_name_and_nest_their_values(document):
    codec = codec_for("json")
    (row,), _ = posted(codec, document)
    assert_allclose([*row[ACCEL], *row[MAG]], UP + NORTH)
    assert (codec.bad_frames, codec.advice) == (0, None)


def test_ids_stay_text_and_each_unit_has_its_own_scale():
    documents = [{"id": 7, "acc": [0, 0, 1]}, {"deviceId": "<b>/#", "messageId": 1, "acc": UP}, {"acc": UP}]
    rows, ids = posted(codec_for("json"), documents, {"hip_acc": UP, "knee_acc": UP})
    assert ids == ["7", "<b>/#", "", "hip", "knee"]
    assert_allclose(rows[:, ACCEL][:, 2], 9.8, atol=0.01)


@pytest.mark.parametrize(
    ("key", "times", "is_unix"),
    [
        ("t", [5.5, 5.52, 5.54], False),
        ("t", [5500, 5520, 5540], False),
        ("time", [2_000_000_000, 2_000_020_000, 2_000_040_000], False),
        ("micros", [20, 20_020, 40_020], False),
        ("timestamp", [1_766_000_000.5, 1_766_000_000.52, 1_766_000_000.54], True),
        ("ts", [1_766_000_000_000_000_000 + 20_000_000 * k for k in range(3)], True),
        ("time", [f"2026-01-02T03:04:05.{20 * k:03}Z" for k in range(1, 4)], True),
    ],
)
def test_the_unit_of_time_is_found(key, times, is_unix):
    codec = codec_for("json")
    rows, _ = posted(codec, [{key: time, "acc": UP} for time in times])
    assert (rows[2, STAMP] - rows[1, STAMP]) * codec.clock.tick_s == pytest.approx(0.02, abs=1e-6)
    assert codec.clock.is_exact == is_unix


def test_whole_seconds_are_too_coarse_to_use():
    rows, _ = posted(codec_for("json"), [{"t": 1_766_000_000 + k // 3, "acc": UP} for k in range(9)])
    assert np.isnan(rows[:, STAMP]).all()


@pytest.mark.parametrize(
    ("keys", "rate", "told"), [({}, np.radians(1.2), True), ({"gyro_unit": "rad/s"}, 1.2, False)]
)
def test_a_gyroscopes_unit_is_guessed_at_rest_and_said(keys, rate, told):
    codec = codec_for("json", **keys)
    rows, _ = posted(codec, [{"acc": UP, "gyro": [1.2, 0.1 * (k % 2), 0]} for k in range(70)])
    assert rows[-1, GYRO][0] == pytest.approx(rate)
    assert ("taken for deg/s" in (codec.remark or "")) == told


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"{oops", "not JSON"),
        (b"[" * 10_000, "not JSON"),
        (b"[%s{}]" % (b"{}," * 40_000), "over 32,768 objects"),
        (b"7", "neither an object"),
        (b'{"u": 1}', "name no vector"),
        (b'{"acc": [1, true, 3]}', "other than numbers"),
        (b'{"id": "%s", "acc": [0, 0, 1]}' % (b"x" * 300), "longer than 256"),
        (b'{"payload": [{"values": {"x": 1}}]}', '"sensor-logger"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_used_is_counted_with_its_reason(data, words):
    codec = codec_for("json")
    assert (len(received(codec, Carrier.MESSAGE, data)[0]), codec.bad_frames) == (0, 1)
    assert words in codec.refusal


def test_a_notification_is_a_document_or_a_piece_of_a_line():
    whole, pieces = b'{"acc":[0,0,9.8]}', (b'{"acc":', b'{"x":0,"y":0,"z":9.8}', b"}\r\n")
    codec = codec_for("json")
    assert (len(received(codec, Carrier.NOTIFICATION, whole, *pieces, whole)[0]), codec.bad_frames) == (3, 0)


def entry(name, xyz, offset_ms=10, **more):
    time = 1_766_000_000_000_000_000 + offset_ms * 1_000_000
    return {"name": name, "time": time, "values": keyed("{}", xyz), **more}


def batch(*entries, device="d1", session="s1"):
    return {"messageId": 7, "sessionId": session, "deviceId": device, "payload": list(entries)}


FORCE, FIELD = np.array([-1.71, -2.50, 9.35]), entry("magnetometer", [20.1, 25.1, -34.9], 12)
IOS = entry("gravity", [1.70, 2.50, -9.33]), entry("accelerometer", [0.01, 0.0, -0.02])
ANDROID = entry("gravity", [-1.70, -2.50, 9.33]), entry("accelerometer", [-0.01, 0.0, 0.02])


@pytest.mark.parametrize(
    ("entries", "setting", "is_warned"),
    [
        (IOS, True, False),
        (IOS, ["d1"], False),
        (ANDROID, ["other"], False),
        (ANDROID, False, False),
        (ANDROID, None, True),
        (IOS, None, True),
        ((*IOS, entry("accelerometeruncalibrated", -FORCE / G)), None, False),
        ((*ANDROID, entry("accelerometeruncalibrated", FORCE)), None, False),
        ((entry("totalacceleration", FORCE), {"name": "location", "values": {}}), True, False),
        ((ANDROID[0], ANDROID[1] | {"accuracy": 3}), None, False),
    ],
)
def test_the_sign_comes_from_the_message_or_else_the_setting_or_else_the_dip(entries, setting, is_warned):
    codec = codec_for("sensor-logger", reversed_sign=setting)
    (row,), ids = posted(codec, batch(*entries, FIELD))
    assert_allclose([*row[ACCEL], *row[MAG]], [*FORCE, 20.1, 25.1, -34.9])
    assert (ids, row[STAMP]) == (["d1"], 1_766_000_000_010_000)
    assert ("field.dip_deg" in (codec.remark or ""), bool(codec.unverified_signs)) == (is_warned, is_warned)
    assert codec.advice is None


@pytest.mark.parametrize("entries", [IOS, ANDROID])
@pytest.mark.parametrize("dip_deg", [-60, 60])
def test_the_sites_dip_settles_the_sign_in_either_hemisphere(entries, dip_deg):
    field = entry("magnetometer", np.array([20.1, 25.1, -34.9]) * np.sign(dip_deg))
    codec = configured({"field": {"dip_deg": dip_deg}})
    assert_allclose(posted(codec, batch(*entries, field))[0][0, ACCEL], FORCE)
    assert (codec.advice, codec.remark, codec.unverified_signs) == (None, None, set())


def test_a_phone_that_the_config_reverses_is_not_reversed_twice():
    codec = configured({"sensors": {"d1": {"accel_axes": "-x,-y,-z"}}})
    rows, _ = posted(codec, batch(*IOS, FIELD), batch(*IOS, FIELD, device="d2"))
    assert_allclose(rows[:, ACCEL], [-FORCE, FORCE])
    assert codec.unverified_signs == {"d2"}


@pytest.mark.parametrize("fields", [(), (entry("magnetometer", [-201, -251, 349]),)])
def test_with_no_earthly_field_the_one_cure_is_reversed_sign(fields):
    codec = codec_for("sensor-logger")
    assert_allclose(posted(codec, batch(*IOS, *fields))[0][0, ACCEL], -FORCE)
    assert "Set reversed_sign: true for an iPhone" in codec.advice
    cured = codec_for("sensor-logger", reversed_sign=True)
    assert_allclose(posted(cured, batch(*IOS, *fields))[0][0, ACCEL], FORCE)


def test_a_file_of_posts_has_its_sign_chosen_as_any_recording_has():
    path = CASE_FOLDER / "iphone_default.jsonl"
    recording = open_recording(path, ReadOptions(protocol="sensor-logger"))
    for site, sign in [((), 1), ((61,), 1), ((-61,), -1), ((None, ["phone"]), -1)]:
        recording.signs.go_by(SignFacts(*site))
        assert np.sign(next(recording.batches()).accel[0, 2]) == sign


def configured(tables):
    source = {"driver": "http", "port": 0, "protocol": "sensor-logger"}
    return make_codec(Config.model_validate(tables | {"sources": [source]}).sources[0])


def test_a_new_recording_may_have_other_settings():
    old, new = entry("accelerometeruncalibrated", -FORCE / G), entry("accelerometeruncalibrated", FORCE)
    rows, _ = posted(codec_for("sensor-logger"), batch(old), batch(new, session="s2"))
    assert_allclose(rows[:, ACCEL], [FORCE, FORCE])


def test_rates_are_interpolated_and_each_field_reading_is_used_once():
    accels = [entry("totalacceleration", FORCE, offset) for offset in (30, 10, 20)]
    rates = entry("gyroscope", [0, 0, 0], 0), entry("gyroscope", [4, 0, 0], 40)
    rows, _ = posted(
        codec_for("sensor-logger"), batch(*accels, *rates, FIELD, entry("magnetometeruncalibrated", UP, 30))
    )
    assert rows[:, GYRO][:, 0].tolist() == [1, 2, 3]
    assert np.isfinite(rows[:, MAG][:, 0]).tolist() == [True, False, False]


def test_a_phone_that_sends_no_gravity_is_told_what_to_switch_on():
    codec = codec_for("sensor-logger")
    rows, _ = posted(codec, *(batch(entry("accelerometer", [0, 0, 0.1], 1000 * k)) for k in range(4)))
    assert not len(rows)
    assert "switch on both Accelerometer and Gravity" in codec.advice


KEYS = st.sampled_from(
    "id t seq battery acc mag gyro ax ay az x y z type payload name time values deviceId sessionId".split()  # noqa: SIM905
)
LEAVES = st.sampled_from(
    [None, True, 0, -1, 9.8, 1e308, 2**63, "", "nan", "gyro", "totalacceleration", UP, [1e308] * 3]
)
VALUES = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=5)
)


@given(st.dictionaries(KEYS, VALUES, max_size=4), st.dictionaries(KEYS, LEAVES, max_size=3))
def test_no_document_makes_either_raise(outer, inner):
    posted(codec_for("json"), outer, *[{"acc": UP, "gyro": UP} | outer | inner] * 9)
    posted(codec_for("json", keys={"ax": "x", "ay": "acc.1", "az": "values.z", "t": "t"}), outer, inner)
    one_unit = codec_for("json")
    for key, message in [*outer.items(), ("", inner), *inner.items()] * 2:
        list(one_unit.feed_packet(Packet(json.dumps(message).encode(), Carrier.MESSAGE, key=key)))
    posted(codec_for("sensor-logger"), outer, batch(entry("totalacceleration", UP) | inner) | outer)
