"""The command's file, in real Chromium."""

import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from starwatch.cli.main import app
from starwatch.simulation import Dropout, Magnet, Move, Scenario, Unit, write_recording
from starwatch_drivers.errors import InputError
from tests.support.browser import DESKTOP, PHONE, chromium, open_page

HOSTILE = ["<img src=x onerror=alert(1)>", "[bold]a/b#", "\"'></style><script>alert(2)</script>" + "W" * 150]
YAW_30 = [np.cos(np.pi / 12), 0, 0, np.sin(np.pi / 12)]
YAW_90 = [0.5**0.5, 0, 0, 0.5**0.5]


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    units = [Unit("base", YAW_30), *(Unit(name, YAW_30) for name in HOSTILE)]
    events = [Move(HOSTILE[0], 4, 6, YAW_90), Magnet(HOSTILE[1], 8, 12), Dropout(HOSTILE[2], 10, 14)]
    truth = write_recording(Scenario(units, 16, rate_hz=100, events=events), folder / "rig.csv")
    rigid = f"base,{HOSTILE[1]}"
    angle = f"[[angles]]\nname = {json.dumps(HOSTILE[2])}\na = 'base'\nb = '{HOSTILE[0]}'\n"
    (folder / "rig.toml").write_text(
        f"[events]\n{angle}[[angles]]\nname = 'typo'\na = 'base'\nb = 'nobody'\n"
    )
    report(
        folder / "rig.csv",
        "--config",
        folder / "rig.toml",
        "--truth",
        truth,
        "--reference",
        "base",
        "--rigid",
        rigid,
        "-o",
        folder / "rig.html",
    )
    return folder / "rig.csv", truth, folder / "rig.html"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def page(browser, files):
    with open_page(browser, files[2].as_uri()) as (page, _):
        yield page


def card(page, name):
    return page.locator(".card[id]").filter(has=page.get_by_text(name, exact=True))


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_it_is_self_contained_fits_the_screen_and_keeps_names_as_text(browser, files, viewport):
    with open_page(browser, files[2].as_uri(), viewport) as (page, problems):
        assert set(page.locator(".card[id] h2 bdi").all_text_contents()) == {"base", *HOSTILE}
        assert page.locator("script, main img, [onerror]").count() == 0
        assert page.evaluate("performance.getEntriesByType('resource').length") == 0
        assert page.evaluate("document.documentElement.scrollWidth") == viewport["width"]
        assert problems == []


def test_a_turn_is_drawn_upwards_and_when_it_happened(page):
    strip = card(page, HOSTILE[0]).locator(".strip", has_text="Yaw")
    assert float(strip.locator("output").inner_text().rstrip("°")) == pytest.approx(60, abs=0.2)
    points = strip.locator(".trace").evaluate(
        "path => Array.from({length: 200}, (_, k) => path.getPointAtLength(k / 199 * path.getTotalLength()))"
        ".map(point => [point.x / path.ownerSVGElement.viewBox.baseVal.width, point.y])"
    )
    share, y = np.transpose(points)
    assert y[share < 4 / 16].min() > 80
    assert y[share > 6.5 / 16].max() < 20


def test_angles_and_turns_are_listed(page):
    hinge, typo = page.locator("#angles .card").all()
    assert hinge.locator("h2 bdi").text_content() == HOSTILE[2]
    assert float(hinge.locator("output").first.inner_text().rstrip("°")) == pytest.approx(60, abs=0.2)
    assert "unit unknown, 100%" in typo.inner_text()
    (row,) = page.locator("#events tbody tr").all()
    unit, time, turn, *_ = row.locator("th, td").all_text_contents()
    assert unit == HOSTILE[0]
    assert 8 <= float(time.removesuffix(" s")) <= 9
    assert float(turn.rstrip("°")) == pytest.approx(60, abs=0.2)


def test_states_are_placed_in_time(page):
    for name, state, first_s in ((HOSTILE[1], "disturbed", 8), (HOSTILE[2], "offline", 11)):
        span = card(page, name).locator(f".timeline [title^={state}]").first
        start = span.evaluate("span => span.offsetLeft / span.parentElement.offsetWidth")
        assert start * 16 == pytest.approx(first_s, abs=0.9)


def test_the_truth_is_taken_into_the_references_frame(page):
    figures = dict(
        zip(*(page.locator(f".headlines {part}").all_inner_texts() for part in ("dt", "output")), strict=True)
    )
    assert 0 < float(figures["Error"].rstrip("°")) < 0.1
    assert figures["e(O)"].endswith("× 10⁻⁴")
    assert figures["e(Q)"].endswith("× 10⁻⁴")
    assert page.locator("#errors tbody tr").count() == 4
    assert page.locator("#residuals tbody td").count() == page.locator("#pair-errors tbody td").count() == 16


def test_by_default_it_is_named_after_the_recording_and_has_no_errors(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert report(files[0], "--only", "base", "--start", 1, "--end", 3) == "rig.report.html\n"
    html = (tmp_path / "rig.report.html").read_text()
    assert html.count('class="card"') == 1
    assert "21 snapshots" in html
    assert "e(O)" not in html


def test_optical_truth(data):
    path = data / "broad" / "magnet_nearby.csv"
    html = report(path, "--truth", path.with_suffix(".truth.csv"), "-o", "-")
    assert 0.1 < float(re.search(r"Error</dt><dd><output>([\d.]+)°", html)[1]) < 1


def test_bad_input_leaves_no_file(files, tmp_path):
    (other := tmp_path / "other.csv").write_text("t,sensor,qw,qx,qy,qz\n0,nobody,1,0,0,0\n")
    for options, message in (
        (["--truth", other, "--end", 2], "no attitude has a truth.*'nobody'"),
        (["--only", "9", "--end", 2], 'no sensor "9"'),
        (["--end", -1], "leave nothing"),
        (["-o", files[0]], "one of the input files"),
    ):
        with pytest.raises(InputError, match=message):
            report(files[0], "-o", tmp_path / "out.html", *options)
    assert list(tmp_path.iterdir()) == [other]


def test_each_trouble_has_its_reason(page):
    rows = [row.locator("th, td").all_text_contents() for row in page.locator("#why tbody tr").all()]
    ((_, _, share, words),) = (row for row in rows if row[:2] == [HOSTILE[2], "silent"])
    assert float(share.rstrip("%")) == pytest.approx(100 * 3 / 16, abs=1.5)
    assert re.fullmatch(r"At 1[34]\.\d s: no valid sample has come for (3\.9|4) s; the limit is 1 s\.", words)
    assert any(unit == HOSTILE[1] and "its field" in words for unit, *_, words in rows)
    assert "base" not in [row[0] for row in rows]
