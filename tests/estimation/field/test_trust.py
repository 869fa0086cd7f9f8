import re
from pathlib import Path

from starwatch.estimation.field.trust import TRANSITIONS, Event


def test_the_manual_draws_the_table_of_transitions():
    manual = (Path(__file__).parents[3] / "docs" / "architecture.md").read_text()
    drawn = set(re.findall(r"(\w+) --> (\w+): (\w+)", manual))
    assert drawn == {
        (before.name, after.name, event.name)
        for (before, event), after in TRANSITIONS.items()
        if event is not Event.RELEARNED
    }
