"""Messages whose keys the user cannot rename, and units whose values come apart."""

import json
import re
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError

from starwatch.config import load_config
from starwatch_drivers.codecs.packets import Carrier, Packet
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.errors import InputError
from starwatch_drivers.formats.read_settings import ReadOptions
from tests.support.live_cases import chirpstack, messages_of
from tests.support.tables import G, read, save
from tests.support.wire import ACCEL, GYRO, MAG, STAMP, codec_for, received, table

UP = np.array([0.574, 0.280, 0.770])
X, Y, Z = UP.tolist()


def sent(codec, *messages):
    return received(codec, Carrier.MESSAGE, *(json.dumps(message).encode() for message in messages))


def published(codec, *pairs):
    """With one_unit: what the wildcards matched, and the message."""
    packets = (Packet(json.dumps(message).encode(), Carrier.MESSAGE, key=key) for key, message in pairs)
    return np.concatenate([table(frames) for packet in packets for frames in codec.feed_packet(packet)])


def pasted(refusal):
    return tomllib.loads(re.search(r"keys = \{.*\}$", refusal)[0])


@pytest.mark.parametrize(
    ("message", "seen"),
    [
        (messages_of("axis_keys")[0], "linkquality"),
        (chirpstack(0), "rxInfo.0.rssi"),
        ({"uplink_message": {"decoded_payload": {"accelerometer_1": {"x": X, "y": Y, "z": Z}}}}, "_1.z"),
        ({"euler": [35, 16, 50], "q": [0.9, 0.3, 0.2, 0.2], "v": [X * G, Y * G, Z * G]}, "euler.2"),
        ({"maxX": 900, "rawX": str(X), "rawY": str(Y), "rawZ": str(Z)}, "maxX"),
        ({"field1": X, "field2": Y, "field3": Z}, "field1"),
        ({'k."q': {"x": X, "y": Y, "z": Z}}, '"q.x'),
        ({"batch": [{"x": X, "y": Y, "z": Z}] * 2}, "x"),
        ([X, Y, Z], "2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_lists_the_keys_and_ends_in_a_line_that_works(message, seen):
    codec = codec_for("json")
    assert not len(sent(codec, message)[0])
    assert f'{seen}"' in codec.refusal.partition("keys = ")[0]
    assert codec.refusal in codec.advice
    rows, _ = sent(cured := codec_for("json", **pasted(codec.refusal)), message)
    assert len(rows) == (2 if "batch" in message else 1)
    assert_allclose(rows[0, ACCEL] / G, UP, atol=0.025)
    assert (cured.advice, cured.bad_frames) == (None, 0)


def test_angles_alone_are_not_offered_as_gravity():
    sent(codec := codec_for("json"), {"angle_x": 35, "angle_y": 16, "angle_z": 50})
    assert "angles alone will not do" in codec.refusal


def test_a_mistyped_key_is_named_beside_the_line_that_works():
    codec = codec_for("json", keys={"ax": "X_axis", "ay": "y_axis", "az": "z_axis"})
    assert not len(sent(codec, *messages_of("axis_keys"))[0])
    assert 'lack "X_axis"' in codec.advice
    assert pasted(codec.advice)["keys"]["ax"] == "x_axis"
    codec = codec_for("json", keys={"ax": "x_axis", "ay": "Y_axis", "az": "z_axis"})
    assert not len(sent(codec, *messages_of("axis_keys"))[0])
    assert 'lack "Y_axis"' in codec.advice


def test_an_acceleration_with_no_name_beside_a_named_rate_gets_its_line_too():
    messages = [{"gyro": [X, Y, Z], "x": X, "y": Y, "z": Z}] * 5
    sent(codec := codec_for("json"), *messages)
    keys = pasted(codec.remark)["keys"]
    rows, _ = sent(codec := codec_for("json", keys=keys | {"mx": "u", "my": "v", "mz": "w"}), *messages)
    assert (keys["ax"], len(rows)) == ("x", 5)
    assert 'lacks "u", "v", "w"' in codec.remark


def test_roles_that_are_left_out_are_found_by_name_and_a_given_key_may_state_its_unit():
    keys = {"mx": "b.u (gauss)", "my": "b.v", "mz": "b.w", "sensor": "who.0", "t": "at"}
    message = {"acc": [X, Y, Z], "b": {"u (gauss)": 0.2, "v": 0, "w": -0.4}, "mag": [1, 2, 3], "id": "no"}
    rows, ids = sent(codec_for("json", keys=keys), message | {"who": ["lid"], "at": 1.8e9 + 0.5, "t": 1})
    assert_allclose([*rows[0, ACCEL] / G, *rows[0, MAG]], [X, Y, Z, 20, 0, -40])
    assert (ids, rows[0, STAMP]) == (["lid"], 1.8e15 + 5e5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"keys": {"ax": "a", "ay": "b"}}, "az is missing"),
        ({"keys": {"ax": "a", "ay": "a", "az": "c"}}, '"a" has two roles'),
        ({"keys": {"x": "a"}}, "Input should be 't'"),
        ({"keys": {"t": "a"}, "protocol": "sw12"}, 'only for protocol = "json"'),
    ],
)
def test_mistakes_in_keys_are_named(keys, words):
    with pytest.raises(ValidationError, match=words):
        codec_for(keys.pop("protocol", "json"), **keys)


@pytest.mark.parametrize("model", [CodecSettings, ReadOptions])
def test_settings_with_keys_turn_into_a_dict_and_back(model):
    keys = {"ax": "a", "ay": "b", "az": "c"}
    settings = model(protocol="json", keys=keys)
    assert dict(settings)["json_keys"] == keys
    assert model(**dict(settings)) == model(**settings.model_dump()) == settings


def test_the_config_speaks_of_keys_by_that_name(tmp_path):
    path = tmp_path / "starwatch.toml"
    for line, words in [("kes = 1", "did you mean keys"), ('keys = { t = "a" }', ": keys is only for")]:
        path.write_text(f'[[sources]]\ndriver = "udp"\nport = 0\n{line}\n')
        with pytest.raises(InputError, match=words):
            load_config(path)


def test_the_same_line_reads_a_file_of_such_messages(tmp_path):
    path = save(tmp_path, list(map(json.dumps, messages_of("axis_keys"))), "door.jsonl")
    options = {"protocol": "json", "rate_hz": 0.1}
    with pytest.raises(InputError) as refusal:
        read(path, options)
    keys = pasted(str(refusal.value))["keys"]
    for name in ("keys", "columns"):
        assert_allclose(read(path, options | {name: keys}).accel.mean(0) / G, UP, atol=0.025)


def test_a_type_names_the_vector_and_other_kinds_of_it_are_not_mixed_in():
    codec, messages = codec_for("json"), messages_of("typed_values")
    others = [
        {"type": f"android.sensor.{kind}", "timestamp": 1, "values": [0.1, 0.2, 0.3]}
        for kind in ("linear_acceleration", "gravity", "accelerometer_uncalibrated", "orientation")
    ]
    rows, ids = sent(codec, *others[:2], *messages[:30], *others, *messages[30:])
    assert (len(rows), ids, codec.advice) == (20, [], None)
    assert_allclose(rows[:, ACCEL] / G, np.tile(UP, (20, 1)), atol=0.01)
    assert_allclose(np.diff(rows[:, STAMP]), 20_000)
    assert_allclose(rows[1:, GYRO].mean(0), [0.012, -0.013, 0.006], atol=0.002)
    assert np.isfinite(rows[1:, MAG]).all()


def test_a_type_is_no_id():
    rows, ids = sent(codec_for("json"), {"sensor": "accel", "id": "lid", "x": X, "y": Y, "z": Z})
    assert (len(rows), ids) == (1, ["lid"])


def test_axes_on_topics_of_their_own_are_each_used_once_and_stay_in_their_round():
    rounds = [[(f"accel_{axis}", 5.6 + k / 100) for axis in "xyz"] for k in range(4)]
    pairs = [*rounds[0][1:], ("temperature", 21), *rounds[1], *rounds[2][1:], ("door", "ON"), *rounds[3]]
    assert_allclose(published(codec := codec_for("json"), *pairs)[:, ACCEL], [[5.61] * 3, [5.63] * 3])
    assert (codec.bad_frames, codec.advice) == (0, None)


def test_topics_of_unknown_names_are_refused_after_a_round_with_a_line_that_works():
    pairs = [("uptime", 7), ("tilt_x", X), ("tilt_y", Y), ("tilt_z", Z)] * 2
    codec = codec_for("json")
    assert not len(published(codec, *pairs))
    assert_allclose(published(codec_for("json", **pasted(codec.advice)), *pairs)[:, ACCEL], [UP * G] * 2)


def test_two_topics_of_one_quantity_are_never_mixed():
    pairs = [("mag_raw", [500, 0, 0]), ("mag", [20, 0, -40]), ("hip/acc", [X, Y, Z]), ("knee/acc", [0, 0, 1])]
    rows = published(codec_for("json"), *pairs * 3)
    assert_allclose(rows[-3:, 1:7], [[*UP * G, 20, 0, -40]] * 3)


def test_ros_messages_keep_their_time():
    pairs = [(one["topic"].removeprefix("imu/"), one["message"]) for one in messages_of("two_topics")]
    rows = published(codec_for("json"), *pairs)
    assert len(rows) == 20
    assert_allclose(np.diff(rows[1:, STAMP]), 20_000, atol=1)


@pytest.mark.parametrize("name", ["topic_per_axis", "two_topics"])
def test_without_one_unit_it_is_advised(name):
    sent(codec := codec_for("json"), *(one["message"] for one in messages_of(name)[1::2]))
    assert "one_unit = true" in (codec.refusal or codec.remark)
