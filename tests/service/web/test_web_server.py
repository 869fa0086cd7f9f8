import json
import math
import re
import socket

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from starwatch.config.http import HttpSettings
from starwatch.estimation.turns.watch import Turn
from starwatch.pipeline.snapshot import encode
from starwatch.service.web import WebServer
from starwatch.service.web.access import Access
from starwatch.service.web.verdict import verdict
from starwatch.service.web.web_server import BrowserLimits
from starwatch_drivers.errors import InputError
from tests.service.web import made_up
from tests.service.web.made_up import LEVEL, MARKUP_IDS, NOWHERE


@pytest.fixture
async def server():
    async with WebServer(HttpSettings(port=0, allowed_hosts=("Gateway.lab",))) as running:
        yield running


@pytest.fixture
async def client(server):
    async with aiohttp.ClientSession(server.url) as session:
        yield session


def show(server, poses, **details):
    message = made_up.snapshot(poses, **details)
    server.show_snapshot(encode(message), message)
    return message


async def next_frame(live, request="[]"):
    await live.send_str(request)
    return json.loads(await live.receive_bytes())


async def test_the_newest_snapshot_is_served_once_there_is_one(server, client):
    assert (await client.get("/snapshot")).status == 503
    show(server, {"1": LEVEL}, seq=1)
    newest = show(server, {"1": LEVEL}, seq=2)
    assert await (await client.get("/snapshot")).json() == newest


async def test_a_new_unit_inherits_no_past_and_no_events_from_a_forgotten_one(server, client):
    show(server, {"a": LEVEL, "b": LEVEL}, events=(Turn("a", 25.0, 24.0, 7.0), Turn("b", 3.0, 3.0, None)))
    server.forget(["a", "never heard"])
    async with client.ws_connect("/live") as live:
        frame = await next_frame(live, '["a", "b"]')
    assert [unit and unit["state"] for unit in frame["past"]["moments"][0]["units"]] == [None, "still"]
    assert [event["sensor"] for event in frame["events"]["newest"]] == ["b"]


async def test_healthz_follows_the_solver_and_lists_faults(server, client):
    async def ask():
        response = await client.get("/healthz")
        return response.status, await response.json()

    assert await ask() == (503, {"status": "starting", "faults": []})
    show(server, {"1": LEVEL})
    server.show_health(made_up.health(["1"]))
    assert await ask() == (200, {"status": "ok", "faults": []})
    health = made_up.health(["1"], fault="unplugged", connected=False)
    server.show_health(health | {"config": {"reloads": 1, "fault": "line 3"}})
    faults = ["source receiver: unplugged", "config: line 3", "broker: not connected"]
    assert await ask() == (200, {"status": "degraded", "faults": faults})


def test_a_solver_is_stalled_by_the_measure_of_its_own_rate():
    health = made_up.health([])
    assert verdict(6, health)["status"] == "stalled"
    health["solver"]["rate_hz"] = 0.1
    assert [verdict(age_s, health)["status"] for age_s in (29, 31)] == ["ok", "stalled"]


async def test_metrics_parse_and_keep_odd_ids_as_they_are(server, client):
    ids = [*MARKUP_IDS, 'x"} 1\nevil{a="']
    show(
        server,
        dict.fromkeys(ids, LEVEL) | {"new": NOWHERE},
        states={"new": "offline"},
        flags={"new": "no_data"},
    )
    server.show_health(made_up.health(ids, fault="unplugged"))
    families = text_string_to_metric_families(await (await client.get("/metrics")).text())
    values = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}

    assert all(name.startswith("starwatch_") for name, *_ in values)
    for name in ids:
        assert values["starwatch_sensor_heading_bound_radians", name] == pytest.approx(math.radians(2.1))
        assert values["starwatch_sensor_lost_samples_total", name] == 3
        assert values["starwatch_sensor_battery_ratio", name] == pytest.approx(0.87)
    assert ("starwatch_sensor_heading_bound_radians", "new") not in values
    assert values["starwatch_sensor_flag", "no_data", "new"] == 1
    assert values["starwatch_sensors", "still"] == len(ids)
    assert values["starwatch_source_up", "receiver"] == 0
    assert values["starwatch_faults",] == 1


async def test_metrics_hold_the_angles_and_count_turns_between_scrapes(server, client):
    server.show_info({"turn_deg": 1.0})
    turned = made_up.with_angles_and_turns()
    for snapshot in (turned, turned, {key: value for key, value in turned.items() if key != "events"}):
        server.show_snapshot(encode(snapshot), snapshot)
    families = text_string_to_metric_families(await (await client.get("/metrics")).text())
    values = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert values["starwatch_angle_radians", MARKUP_IDS[0]] == pytest.approx(math.radians(25))
    assert values["starwatch_angle_bound_radians", MARKUP_IDS[0]] == pytest.approx(math.radians(1.9))
    assert ("starwatch_angle_radians", "__proto__") not in values
    assert values["starwatch_angle_flag", "__proto__", "unit_unknown"] == 1
    assert [values["starwatch_sensor_turns_total", name] for name in MARKUP_IDS] == [2, 2, 0, 0]


async def test_the_page_and_all_that_it_loads_come_from_the_daemon(client):
    waiting, seen = ["/"], set()
    while waiting:
        seen.add(path := waiting.pop())
        response = await client.get(path)
        text = await response.text()
        assert response.status == 200, path
        assert "default-src 'none'" in response.headers["Content-Security-Policy"]
        assert set(re.findall(r"https?://[^\"]+", text)) <= {"http://www.w3.org/2000/svg"}
        waiting += {f"/page/{name}" for name in re.findall(r'"(?:page|\.)/([\w.]+)"', text)} - seen
    assert {"/page/body.js", "/page/advice.js", "/page/theme.css"} <= seen
    assert (await client.get("/page/server.py")).status == 404


@pytest.mark.parametrize("path", ["/", "/snapshot", "/metrics", "/healthz", "/live"])
async def test_it_is_read_only_and_refuses_foreign_names(client, path):
    assert (await client.post(path)).status == 405
    for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example:80", "[::1"):
        response = await client.get(path, headers={"Host": host})
        assert response.status == 403
        assert "allowed_hosts" in await response.text()


@pytest.mark.parametrize("host", ["localhost:9", "LOCALHOST", "127.0.0.1", "[::1]:8080", "gateway.lab:443"])
async def test_loopback_names_and_listed_ones_are_admitted(client, host):
    assert (await client.get("/", headers={"Host": host})).status == 200


def test_beyond_loopback_any_name_will_do_but_no_foreign_origin():
    access = Access([], loopback_only=False)
    assert access.admits_host("pi.local:8080")
    assert access.admits_origin("http://pi.local:8080", "pi.local:8080")
    assert not access.admits_origin("http://other.example", "pi.local:8080")


async def test_another_site_may_not_open_the_feed(client):
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        await client.ws_connect("/live", origin="http://other.example")


async def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        with pytest.raises(InputError, match=rf"127.0.0.1:{port}: the port is already in use.*http\.port"):
            await WebServer(HttpSettings(port=port)).__aenter__()


async def test_a_browser_that_falls_behind_gets_only_the_newest(server, client):
    server.show_info({"version": "1"})
    show(server, {"1": LEVEL})
    async with client.ws_connect("/live") as live:
        assert set(await next_frame(live)) == {"info", "snapshot"}
        for seq in range(500):
            newest = show(server, {"1": LEVEL}, seq=seq)
        assert await next_frame(live, "not json") == {"snapshot": newest}


async def test_a_browser_is_given_the_past_that_it_asks_for(server, client):
    longest = "\x01" * 256
    show(server, {"1": LEVEL, longest: NOWHERE})
    async with client.ws_connect("/live") as live:
        past = (await next_frame(live, json.dumps([longest, "\x02" * 256])))["past"]
    assert past["moments"][0]["units"] == [
        {"state": "still", "q": None, "field": {"strength": 47.5, "dip_deg": 61}},
        None,
    ]


async def test_browsers_beyond_the_limit_are_refused():
    async with (
        WebServer(HttpSettings(port=0), BrowserLimits(most=1, timeout_s=600)) as server,
        aiohttp.ClientSession(server.url) as client,
        client.ws_connect("/live"),
    ):
        with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
            await client.ws_connect("/live")


async def test_a_stalled_browser_is_let_go_and_frees_its_place():
    async with (
        WebServer(HttpSettings(port=0), BrowserLimits(most=1, timeout_s=0.05)) as server,
        aiohttp.ClientSession(server.url) as client,
    ):
        for _ in range(2):
            async with client.ws_connect("/live") as stalled:
                assert (await stalled.receive()).type in (aiohttp.WSMsgType.CLOSED, aiohttp.WSMsgType.ERROR)
