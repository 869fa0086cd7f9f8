"""Means that gateways of earlier releases sent, for the simulated rig's first three units at rest."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starwatch import Pipeline
from starwatch.estimation.means import Means
from starwatch.simulation import paper_rig
from tests.support.daemon import error_deg
from tests.support.rig import POSE, Run, Unit, turn
from tests.support.stored import STORED


@pytest.fixture(params=["0.1.0", "0.2.0"])
def stored(request):
    return json.loads((STORED / f"means-{request.param}.json").read_text())


@pytest.fixture(scope="module")
def sent():
    """By this release. Unit 1 turns, and unit 3 has too slow a gyroscope, which has a key of its own."""
    slow = Unit(gyro=True, sends=lambda t: np.arange(len(t)) % 5 == 0)
    units = [Unit(lambda t: turn("z", 30 * t) * POSE, gyro=True), Unit(gyro=True), slow]
    return Run(units, 2, rate=50).pipeline.means().to_message()


def on_a_hub(message):
    hub = Pipeline()
    hub.feed_means(Means.from_message(json.loads(json.dumps(message))), 1.0)
    return hub.tick(1.0).to_message()["sensors"]


def test_a_hub_solves_the_units_of_an_old_gateway(stored):
    sensors = on_a_hub(stored)
    for unit in paper_rig()[:3]:
        assert sensors[unit.id]["state"] == "still"
        assert error_deg(sensors[unit.id], Rotation.from_quat(unit.q, scalar_first=True)) < 0.2


def test_an_old_hub_finds_each_list_that_it_knows_in_the_same_shape(stored, sent):
    lists = {key: np.shape(value) for key, value in stored.items() if isinstance(value, list)}
    assert {key: np.shape(sent.get(key)) for key in lists} == lists


def test_a_hub_shows_a_gateways_reasons_but_never_its_text(sent):
    strange = {"rule": "<b>", "value": 1, "limit": 2}
    why = on_a_hub(sent | {"why": [[strange, *each] for each in sent["why"]]})["1"]["why"]
    assert why[0]["rule"] == "turning"
    assert why[0]["value"] == pytest.approx(30, abs=2)
    assert "<b>" not in json.dumps(why)
