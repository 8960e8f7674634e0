"""Each study's report, in a browser, in print, and with 1,000 subjects."""

import itertools
import re

import numpy as np
import pytest
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgb

from brainnorm import __version__
from brainnorm.report.citations import cited_in
from brainnorm.report.page import MOST_PICTURES
from report.colour_vision import least_difference
from report.samples import COHORT_REPORTS, PAGES
from report.samples.cohorts import FAILED, WARNED

pytestmark = pytest.mark.slow

# A4 less its margins of 15 mm is narrower than Letter, and Letter is shorter.
PRINTED = {"width": 680, "height": 942}
WIDER_THAN_THEIR_BOX = """() => [...document.querySelectorAll("html, .scroll, p, figure")]
    .filter((e) => e.scrollWidth > e.clientWidth + 1).map((e) => e.textContent.slice(0, 80))"""
CUT_OR_SPLIT = """(height) => [
    ...[...document.querySelectorAll(".scroll")].filter((e) => e.scrollHeight > e.clientHeight + 1),
    ...[...document.querySelectorAll("figure, tr")].filter((e) => !e.checkVisibility()
        || e.offsetHeight > height || getComputedStyle(e).breakInside !== "avoid"),
].map((e) => e.textContent.slice(0, 80))"""


@pytest.mark.parametrize("name", PAGES)
def test_it_opens_offline_and_fits_a_laptop_and_a_printed_page(report, opened, name):
    tab = opened(report(name).path)
    assert tab.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    tab.evaluate("document.querySelectorAll('details').forEach((part) => { part.open = true })")
    assert tab.evaluate(WIDER_THAN_THEIR_BOX) == []

    tab.reload()
    tab.set_viewport_size(PRINTED)
    tab.emulate_media(media="print")
    assert tab.evaluate(WIDER_THAN_THEIR_BOX) == []
    assert tab.evaluate(CUT_OR_SPLIT, PRINTED["height"]) == []


@pytest.mark.parametrize("name", PAGES)
def test_it_ends_with_methods_that_name_the_version_and_list_all_they_cite(report, name):
    made = report(name)
    methods = made.page.methods
    assert f"BrainNorm {__version__}" in methods
    assert not re.search(r"None|nan\b|`|  |\b1 (?!was)\w+s\b", methods)
    assert len(cited_in(methods)) == len(set(re.findall(r"\b(?:19|20)\d\d\b", methods)))
    assert re.findall(r"<h2.*?>(.*?)</h2>", made.path.read_text("utf-8"))[-1] == "Methods"


@pytest.mark.parametrize("name", COHORT_REPORTS)
def test_methods_count_those_who_were_used_and_those_who_were_not(report, name):
    methods = report(name).page.methods
    assert re.search(r"\b12 (subjects|scans)", methods)
    assert "Of the 13 subjects given, 1 was left out" in methods


@pytest.mark.parametrize("name", PAGES)
def test_every_axis_and_colour_bar_with_numbers_has_a_unit(report, name):
    for figure in report(name).figures:
        for axes in (axes for axes in figure.axes if axes.axison):
            for axis in (axes.xaxis, axes.yaxis):
                ticks = [label.get_text() for label in axis.get_ticklabels()]
                if ticks and all(re.fullmatch(r"[−\d.,/]+", tick) for tick in ticks):
                    assert re.search(r"\(.+\)|log₁₀", axis.get_label_text()), axes.get_title("left")


@pytest.mark.parametrize("name", PAGES)
def test_no_text_runs_off_its_figure(report, name):
    for figure in report(name).figures:
        drawn = figure.get_tightbbox()
        assert min(drawn.x0, drawn.y0) > -0.02
        assert (drawn.max < figure.get_size_inches() + 0.02).all()


@pytest.mark.parametrize("name", ["agsn", "cranium", "lifespan", "csm", "csm_score"])
def test_series_of_points_differ_in_shape_and_not_only_in_colour(report, name):
    pairs = [
        pair
        for figure in report(name).figures
        for axes in figure.axes
        for pair in itertools.combinations(
            [
                c
                for c in axes.collections
                if isinstance(c, PathCollection) and len(c.get_facecolor())
            ],
            2,
        )
        if to_rgb(pair[0].get_facecolor()[0]) != to_rgb(pair[1].get_facecolor()[0])
    ]
    assert pairs
    for one, other in pairs:
        if np.array_equal(one.get_paths()[0].vertices, other.get_paths()[0].vertices):
            # Shapes come round again only among a dozen subjects, and then in a far colour.
            assert name == "csm_score"
            colours = [255 * series.get_facecolor()[0, :3] for series in (one, other)]
            assert least_difference(colours) > 12


@pytest.mark.parametrize("name", COHORT_REPORTS)
def test_with_1000_subjects_the_failed_and_flagged_come_first(report, opened, name):
    made = report(name, 1000)
    tab = opened(made.path)
    assert tab.evaluate(WIDER_THAN_THEIR_BOX) == []
    for subject in (FAILED, WARNED):
        assert tab.locator(".alert", has_text=subject).bounding_box()["y"] < 600
    captions = tab.locator("figcaption").all_text_contents()
    pictured = [text for text in captions if re.match(rf"s\d{{4}}|{WARNED}", text)]
    assert len(pictured) <= MOST_PICTURES
    if name not in ("agsn", "lifespan"):
        assert pictured[0].startswith(WARNED)
        assert f"{len(pictured)} of the 1,000 subjects are pictured" in made.path.read_text("utf-8")
    if name == "csm":
        assert tab.get_by_text("500 of the 18,000 sites are shown").is_visible()
    else:
        table = tab.locator("table", has=tab.locator("th", has_text="Check"))
        assert table.locator("tbody tr").count() == 1000
        assert table.locator("td").first.text_content() == WARNED
    assert made.path.stat().st_size < 20e6


def test_the_scores_of_18000_sites_take_no_more_room_than_those_of_216(report):
    few, many = (report("csm_score", count) for count in (12, 1000))
    assert "18,000 sites of 1,000 subjects" in many.page.lead
    assert many.path.stat().st_size < 2 * few.path.stat().st_size
