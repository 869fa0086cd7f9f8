import json
import os
from dataclasses import replace

import numpy as np
import pytest

from starwatch.config.calibration_file import load_calibrations, read_parts, write_parts
from starwatch.estimation.calibration.unit_calibration import MOUNTING_RAD
from starwatch.estimation.correction import Corrections, axis_matrix
from starwatch_drivers.errors import InputError
from starwatch_drivers.samples import Batch
from tests.support.stored import STORED

SAMPLE = STORED / "calibration-1.json"


def corrected(axes):
    raw = Batch(
        ("wrist",), np.zeros(1, np.intp), np.zeros(1), np.array([[1.1, 2, 3]]), np.array([[20.0, 0, 5]])
    )
    batch = Corrections({"wrist": axes}, load_calibrations(SAMPLE, {"wrist": axes})).apply(raw)
    return np.array([batch.accel[0], batch.mag[0]])


def test_version_one_is_read():
    assert corrected(("x,y,z", "x,y,z")) == pytest.approx(np.array([[1.02, 2, 3], [4, 11, -5]]))
    units = load_calibrations(SAMPLE)
    assert units["wrist"].mag.residual == pytest.approx(0.005)
    assert units["7"].accel is None
    assert units["7"].mag.residual == pytest.approx(np.hypot(0.004, MOUNTING_RAD))


def test_it_survives_a_change_of_the_axis_maps():
    plain = corrected(("x,y,z", "x,y,z"))
    assert corrected(("x,y,z", "y,x,-z")) == pytest.approx(plain)
    assert corrected(("z,x,y", "-x,y,z")) == pytest.approx(plain @ axis_matrix("z,x,y").T)


def test_like_units_are_brought_to_one_scale(tmp_path):
    plain = read_parts(SAMPLE)["7"]
    strengths = {"a": 46.0, "b": 48.0, "c": 51.0, "d": 52.0, "gauss": 0.48}
    write_parts(tmp_path / "c.json", {name: replace(plain, strength=s) for name, s in strengths.items()})
    read = [
        unit.mag.matrix[0, 0] * strengths[name]
        for name, unit in load_calibrations(tmp_path / "c.json").items()
    ]
    assert read == pytest.approx([48, 48, 48, 48, 0.48])


def test_it_is_written_as_it_was_read(tmp_path):
    write_parts(tmp_path / "c.json", read_parts(SAMPLE))
    assert (tmp_path / "c.json").read_text() == SAMPLE.read_text()


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "c.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_parts(path, read_parts(SAMPLE))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_link_and_the_permissions_are_kept(tmp_path):
    (real := tmp_path / "real.json").touch(0o600)
    (link := tmp_path / "link.json").symlink_to(real)
    write_parts(link, read_parts(SAMPLE))
    assert link.is_symlink()
    assert (real.stat().st_mode & 0o777, list(read_parts(real))) == (0o600, ["wrist", "7"])


@pytest.mark.parametrize(
    ("part", "key", "value", "message"),
    [
        ("mag", "matrix", [[1, 0, 0], [0, 1, 0], [1, 1, 0]], "mag.matrix: the matrix is singular"),
        ("accel", "matrix", [[0] * 3] * 3, "accel.matrix: the matrix is singular"),
        ("alignment", "matrix", [[2, 0, 0], [0, 1, 0], [0, 0, 1]], "must only turn or mirror"),
        ("mag", "offset", [0, float("nan"), 0], "sensors.wrist.mag.offset.1"),
        ("mag", "matrix", [[float("inf")] * 3] * 3, "sensors.wrist.mag.matrix.0.0"),
        ("mag", "offset", [1, 2], "sensors.wrist.mag.offset"),
        ("mag", "ofset", [1, 2, 3], "sensors.wrist.mag.ofset"),
        ("mag", "residual", -1, "sensors.wrist.mag.residual"),
    ],
)
def test_a_bad_value_is_rejected_by_its_key(tmp_path, part, key, value, message):
    document = json.loads(SAMPLE.read_text())
    document["sensors"]["wrist"][part][key] = value
    (path := tmp_path / "c.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        load_calibrations(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"version": 2, "sensors": {}}', "Upgrade"),
        ('{"a": {"offset": [0, 0, 0]}}', "not a saved calibration"),
        ('{"version": 1,\n"sensors": {', "line 2"),
        ('{"version": 1, "sensors": {"a": {}, "a": {}}}', "'a' is given twice"),
        ("[" * 100_000, "not valid JSON"),
        (None, "no such calibration file"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_rejected(tmp_path, content, message):
    if content is not None:
        (tmp_path / "c.json").write_text(content)
    with pytest.raises(InputError, match=message):
        load_calibrations(tmp_path / "c.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_editors_encoding_is_read(tmp_path, encoding):
    (path := tmp_path / "c.json").write_bytes(SAMPLE.read_text().replace("wrist", "épaule").encode(encoding))
    assert list(load_calibrations(path)) == ["épaule", "7"]
