import asyncio
import re
import subprocess
from contextlib import contextmanager

import pytest

from starwatch.config import load_config
from starwatch.simulation import Scenario, paper_rig
from starwatch.simulation.devices import send_scenario, serve_serial
from starwatch_drivers.errors import InputError
from starwatch_drivers.live.group import SourceGroup
from starwatch_drivers.transports.network_settings import UdpSettings
from tests.support.programs import STARWATCH, starwatch
from tests.support.units import Reader
from tests.support.wire import PROTOCOLS


@contextmanager
def simulating(folder, *options):
    """The sources that it printed."""
    command = [*STARWATCH, "simulate", "--serial", "--folder", folder / "ports", *map(str, options)]
    with (config := folder / "config.toml").open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.PIPE, text=True)
    with process:
        try:
            assert re.match(r"Serving (1 unit|([2-9]|\d\d+) units) ", process.stderr.readline())
            yield load_config(config).sources
        finally:
            process.terminate()
    assert (process.returncode, list((folder / "ports").iterdir())) == (0, [])


async def test_loss_corruption_and_unplugs_show_in_health(tmp_path):
    options = ("--units", 4, "--ports", 2, "--loss", 0.1, "--corruption", 0.1, "--unplug-every", 0.7)
    with simulating(tmp_path, *options) as sources:
        async with SourceGroup() as group:
            await group.configure(sources)
            reader = Reader(group)
            await reader.until(
                lambda: all(
                    h.reconnects and h.bad_frames and [s.lost > 0 for s in h.sensors.values()] == [True] * 2
                    for h in reader.health
                )
            )
    assert sorted(reader.samples.ids) == list("1234")


def test_scan_prints_a_block_that_reads_the_port(tmp_path):
    with simulating(tmp_path, "--protocol", "xsens", "--units", 1) as (source,):
        result = starwatch("scan", source.port, "--seconds", 0.3)
    (config := tmp_path / "scanned.toml").write_text(result.stdout)
    (scanned,) = load_config(config).sources
    assert (scanned.port, scanned.protocol) == (source.port, "xsens")


def test_scan_of_a_missing_port_names_the_cure(tmp_path):
    result = starwatch("scan", tmp_path / "none")
    assert (result.returncode, result.stdout) == (2, "")
    assert "no such port; plug the device in" in result.stderr


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_each_protocol_prints_a_valid_config(tmp_path, capsys, protocol):
    serve_serial(Scenario(paper_rig(), 0.01), protocol=protocol, folder=tmp_path, duration_s=0.03, linger_s=0)
    (config := tmp_path / "config.toml").write_text(capsys.readouterr().out)
    sensors = [source.sensor for source in load_config(config).sources]
    assert sensors == ([None] if protocol in ("sw12", "custom") else list("123456789"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"protocol": "nmea"}, "one of sw12"),
        ({"ports": 10}, "--units 10"),
        ({"protocol": "text", "ports": 1}, "one unit a port"),
        ({}, "exists already"),
    ],
)
def test_bad_usage_names_the_cure_and_harms_no_file(tmp_path, options, words):
    (tmp_path / "port1").write_text("mine")
    with pytest.raises(InputError, match=words):
        serve_serial(Scenario(paper_rig(), 1), folder=tmp_path, duration_s=0.01, **options)
    assert (tmp_path / "port1").read_text() == "mine"


async def test_units_are_sent_as_datagrams_under_their_own_ids():
    async with SourceGroup() as group:
        await group.configure([UdpSettings(port=0, protocol="json")])
        reader = Reader(group)
        await reader.until(lambda: reader.health[0].details["port"])
        url = f"udp://127.0.0.1:{reader.health[0].details['port']}"
        await asyncio.to_thread(
            send_scenario, Scenario(paper_rig(), 1), url, protocol="json", duration_s=0.05
        )
        await reader.until(lambda: len(reader.samples) == 90)
    assert sorted(reader.samples.ids) == list("123456789")


@pytest.mark.parametrize(
    ("url", "options", "words"),
    [
        ("tcp://127.0.0.1:1", {}, "should be like"),
        ("udp://127.0.0.1:1", {"iphone": True}, "needs --protocol"),
    ],
)
def test_sending_that_cannot_work_is_refused(url, options, words):
    with pytest.raises(InputError, match=words):
        send_scenario(Scenario(paper_rig(), 1), url, protocol="json", **options)
