"""``replay --explain``, and the reasons in replay's other outputs."""

import json
import re
from itertools import groupby

import pytest
from mcap.reader import make_reader
from typer.testing import CliRunner

from starwatch.cli.main import app
from starwatch.simulation import Dropout, Magnet, Scenario, paper_rig, write_recording
from starwatch_drivers.errors import InputError


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("explain") / "rig.csv"
    events = [Magnet("2", 2, 4, (0, 0, -20)), Dropout("1", 2, 4)]
    write_recording(Scenario(paper_rig()[:2], 7, rate_hz=50, events=events), path)
    return path


def replay(*arguments):
    return CliRunner().invoke(app, ["replay", *map(str, arguments)], catch_exceptions=False).stdout


def test_there_is_a_line_for_each_change_and_it_names_every_rule(recording, tmp_path):
    text = replay(recording, "--explain", "-o", tmp_path / "out.jsonl")
    assert text == replay(recording, "--explain")
    messages = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    for unit in "12":

        def standing(message, unit=unit):
            entry = message["sensors"][unit]
            return [entry["state"], *entry["flags"], *(reason["rule"] for reason in entry.get("why", ()))]

        changes = [(next(group)["t"], names) for names, group in groupby(messages, standing)]
        lines = [line for line in text.splitlines() if f"unit {unit} " in line]
        assert len(lines) >= 4
        for line, (t, names) in zip(lines, changes, strict=True):
            assert float(line.split()[0]) == pytest.approx(t)
            assert set(names) <= set(re.findall(r"\w+", line))
    assert re.search(
        r"unit 1  offline +silent: no valid sample has come for 1[.\d]* s; the limit is 1 s", text
    )
    assert "Remove the magnet" in text.partition("What to do:")[2]


def test_it_does_not_mix_with_data_on_standard_output(recording):
    with pytest.raises(InputError, match="Name a file for the csv"):
        replay(recording, "--explain", "--format", "csv")


def test_the_table_gives_the_reasons_of_now_and_of_earlier(recording):
    assert re.search(r"disturbed \(unit 2\): its field is \d+% stronger", replay(recording, "--end", 3.2))
    table = replay(recording)
    assert re.search(r"Earlier, field_changed \(unit 2\)\. At [\d.]+ s: its field is \d+% stronger", table)
    assert "Earlier, offline (unit 1)" in table


def test_an_mcap_export_keeps_the_reasons(recording, tmp_path):
    replay(recording, "-o", tmp_path / "out.mcap")
    with (tmp_path / "out.mcap").open("rb") as file:
        assert any(b'"rule":"silent"' in message.data for *_, message in make_reader(file).iter_messages())
