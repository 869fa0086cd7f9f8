import numpy as np
import pytest

from starwatch.estimation.estimates import HEADING, NOISE_HEADING, TILT
from starwatch.estimation.links import Link, LinkStage
from starwatch.estimation.states import DISTURBED, FLAG, MOVING, OFFLINE, STILL
from tests.estimation.links.site import Site, about
from tests.support.graphs import chain, grid, ring, some_pairs


@pytest.mark.parametrize(
    "changes", [{"state": [STILL, DISTURBED, DISTURBED]}, {"compass": [True, False, False]}]
)
def test_a_unit_without_a_good_field_takes_its_heading_from_links(changes):
    site = Site(chain(3))
    assert np.abs(site.tick(heading_deg=[0, 179, -70], **changes)).max() < 1e-4
    assert [site.flags(row) for row in range(3)] == [(), ("heading_from_links",), ("heading_from_links",)]
    assert site.estimates.has_heading.all()
    assert np.degrees(np.sqrt(site.estimates.variance[2, HEADING])) == pytest.approx(1.502, abs=0.001)


@pytest.mark.parametrize("size", [2, 9, 60])
def test_a_field_never_outvotes_a_good_link_or_tilts_a_unit(size):
    site = Site(chain(size))
    error = site.tick(heading_deg=np.eye(size)[-1] * 25)
    assert abs(error[-1, 2] - error[-2, 2]) < 0.02
    assert np.abs(error[:, :2]).max() < 1e-6
    assert np.all(np.abs(error[:, 2]) < 2 * np.degrees(np.sqrt(site.estimates.variance[:, HEADING])))
    assert size == 2 or np.abs(error).max() < 0.1


def test_a_weak_link_yields_to_good_fields():
    site = Site(chain(2), sigma_deg=30, wrong={0: about("z", 20)})
    for _ in range(3):
        error = site.tick()
    assert np.abs(error).max() < 0.3
    assert site.links[0]["residual_deg"] == pytest.approx(20, abs=0.5)


def test_small_errors_are_weighed_as_least_squares_does():
    site = Site(chain(2), sigma_deg=1.0)
    error = site.tick(tilt_deg=[0, 0.6])
    link, prior = 3 / 1.0**2, 1 / 0.5**2
    expected = np.linalg.solve([[link + prior, -link], [-link, link + prior]], [0, 0.6 * prior])
    assert error[:, 0] == pytest.approx(expected, abs=1e-3)


def test_the_last_tick_leaves_no_trace():
    fresh, used = Site(grid(3, 3)), Site(grid(3, 3))
    used.tick(heading_deg=np.arange(9) * 40, tilt_deg=np.linspace(0, 2, 9))
    errors = np.random.default_rng(0).normal(0, 1, 9)
    for _ in range(2):
        used.tick(heading_deg=errors)
    assert used.error_deg == pytest.approx(fresh.tick(heading_deg=errors), abs=0.01)


@pytest.mark.parametrize("state", [MOVING, OFFLINE])
def test_a_link_waits_while_an_end_is_not_at_rest(state):
    site = Site(chain(3))
    site.tick()
    site.tick(heading_deg=[0, 0, 50], tilt_deg=[0, 0, 3], state=[STILL, STILL, state])
    assert site.statuses() == ["used", "waiting"]
    assert np.abs(site.error_deg[:2]).max() < 1e-6
    assert np.array_equal(site.estimates.q[2], site.before[2])


@pytest.mark.parametrize(
    ("tilt_deg", "calibrated", "status"),
    [(3, False, "used"), (6, False, "contradicted"), (1, True, "used"), (3, True, "contradicted")],
)
def test_gravity_contradicts_a_link(tilt_deg, calibrated, status):
    site = Site(chain(2), wrong={0: about("x", tilt_deg)})
    error = site.tick(calibrated=calibrated)
    assert site.statuses() == [status]
    assert (
        ("link_contradicted" in site.flags(0)) == ("link_contradicted" in site.flags(1)) == (status != "used")
    )
    if status == "used":
        assert np.all(np.abs(error[:, 0]) < 2 * np.degrees(np.sqrt(site.estimates.variance[:, TILT])))
    else:
        assert np.abs(error).max() < 1e-9
        assert site.links[0]["residual_deg"] == pytest.approx(tilt_deg)


def test_a_link_near_the_limit_does_not_come_and_go():
    site = Site(chain(2))
    seen = []
    for tilt_deg in (4.9, 5.2, 4.9, 5.2, 4.5, 3.5):
        site.tick(tilt_deg=[0, tilt_deg])
        seen += site.statuses()
    assert seen == ["used", *["contradicted"] * 4, "used"]


def test_other_links_outvote_one_that_is_wrong_in_heading():
    site = Site(some_pairs(5, 1), wrong={3: about("z", 30)})
    for _ in range(2):
        assert np.abs(site.tick()).max() < 1e-4
        assert site.statuses() == ["used"] * 3 + ["outlier"] + ["used"] * 6
    assert np.count_nonzero(site.estimates.flags & FLAG["link_outlier"]) == 2


def test_a_loop_that_does_not_close_is_flagged_and_the_fields_decide():
    site = Site(ring(3), wrong={0: about("z", 30)})
    for _ in range(3):
        error = site.tick()
    assert np.abs(error).max() < 1
    assert all("links_disagree" in site.flags(row) for row in range(3))


def test_links_to_a_reference_stand_in_for_both_fields():
    site = Site([[0, 1], [1, 2], [3, 4]], sigma_deg=0.3)
    site.tick(references=[0])
    tied = site.estimates.tied_variance
    assert tied[:3, HEADING] == pytest.approx(np.radians(0.3) ** 2 / 3 * np.arange(3), rel=0.01)
    assert np.isnan(tied[3:]).all()
    site.tick(references=[0, 3])
    assert site.estimates.tied_variance is None


def test_units_without_any_compass_keep_their_relative_attitudes():
    site = Site(chain(3))
    first = site.tick(heading_deg=[10, 90, 200], compass=False).copy()
    assert site.tick(heading_deg=[77, 3, 5], compass=False) == pytest.approx(first[[0, 0, 0]], abs=1e-4)
    assert site.estimates.variance[:, HEADING] == pytest.approx(np.pi**2)


def test_noise_is_what_the_output_scatters_by():
    site, generator = Site(chain(4)), np.random.default_rng(0)
    headings = [site.tick(heading_deg=generator.normal(0, 0.02, 4))[0, 2] for _ in range(150)]
    assert np.std(headings) == pytest.approx(
        np.degrees(np.sqrt(site.estimates.variance[0, NOISE_HEADING])), rel=0.2
    )


def test_thousands_of_units():
    site = Site(grid(45, 45))
    off = np.random.default_rng(0).uniform(-180, 180, site.size) * (np.arange(site.size) % 4 == 0)
    assert np.abs(site.tick(heading_deg=off, references=[0])).max() < 0.1
    assert np.isfinite(site.estimates.tied_variance).all()


def test_links_may_name_units_that_have_not_been_heard():
    site = Site(chain(2))
    site.stage = LinkStage([Link("1", "ghost", [1, 0, 0, 0])], [["spook", "0"]])
    assert np.abs(site.tick()).max() < 1e-9
    assert site.links == [
        {
            "a": "1",
            "b": "ghost",
            "kind": "surveyed",
            "q": {"w": 1, "x": 0, "y": 0, "z": 0},
            "sigma_deg": 0.1,
            "status": "waiting",
            "residual_deg": None,
        }
    ]
