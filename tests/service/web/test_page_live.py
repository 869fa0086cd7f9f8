"""The page in Chromium, against the daemon and Mosquitto."""

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.spatial.transform import Rotation

from starwatch.simulation import Dropout, Magnet, Move, Scenario, paper_rig, write_recording
from tests.service.web.made_up import MARKUP_IDS
from tests.support.browser import chromium, open_page
from tests.support.daemon import FAST, resting
from tests.support.mosquitto import broker, run_daemon  # noqa: F401
from tests.support.programs import free_port, wait_for

ROLL, PITCH, YAW = 20, -35, 125
POSE = Rotation.from_euler("ZYX", [YAW, PITCH, ROLL], degrees=True)
EAST, NORTH, UP = np.eye(3)
# What is to the right and upwards for someone above the unit, south of it, and east of it.
SIGHTS = {"Top": (EAST, NORTH), "Front": (EAST, UP), "Side": (NORTH, UP)}


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def serve(run_daemon):  # noqa: F811
    """Starts a daemon, always on the same port. Returns it and its page's address."""
    port = free_port()
    url = f"http://127.0.0.1:{port}/"

    def start(sources):
        daemon = run_daemon(f"{sources}{FAST}[http]\nport = {port}\n")
        wait_for(lambda: url in daemon.log or daemon.process.poll() is not None, 60, "the page's address")
        return daemon, url

    return start


@pytest.fixture
def page_of(run_in_thread):
    """The page's address, of a daemon that runs to the end of the test."""
    return lambda sources: run_in_thread(f"{sources}{FAST}[http]\nport = 0\n").daemon.url


def on_screen(page, selector):
    """Where an element of the large view is painted: pixels right of and above the view's centre."""
    place = """(node) => {
        const [box, view] = [node, node.ownerSVGElement].map((element) => element.getBoundingClientRect());
        return [box.left + box.right - view.left - view.right, view.top + view.bottom - box.top - box.bottom];
    }"""
    return np.array(page.evaluate(f"(selector) => ({place})(document.querySelector(selector))", selector)) / 2


def tips(page):
    return np.array([on_screen(page, f"#stage .axis[data-axis={axis}] circle") for axis in "xyz"])


def look_from(page, sight):
    button = page.get_by_role("button", name=sight, exact=True)
    button.click()
    expect(button).to_have_attribute("aria-pressed", "true")


def test_a_known_pose_is_drawn_the_right_way(browser, page_of, tmp_path):
    url = page_of(resting(tmp_path / "rig.csv", {"level": Rotation.identity(), "posed": POSE}))
    with open_page(browser, f"{url}#unit=posed") as (page, problems):
        expect(page.locator("#chosen-state")).to_have_text("still")
        row = page.locator("tr[data-unit=posed]")
        for column, text in {"Roll": "20.0°", "Pitch": "−35.0°", "Yaw": "125.0°", "Rate": "100 Hz"}.items():
            expect(row.locator(f"[data-column={column}]")).to_have_text(text)
        expect(page.locator("[data-chart=Angle] output")).to_have_text(f"{np.degrees(POSE.magnitude()):.2f}°")
        expect(page.locator("[data-chart='Field dip'] output")).to_have_text("64.54°")  # atan(42 / 20)

        axes = POSE.apply(np.eye(3))
        for sight, (right, up) in SIGHTS.items():
            look_from(page, sight)
            drawn = tips(page)
            length = np.linalg.norm(drawn) / np.sqrt(2)
            assert length > 50
            np.testing.assert_allclose(drawn / length, axes @ np.array([right, up]).T, atol=0.01)
            for name, world_axis in {"E": EAST, "N": NORTH, "Up": UP}.items():
                if any(expected := [world_axis @ right, world_axis @ up]):
                    label = on_screen(page, f"#stage .world[data-axis={name}] text")
                    np.testing.assert_allclose(label / np.linalg.norm(label), expected, atol=0.03)
            # An outline cannot tell near from far. What is painted over the solid must point at the eye.
            in_front = page.locator("#stage .solid ~ .axis text").all_text_contents()
            towards_eye = axes @ np.cross(right, up)
            assert set(in_front) == {axis for axis, part in zip("xyz", towards_eye, strict=True) if part > 0}

        # A drag to the right turns the near side to the right: from the east, the eye goes to the south.
        look_from(page, "Side")
        box = page.locator("#stage").bounding_box()
        page.mouse.move(box["x"] + 100, box["y"] + 150)
        page.mouse.down()
        page.mouse.move(box["x"] + 280, box["y"] + 150, steps=3)
        page.mouse.up()
        expect(page.get_by_role("button", name="Front")).to_have_attribute("aria-pressed", "true")
        assert problems == []


def test_states_change_and_are_remembered(browser, page_of, tmp_path):
    events = [Move("2", 1.5, 3, [0, 0, 0, 1]), Magnet("3", 1.5, 4), Dropout("4", 1.5, 4.5)]
    write_recording(Scenario(paper_rig(), 6, events=events), tmp_path / "rig.sw12")
    url = page_of('[[sources]]\ndriver = "replay"\npath = "rig.sw12"\nloop = true\n')
    with open_page(browser, url) as (page, problems):
        for unit, state in [("2", "moving"), ("3", "disturbed"), ("4", "offline"), ("4", "still")]:
            page.wait_for_function(
                "([unit, state]) => document.querySelector(`.tile[data-unit='${unit}'] .badge`)?.textContent"
                " === state",
                arg=[unit, state],
            )
        assert problems == []
    with open_page(browser, f"{url}#unit=4") as (page, problems):
        first = page.locator("#timeline span[title=offline]").first
        first.wait_for(state="attached")
        # A page that had only its own memory would have nothing older than itself.
        age_s = page.evaluate("60 - 0.6 * parseFloat(document.querySelector('#timeline span').style.left)")
        assert age_s > page.evaluate("performance.now() / 1000") + 1
        assert problems == []


def test_it_says_when_the_daemon_is_gone_and_recovers(browser, serve, tmp_path):
    daemon, url = serve(resting(tmp_path / "before.csv", {"before": POSE}))
    with open_page(browser, url) as (page, problems):
        expect(page.locator(".tile bdi")).to_have_text(["before"])
        expect(page.locator("#gone")).to_be_hidden()
        assert daemon.stop() == 0
        expect(page.get_by_role("alert")).to_contain_text("The daemon is not answering")
        expect(page.locator("#connection")).to_have_text("Disconnected")

        serve(resting(tmp_path / "after.csv", {MARKUP_IDS[0]: POSE}))
        expect(page.locator(".tile bdi")).to_have_text([MARKUP_IDS[0]])
        expect(page.locator("#connection")).to_have_text("Live")
        expect(page.locator("#gone")).to_be_hidden()
        # Chromium itself logs each attempt to connect while the daemon is away.
        assert [line for line in problems if not line.startswith("WebSocket connection to")] == []


def test_the_chosen_unit_may_be_forgotten(browser, page_of, broker, tmp_path):  # noqa: F811
    brief = resting(tmp_path / "brief.csv", {"brief": POSE}, duration_s=1, loop=False)
    url = page_of(brief + resting(tmp_path / "rig.csv", {"level": POSE}) + "[mqtt]\ncommands = true\n")
    with open_page(browser, f"{url}#unit=brief&pair=level") as (page, problems):
        expect(page.locator("#chosen-state")).to_have_text("offline")
        broker.subscribe("nothing").publish("starwatch/request/forget", {"sensors": ["brief"]})
        expect(page.locator("#chosen-name")).to_have_text("level")
        expect(page.locator("[data-unit=brief]")).to_have_count(0)
        expect(page.locator("#chosen-state")).to_have_text("still")
        assert "brief" not in page.request.get(f"{url}metrics").text().split("starwatch_sensor_state", 1)[1]
        assert not problems
