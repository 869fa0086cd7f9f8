"""What twenty browsers, one of them stalled, cost the daemon: ``python -m bench.browsers [UNITS]``.

Real Chromium pages watch a real ``starwatch run``. They stand in for browsers on other machines, so they are
kept off the daemon's core. All fetch every frame, but only one paints, or they would starve each other.
"""

import contextlib
import os
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from starwatch.simulation import Scenario, random_units, write_recording
from tests.support.browser import PHONE, chromium, open_page
from tests.support.mosquitto import DaemonProcess, Mosquitto
from tests.support.programs import free_port

BROWSERS = 20
WARM_UP_S = 62  # the daemon's memory of the last minute must be full
PHASE_S = 25  # a stalled browser is let go after 30 s
CONFIG = """state_dir = "state"
mqtt.port = {broker}
http.port = {http}
[[sources]]
driver = "replay"
path = "rig.sw12"
loop = true
"""


def measure(label, process, heard, wait=time.sleep):
    """One row of the table."""
    first = len(heard.messages("starwatch/health"))
    began_s, cpu_s = time.monotonic(), sum(process.cpu_times()[:2])
    wait(PHASE_S)
    load = (sum(process.cpu_times()[:2]) - cpu_s) / (time.monotonic() - began_s)
    solver = [health["solver"] for health in heard.messages("starwatch/health")[first:]]
    cells = [
        label,
        f"{median(report['tick_ms'] for report in solver):.2f}",
        f"{max(report['max_tick_ms'] for report in solver):.1f}",
        f"{solver[-1]['skipped'] - solver[0]['skipped']} of {solver[-1]['ticks'] - solver[0]['ticks']}",
        f"{100 * load:.1f}",
        f"{process.memory_info().rss / 1e6:.1f}",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)


def with_browsers(url, process, heard):
    with chromium() as browser, contextlib.ExitStack() as stack:
        pages = []
        for _ in range(BROWSERS - 1):
            page, _ = stack.enter_context(open_page(browser, "about:blank", PHONE))
            page.add_init_script("window.requestAnimationFrame = () => 0")
            page.goto(url)
            page.wait_for_selector("#connection[data-tone=good]", state="attached")
            pages.append(page)
        stalled, *watching = *pages, stack.enter_context(open_page(browser, url, PHONE))[0]
        watching[-1].wait_for_selector(".tile")
        debugger = stalled.context.new_cdp_session(stalled)
        pauses = []
        debugger.on("Debugger.paused", pauses.append)
        debugger.send("Debugger.enable")
        debugger.send("Debugger.pause")
        label = f"{BROWSERS}, one stalled"
        measure(label, process, heard, lambda seconds: watching[0].wait_for_timeout(1000 * seconds))
        assert pauses, "no page was stalled"
        assert all(page.text_content("#connection") == "Live" for page in watching), "a page was left behind"
        debugger.send("Debugger.resume")


def main(units):
    with TemporaryDirectory() as name, Mosquitto(folder := Path(name)) as broker:
        write_recording(Scenario(random_units(units), 10), folder / "rig.sw12")
        port = free_port()
        config = folder / "starwatch.toml"
        config.write_text(CONFIG.format(broker=broker.port, http=port))
        heard = broker.subscribe("starwatch/health")
        with DaemonProcess(config) as daemon:
            heard.wait("starwatch/health", lambda health: health["uptime_s"] > WARM_UP_S, 3 * WARM_UP_S)
            process = psutil.Process(daemon.process.pid)
            *others, last = sorted(os.sched_getaffinity(0))
            for thread in process.threads():
                os.sched_setaffinity(thread.id, [last])
            os.sched_setaffinity(0, others or [last])
            print(f"{units} units at 200 Hz, solved at 10 Hz, {PHASE_S} s for each row.\n")
            print("| Browsers | Median tick, ms | Longest tick, ms | Ticks skipped | CPU, % | Memory, MB |")
            print("|---|--:|--:|--:|--:|--:|")
            measure("none", process, heard)
            with_browsers(f"http://127.0.0.1:{port}/", process, heard)
            measure("none again", process, heard)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 9)
