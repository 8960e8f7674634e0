"""The page itself, and the words that reports share."""

import re
import shlex
from datetime import date

import numpy as np
import pytest

from brainnorm import Affine, Points, Table, __version__, fit_landmarks, save, write_points
from brainnorm.cli import main
from brainnorm.reference import load_reference
from brainnorm.registration import Registration, Settings
from brainnorm.report import mosaic, register
from brainnorm.report.citations import cited_in
from brainnorm.report.page import MOST_ROWS, Column, Folded, Grid, Page, Section, write_page
from brainnorm.report.wording import number, p_value


@pytest.fixture
def written(tmp_path):
    def write(*blocks, **parts):
        page = Page("Title", "Lead.", sections=[Section("Section", blocks)], **parts)
        write_page(page, tmp_path / "report.html")
        return tmp_path / "report.html"

    return write


def column(tab, n):
    return tab.locator(f"tbody tr:visible td:nth-child({n})").all_text_contents()


def test_a_table_sorts_by_value_with_missing_ones_last_and_returns_to_its_own_order(
    written, opened
):
    rows = Table.from_rows(
        ("name", "ml", "p"),
        [
            ("s10", 1200, 0.2),
            ("s2", -30, 0.001),
            ("s1", None, 1e-5),
            ("s3", 9, 1),
            ("s4", -4, 0.05),
        ],
    )
    columns = (
        Column("name", "Name"),
        Column("ml", "Volume", "+,.0f"),
        Column("p", "Chance", p_value),
    )
    tab = opened(written(Grid(rows, columns)))
    for heading, n, expected in [
        ("Volume", 2, ["−30", "−4", "+9", "+1,200", "–"]),
        ("Volume", 2, ["+1,200", "+9", "−4", "−30", "–"]),
        ("Volume", 1, rows["name"]),
        ("Name", 1, ["s1", "s2", "s3", "s4", "s10"]),
        ("Chance", 3, ["< 0.001", "0.001", "0.050", "0.200", "1.000"]),
    ]:
        tab.locator("th", has_text=heading).click()
        assert column(tab, n) == expected


def test_a_search_keeps_the_rows_with_every_word_and_says_so_in_print_too(written, opened):
    rows = [{"name": f"Sub-{n:03}", "group": "AB"[n % 2]} for n in range(1000)]
    tab = opened(written(Grid(rows, [Column("name", "Name"), Column("group", "Group")])))
    tab.get_by_role("searchbox").fill("a sub-99")
    assert column(tab, 1) == ["Sub-990", "Sub-992", "Sub-994", "Sub-996", "Sub-998"]
    tab.emulate_media(media="print")
    assert tab.get_by_text("5 of 1,000 rows match").is_visible()


def test_printing_gives_every_row_of_a_folded_table_and_folds_it_again(written, opened):
    grid = Grid([{"n": n} for n in range(600)], [Column("n", "n", "d")])
    tab = opened(written(Folded("More", [grid])))
    # A page holds fewer than 70 rows.
    assert len(re.findall(rb"/Type\s*/Page\b", tab.pdf(format="A4"))) >= 9
    assert not tab.locator("table").is_visible()


def test_a_flag_is_never_split_between_lines(written, opened):
    tab = opened(written("Add `" + " ".join(["--compare-options"] * 30) + "` to see."))
    heights = tab.evaluate("[...document.querySelectorAll('code span')].map((e) => e.offsetHeight)")
    assert len(heights) == 30
    assert max(heights) < 30


def test_a_long_table_says_where_the_rest_is(written):
    grid = Grid([{"n": n} for n in range(MOST_ROWS + 500)], [Column("n", "n")], rest_in="all.csv")
    html = written(grid).read_text("utf-8")
    assert html.count("<td") == MOST_ROWS
    assert f"first {MOST_ROWS:,} of {MOST_ROWS + 500:,} rows. All are in all.csv" in html


def test_a_warning_that_hundreds_share_is_said_once_and_after_a_rare_one(written):
    rows = [(f"s{n}", "warning", "It is cut off.") for n in range(500)]
    rows.append(("last", "warning", "It is mirrored."))
    html = written(subjects=Table.from_rows(("subject", "status", "reason"), rows)).read_text(
        "utf-8"
    )
    assert html.count("It is cut off.") == 1
    assert html.index("It is mirrored.") < html.index("500 subjects</b>") < html.index("s499")


def test_what_rounds_to_zero_has_no_sign():
    assert [number(v, "+.1%") for v in (-0.0001, 0.0001, -0.5)] == ["0.0%", "0.0%", "−50.0%"]


def test_two_papers_of_one_surname_are_told_apart():
    (paper,) = cited_in("As in Smith et al. (2005).")
    assert paper.startswith("Smith VS")


def test_the_methods_of_a_registration_follow_its_settings():
    def methods(*settings, given=()):
        fit = Registration(
            Settings(*settings), Affine(np.eye(4)), None, 1, (), (2, 2, 2), np.eye(4)
        )
        return register.page(fit, None, None, [], given).methods

    plain = methods("rigid")
    assert "6 parameters" in plain
    assert not re.search("warp|mask|Evans|levels|started", plain)
    full = methods("smooth", "evans", 8, 4, given=("moving_mask", "initial"))
    for words in ("sine waves", "Evans", "8 to 4 mm", "mask of the moving scan", "started from"):
        assert words in full


def test_a_flicker_alternates_until_it_is_clicked_and_prints_both_pictures(written, opened):
    image = load_reference().t1
    pair = mosaic.flicker(image, image, mosaic.views_through(image), "Both.", ("One", "Other"))
    tab = opened(written(pair))
    first, second = tab.locator(".flicker img").all()
    assert first.bounding_box() == second.bounding_box()
    assert second.evaluate("(image) => image.getAnimations().length") == 1
    for opacity in ("1", "0"):
        tab.locator(".flicker").click()
        assert second.evaluate("(image) => getComputedStyle(image).opacity") == opacity
    tab.emulate_media(media="print")
    assert second.bounding_box()["y"] > first.bounding_box()["y"] + 100


def test_a_report_states_its_command_line_date_version_and_inputs(tmp_path, opened):
    points = Points(tuple("abcde"), np.random.default_rng(0).normal(0, 40, (5, 3)))
    files = [str(tmp_path / name) for name in ("fixed one.fcsv", "moving&amp.fcsv")]
    for file in files:
        write_points(points, file)
    words, days = ["register", *files, "-o", str(tmp_path / "out")], [date.today()]
    assert main(words) == 0
    tab = opened(tmp_path / "out/report.html")
    names, texts = (tab.locator(f".provenance {tag}").all_text_contents() for tag in ("dt", "dd"))
    stated = dict(zip(names, texts, strict=True))
    assert shlex.split(stated["Command"]) == ["brainnorm", *words]
    assert date.fromisoformat(stated["Date"][:10]) in [*days, date.today()]
    assert __version__ in stated["Version"]
    assert [stated["Fixed landmarks"], stated["Moving landmarks"]] == files

    page = save(fit_landmarks(points, points), tmp_path / "from python").read_text("utf-8")
    assert "run from Python" in page and "fixed one" not in page
