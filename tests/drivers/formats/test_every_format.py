"""What every reader has to do. A new format adds its example to ``tests/support/examples.py``."""

import contextlib
import gzip
import shutil

import numpy as np
import pytest

from starwatch_drivers.errors import InputError
from starwatch_drivers.formats import registry
from starwatch_drivers.recordings import open_recording
from starwatch_drivers.samples import Batch
from tests.support.examples import EXAMPLES
from tests.support.tables import read
from tests.support.workbooks import archive


@pytest.fixture(scope="module", params=EXAMPLES, ids=lambda example: example.write.__name__)
def example(request):
    return request.param


@pytest.fixture(scope="module")
def original(example, tmp_path_factory):
    return example.write(tmp_path_factory.mktemp("example"))


@pytest.fixture(scope="module")
def whole(original):
    return read(original)


@pytest.fixture
def path(original, tmp_path):
    """A copy, which a test may change."""
    return shutil.copytree(original.parent, tmp_path / "copy") / original.name


def assert_same(batch, other):
    for name in ("t", "sensor", "accel", "mag", "gyro"):
        np.testing.assert_array_equal(getattr(batch, name), getattr(other, name))


def test_every_format_has_an_example():
    registered = {
        type(each).__name__ for each in (*registry.FORMATS, *registry.TABLE_FORMATS, *registry.CONTAINERS)
    }
    assert {example.format for example in EXAMPLES} == registered - {"Unread"}


def test_the_values_come_in_a_batchs_units(example, path, caplog):
    example.check(read(path))
    assert not [message for message in caplog.messages if "no magnetometer" not in message]


def test_what_is_known_beforehand_agrees_with_the_samples(example, path):
    recording = open_recording(path)
    batch = Batch.join(list(recording.batches()))
    assert (np.diff(batch.t) >= 0).all()
    assert (recording.start_s, recording.end_s) == pytest.approx((batch.t[0], batch.t[-1]), abs=1e-6)
    assert batch.ids == recording.ids
    assert example.described in str(recording.describe())
    assert_same(batch, Batch.join(list(recording.batches())))


def test_it_is_found_in_a_folder(path, whole):
    assert_same(read(path.parent), whole)


def test_it_is_found_in_an_archive(path, whole, tmp_path):
    assert_same(read(archive(tmp_path / "all.zip", {path.name: path.read_bytes()})), whole)


def test_it_may_be_gzipped(path, whole):
    packed = path.with_name(path.name + ".gz")
    packed.write_bytes(gzip.compress(path.read_bytes()))
    assert_same(read(packed), whole)


def test_progress_can_stop_the_reading(path):
    def stop(path, samples):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        open_recording(path, progress=stop)


@pytest.mark.parametrize("share", [0, 0.003, 0.5, 0.97])
def test_a_cut_file_gives_true_samples_or_is_named(path, whole, share):
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    try:
        cut = read(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert np.isin(cut.accel[np.isfinite(cut.accel)], whole.accel).all()


@pytest.mark.parametrize("seed", range(2))
def test_damage_raises_nothing_but_an_input_error(path, seed):
    content, rng = bytearray(path.read_bytes()), np.random.default_rng(seed)
    for at in rng.integers(len(content), size=5):
        content[at] = rng.integers(256)
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        assert np.isfinite(read(path).t).all()
