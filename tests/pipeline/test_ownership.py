"""The pipeline shares no memory with its caller: neither what it is given, nor what it hands out."""

import copy
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest

from starwatch import Batch, EstimatorConfig, Pipeline, align, solve_attitudes, svdq
from tests.support.motion import Hand, Imu
from tests.support.rig import FIELD, GRAVITY

IDENTITY = {"w": 1, "x": 0, "y": 0, "z": 0}
LINKED = {
    "sensors": {"1": {"reference": IDENTITY}, "2": {"mag_axes": "x,y,z"}},
    "rigid": [{"sensors": ["1", "2"]}],
    "links": [{"a": "1", "b": "3", "q": IDENTITY}],
    "angles": [{"name": "knee", "a": "1", "b": "3"}],
    "events": {"turn_deg": 1},
}
HAND = Hand(((1.5, 3.5),), vigour=0.5)
TICKS = range(1, 61)


@pytest.fixture(scope="module")
def batches():
    """For each tick. A unit is alone at first, another joins late, and a third with no gyroscope leaves."""
    first, late, leaving = (Imu(HAND, 50).read(name, 6) for name in "123")
    leaving = replace(leaving.take((leaving.t > 0.5) & (leaving.t < 2.5)), gyro=None)
    whole = Batch.join([first, late.take(late.t > 0.85), leaving])
    # Each batch reaches beyond its tick, so that some of it has to wait.
    return [whole.take(np.ceil(whole.t * 10 - 0.5) == tick) for tick in TICKS]


def containers_in(value):
    """Every array, list and dict, the innermost first."""
    if is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in fields(value))
    if isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from containers_in(part)
    if isinstance(value, np.ndarray | list | dict):
        yield value


def overwrite(value):
    for container in list(containers_in(value)):
        if isinstance(container, np.ndarray):
            container[...] = 7
        else:
            container.clear()


def protected(value):
    for container in containers_in(value):
        if isinstance(container, np.ndarray):
            container.flags.writeable = False
    return value


def contents(value):
    return [repr(each.tolist() if isinstance(each, np.ndarray) else each) for each in containers_in(value)]


def run(batches, config, *, given=lambda _: None, received=lambda _: None, prepare=lambda value: value):
    """A gateway and its hub. Returns what they handed out, and what that held at the time."""
    gateway, hub = (Pipeline(EstimatorConfig.model_validate(config)) for _ in range(2))
    handed_out, held = [], []
    for tick, original in zip(TICKS, batches, strict=True):
        gateway.feed(batch := prepare(copy.deepcopy(original)))
        given(batch)
        snapshot = gateway.tick(tick / 10)
        hub.feed_means(means := prepare(copy.deepcopy(gateway.means())), tick / 10)
        given(means)
        outputs = snapshot, gateway.means(), gateway.placement(), gateway.export_state(), hub.tick(tick / 10)
        handed_out.append(outputs)
        held.append(contents(outputs))
        received(outputs)
        if tick == 12:
            gateway.zero(["2"])
        elif tick == 50:
            gateway.restore_state(state := gateway.export_state())
            given(state)
            gateway.relearn(["1"])
    return handed_out, held


@pytest.fixture(scope="module", params=[{}, LINKED], ids=["plain", "linked"])
def undisturbed(request, batches):
    """With input that cannot be written to."""
    return request.param, *run(batches, request.param, prepare=protected)


def test_what_was_handed_out_never_changes(undisturbed):
    _, handed_out, held = undisturbed
    assert {entry["state"] for entry in handed_out[-1][0].to_message()["sensors"].values()} == {
        "still",
        "offline",
    }
    assert list(map(contents, handed_out)) == held


@pytest.mark.parametrize("what", ["given", "received"])
def test_the_caller_may_overwrite_it(batches, undisturbed, what):
    config, _, held = undisturbed
    for tick, now, expected in zip(TICKS, run(batches, config, **{what: overwrite})[1], held, strict=True):
        assert now == expected, f"at tick {tick}"


def test_aligning_writes_to_no_batch_and_changes_no_earlier_result():
    batch = protected(Imu(HAND, 20).read("1", 35))
    parts, held = zip(*((part, contents(part)) for part in align([batch], Pipeline())), strict=True)
    assert len(parts) > 1
    assert tuple(map(contents, parts)) == held


def test_the_solvers_write_to_no_argument():
    vectors, identity = protected((np.array([[GRAVITY, FIELD]] * 2, float), np.array([1.0, 0, 0, 0])))
    assert np.allclose(solve_attitudes(vectors[:, 0], vectors[:, 1], references={0: identity}), identity)
    assert np.allclose(np.abs(svdq(*vectors, protected(np.ones(2)))), identity)
