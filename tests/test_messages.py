"""The schemas are current, and what the daemon really publishes fits them."""

import json
import tomllib

import pytest
from jsonschema import Draft202012Validator, ValidationError
from pydantic import BaseModel

from schemas.generate import FOLDER, schemas
from starwatch.estimation.states import ANGLE_ADVICE
from starwatch.messages import TOPICS
from starwatch.simulation import Dropout, Magnet, Move, Scenario, paper_rig, write_recording
from tests.conftest import ROOT
from tests.service.web import made_up
from tests.support.daemon import FAST, REFERENCE
from tests.support.mosquitto import broker, run_daemon  # noqa: F401
from tests.support.rule_tables import flag_table, rule_table

EVERYTHING = f"""
[[sources]]
driver = "replay"
path = "rig.sw12"
loop = true
[mqtt]
commands = true
means = true
home_assistant = true
[events]
[[angles]]
name = "hinge"
a = "1"
b = "4"
[record]
dir = "recordings"
[sensors.1]
{REFERENCE}
[sensors.absent]
[[links]]
a = "1"
b = "4"
q = {{ w = 1, x = 0, y = 0, z = 0 }}
[[rigid]]
sensors = ["2", "3"]
{FAST}"""


def validator(name):
    return Draft202012Validator(json.loads((FOLDER / f"{name}.schema.json").read_text()))


def unknown_keys(value):
    """The keys, at any depth, that the models do not describe."""
    if isinstance(value, BaseModel):
        return set(value.model_extra) | unknown_keys(vars(value))
    if isinstance(value, dict | list):
        return set().union(*map(unknown_keys, value.values() if isinstance(value, dict) else value))
    return set()


def test_the_files_are_current():
    stored = {path.name: json.loads(path.read_text()) for path in FOLDER.glob("*.json")}
    assert stored == schemas(), "run: python -m schemas.generate"
    for schema in stored.values():
        Draft202012Validator.check_schema(schema)


def test_real_messages_fit_and_hold_nothing_undescribed(broker, run_daemon, tmp_path):  # noqa: F811
    events = [Move("2", 0.7, 1.5, [0, 0, 0, 1]), Magnet("3", 0.7, 2), Dropout("4", 0.3, 2)]
    write_recording(Scenario(paper_rig()[:4], 3, events=events), tmp_path / "rig.sw12")
    heard = broker.subscribe("starwatch/#")
    daemon = run_daemon(EVERYTHING)
    heard.wait("starwatch/attitudes", lambda m: m["sensors"].get("4", {}).get("age_s") and m["seq"] > 30)
    heard.publish("starwatch/request/unzero", {"id": "a1", "sensors": ["1"]})
    heard.publish("starwatch/request/relearn", {"id": 2, "sensors": ["nobody"]})
    assert heard.wait("starwatch/response/unzero")["ok"]
    assert not heard.wait("starwatch/response/relearn")["ok"]
    assert daemon.stop() == 0
    heard.wait("starwatch/status", lambda message: message["state"] == "offline")

    validators = {kind: validator(model.__name__.lower()) for kind, model in TOPICS.items()}
    kinds = [item.topic.split("/")[1] for item in heard.received]
    for kind, item in zip(kinds, heard.received, strict=True):
        validators[kind].validate(item.message)
        assert unknown_keys(TOPICS[kind].model_validate_json(item.payload, strict=True)) == set(), item.topic
    assert any("why" in entry for entry in heard.messages("starwatch/sensors/4"))
    assert set(kinds) >= set(TOPICS) - {"backlog", "events"}


@pytest.mark.parametrize("change", [{"q": [1, 0, 0, 0]}, {"state": "asleep"}, {"accuracy_deg": {"tilt": 1}}])
def test_a_wrong_snapshot_does_not_fit(change):
    snapshot = made_up.snapshot({"1": made_up.LEVEL, "2": made_up.NOWHERE})
    validator("snapshot").validate(snapshot)
    snapshot["sensors"]["1"] |= change
    with pytest.raises(ValidationError):
        validator("snapshot").validate(snapshot)


def test_the_example_configs_fit_and_a_misspelt_key_does_not():
    examples = list((ROOT / "config").glob("*.toml"))
    assert examples
    for path in examples:
        validator("config").validate(tomllib.loads(path.read_text()))
    validator("config").validate(tomllib.loads(EVERYTHING.replace('["2", "3"]', "[2, 3]")))
    with pytest.raises(ValidationError, match="lenght_s"):
        validator("config").validate({"window": {"lenght_s": 1}})


def test_the_manuals_tables_of_flags_and_rules_are_those_of_the_registry():
    for page, table in (("messages", flag_table()), ("states", rule_table())):
        manual = (ROOT / f"docs/{page}.md").read_text() + "\n"
        assert f"\n{table}\n\n" in manual, "paste it from: python -m tests.support.rule_tables"


def test_the_manuals_example_fits():
    manual = (ROOT / "docs/messages.md").read_text()
    validator("snapshot").validate(json.loads(manual.split("```json")[1].split("```")[0]))


def test_the_manual_lists_every_flag_of_an_angle_and_its_example_fits():
    manual = (ROOT / "docs/angles-and-events.md").read_text()
    assert [flag for flag in ANGLE_ADVICE if f"| `{flag}` |" not in manual] == []
    example = json.loads(manual.split("```json")[1].split("```")[0])
    validator("snapshot").validate(made_up.snapshot({}) | example)
