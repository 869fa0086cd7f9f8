"""Commands, sent to a real daemon through Mosquitto."""

from scipy.spatial.transform import Rotation

from tests.support.daemon import FAST, all_still, error_deg, poses, resting
from tests.support.programs import wait_for

TEXT = 'state_dir = "state"\n' + FAST + "[mqtt]\ncommands = true\nhealth_interval_s = 0.2\n"
TRUTH = poses("12")
MALFORMED = [
    b"",
    b"\xff\xfe",
    b"zero",
    b"[]",
    b"[" * 5000,
    b'{"id": [1]}',
    b'{"sensor": "1"}',
    b'{"sensors": "12"}',
    b'{"sensors": []}',
    b'{"sensors": [null]}',
    b'{"sensors": ["nobody"]}',
    b'{"sensors": ["1"], "pad": "%b"}' % (b"x" * 65536),
    b"x" * 3_000_000,
]


def ask(heard, name, request):
    heard.publish(f"starwatch/request/{name}", request)
    return heard.wait(f"starwatch/response/{name}", lambda response: response["id"] == request["id"])


def errors_deg(heard, expected):
    snapshot = heard.wait_next("starwatch/attitudes", all_still(*expected))
    return max(error_deg(snapshot["sensors"][name], rotation) for name, rotation in expected.items())


def test_zero_survives_a_reload_and_kill_9_and_unzero_undoes_it(broker, run_daemon, tmp_path):
    text = TEXT + resting(tmp_path / "rig.csv", TRUTH)
    heard = broker.subscribe()
    daemon = run_daemon(text)
    assert errors_deg(heard, TRUTH) < 0.001
    response = ask(heard, "zero", {"id": "a", "sensors": [1]})
    assert response == {"id": "a", "ok": True, "sensors": ["1"], "saved": True}
    daemon.config.write_text(text.replace("length_s = 1", "length_s = 2"))
    daemon.reload()
    heard.wait("starwatch/info", lambda info: info["window"]["length_s"] == 2)
    assert errors_deg(heard, TRUTH | {"1": Rotation.identity()}) < 0.001
    daemon.kill()
    heard.wait("starwatch/status", lambda status: status["state"] == "offline")

    run_daemon(text)
    assert errors_deg(heard, TRUTH | {"1": Rotation.identity()}) < 0.001
    assert ask(heard, "unzero", {"id": 2})["ok"]
    assert errors_deg(heard, TRUTH) < 0.001
    assert ask(heard, "relearn", {"id": 3})["ok"]
    assert "no such command" in ask(heard, "reboot", {"id": 4})["error"]


def test_retained_malformed_and_flooding_requests_change_nothing(broker, run_daemon, tmp_path):
    heard = broker.subscribe("starwatch/attitudes", "starwatch/health", "starwatch/response/#")
    heard.publish("starwatch/request/zero", {"id": "before"}, retain=True)
    daemon = run_daemon(TEXT + resting(tmp_path / "rig.csv", TRUTH))
    heard.wait("starwatch/attitudes", all_still(*TRUTH))
    heard.publish("starwatch/request/zero", {"id": "during"}, retain=True)
    heard.publish("starwatch/request/zero", b"", retain=True)
    for payload in MALFORMED:
        heard.publish("starwatch/request/zero", payload)
    heard.wait("starwatch/health", lambda health: health["mqtt"]["refused"] == 3 + len(MALFORMED))
    wait_for(lambda: len(heard.messages("starwatch/response/zero")) >= len(MALFORMED))
    responses = heard.messages("starwatch/response/zero")
    assert [bool(response["error"]) for response in responses] == [True] * len(MALFORMED)

    for number in range(1000):
        heard.publish("starwatch/request/relearn", {"id": number}, qos=0)
    assert ask(heard, "unzero", {"id": "behind the flood"})["ok"]
    assert heard.wait("starwatch/response/relearn", lambda response: response["id"] == 999)["ok"]
    commands = heard.wait(
        "starwatch/health",
        lambda health: health["commands"]["obeyed"] + health["commands"]["refused"] == 1004 + len(MALFORMED),
    )["commands"]
    assert commands["refused"] > commands["obeyed"] > 0
    assert errors_deg(heard, TRUTH) < 0.001
    assert len(daemon.log.splitlines()) < 20
