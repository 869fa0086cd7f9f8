"""What is inferred from a broker's hang-ups."""

from starwatch.mqtt.topics import Topics
from starwatch.service.publish.ceilings import FIRST_RETEST_S, Ceilings
from starwatch.service.publish.outgoing import Outgoing

TOPIC = "starwatch/attitudes"
LARGE = Outgoing(TOPIC, b"x" * 3000)


def hang_up(ceilings, now=0.0):
    return ceilings.hung_up("Unspecified error", LARGE, was_trial=ceilings.is_trial(LARGE), now=now)


def learned():
    ceilings = Ceilings(Topics().kind_of)
    for _ in range(3):
        assert ceilings.over(TOPIC, 0.0) is None
        hang_up(ceilings)
    return ceilings


def test_only_repeated_hang_ups_on_a_lone_message_set_a_ceiling_and_only_on_its_kind():
    ceilings = learned()
    assert 2900 < ceilings.over(TOPIC, 0.0).max_bytes < 3000
    assert ceilings.over("starwatch/health", 0.0) is None


def test_a_network_that_keeps_failing_is_not_blamed_on_a_size_that_got_through():
    ceilings = Ceilings(Topics().kind_of)
    for _ in range(10):
        ceilings.accepted(LARGE)
        assert hang_up(ceilings) is None
    assert ceilings.over(TOPIC, 0.0) is None


def test_a_ceiling_is_tested_ever_more_seldom_and_goes_once_it_is_disproved():
    ceilings = learned()
    assert ceilings.over(TOPIC, FIRST_RETEST_S) is None
    hang_up(ceilings, FIRST_RETEST_S)
    assert ceilings.over(TOPIC, 2.9 * FIRST_RETEST_S)
    ceilings.accepted(LARGE)
    assert ceilings.over(TOPIC, 0.0) is None
