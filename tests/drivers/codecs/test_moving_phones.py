"""Phones that never rest, sent as JSON and as printed lines with no unit stated."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from starwatch_drivers.codecs import make_codec
from starwatch_drivers.codecs.settings import CodecSettings
from starwatch_drivers.scan.detection import identify
from tests.support.tables import G, read, save
from tests.support.wire import codec_for


@pytest.mark.parametrize(
    ("trial", "per_rad_s", "per_m_s2", "has_field"),
    [
        ("g_nexus5_texting", 1, 1 / G, False),
        ("t_iphone5_phoning", np.degrees(1), -1, False),
        ("g_iphone4s_swinging", 1, -1 / G, True),
        ("t_nexus5_frontpocket", np.degrees(1), 1, True),
    ],
)
def test_the_units_are_found_though_they_go_against_custom(
    trial, per_rad_s, per_m_s2, has_field, data, tmp_path
):
    whole = np.load(data / f"motion/phones/{trial}.npz")
    rows = np.searchsorted(whole["t"], whole["t"][0] + np.arange(5, 15, 0.02))
    accel, gyro = whole["accel"][rows] * np.sign(per_m_s2), whole["gyro"][rows]
    values = np.hstack([accel * abs(per_m_s2), gyro * per_rad_s, whole["mag"][rows]]).round(4)
    names = [kind + axis for kind in "agm"[: 2 + has_field] for axis in "xyz"]
    samples = [dict(zip(names, row, strict=False)) for row in values.tolist()]
    text = "".join(" ".join(f"{name}:{value:.4f}" for name, value in one.items()) + "\n" for one in samples)
    objects = "".join(json.dumps(one | {"t": k / 50}) + "\n" for k, one in enumerate(samples))

    as_json = codec_for("json").feed(objects.encode())
    as_scanned = make_codec(CodecSettings(**identify(text.encode(), len(text) / 10).keys)).feed(text.encode())
    as_saved = read(save(tmp_path, text), {"rate_hz": 50})
    for found in (as_json, as_scanned, as_saved):
        assert_allclose(found.accel[-50:], accel[-50:], atol=0.01)
        assert_allclose(found.gyro[-50:], gyro[-50:], atol=0.01)
