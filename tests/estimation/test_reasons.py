import pytest

from starwatch.estimation.reasons import sentence
from starwatch.estimation.states import RULES


@pytest.mark.parametrize(
    ("rule", "value", "limit", "words"),
    [
        (
            "field_strength_changed",
            0.13,
            0.015,
            "its field is 13% stronger than earlier in this rest; the limit is 1.5%",
        ),
        (
            "field_dip_changed",
            -2.63,
            1.7,
            "its field is 2.6° flatter than earlier in this rest; the limit is 1.7°",
        ),
        ("turning", 402.4, 10, "its gyroscope reads 402°/s; the limit is 10°/s"),
        ("turning", 10.04, 10, "its gyroscope reads 10.04°/s; the limit is 10°/s"),
        ("turning", 1e300, None, "its gyroscope reads 1e+300°/s"),
        ("rest_too_short", 0.1, 0.5, "it has rested for 0.1 s of the 0.5 s that it needs"),
        ("silent", 259_200, 1, "no valid sample has come for 3 days; the limit is 1 s"),
        ("silent", None, None, "silent"),
        ("heading_held", 1, 2, "its heading is the last good one"),
        ("a_later_rule\n" + "x" * 999, 1, 2, "a later rule\\n" + "x" * 47),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_reason_in_words(rule, value, limit, words):
    assert sentence({"rule": rule, "value": value, "limit": limit}) == words


def test_every_rule_has_a_cure_and_gives_its_value_if_it_has_one():
    assert [name for name, rule in RULES.items() if not rule.cure] == []
    assert [name for name, rule in RULES.items() if bool(rule.unit) != ("{value" in rule.words)] == []
