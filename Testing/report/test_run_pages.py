"""The report of `run` and its subjects' pages, in a browser. The numerical steps are stand-ins."""

import pytest

from brainnorm import read_cohort, write_image
from brainnorm.cli import main
from brainnorm.report import agsn as agsn_report
from brainnorm.report import label
from brainnorm.report import run as run_report
from helpers import stand_ins
from report.colour_vision import least_difference

pytestmark = pytest.mark.slow

IDS = ("c0", "c1", "c2", "c3", "c4", "p5", "p6", "p #7")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, lines = tmp_path_factory.mktemp("run-pages"), ["subject,image,group,age"]
    for n, name in enumerate(IDS):
        write_image(stand_ins.scan(n, "noisy" if name == "p6" else "sound"), folder / f"{n}.nii")
        lines.append(f"{name},{n}.nii,{'control' if n < 5 else 'patient'},{(30, 35, 33)[n % 3]}")
    (folder / "cohort.csv").write_text("\n".join(lines))
    real = {module: module.page for module in (agsn_report, run_report)}
    with pytest.MonkeyPatch.context() as patch:
        stand_ins.install(patch)
        for module, page in real.items():
            patch.setattr(module, "page", page)
        flags = "--studies cranium,label,agsn --structures Cerebrum --controls control --jobs 1"
        words = ["run", str(folder / "cohort.csv"), "-o", str(folder / "out"), *flags.split()]
        assert main([*words, "--reference", "icv_ml"]) == 0
    return folder / "out"


def test_the_report_opens_with_the_finding_and_credits_the_regression(folder, opened):
    tab = opened(folder / "report.html")
    finding = tab.locator(".findings p").first.text_content()
    assert "with the intracranial volume (icv_ml) held equal: Cerebrum" in finding
    assert tab.locator("h2").first.text_content() == "Group comparisons"
    methods = tab.locator("#methods + p").text_content()
    assert "regressed on group and the intracranial volume (icv_ml)" in methods
    assert "Crawford" in methods and "Lancaster" not in methods
    for name in ("brain-patient-minus-control.png", "subjects-cerebrum.svg", "volumes.svg"):
        assert (folder / "figures" / name).stat().st_size > 5000
    tab.locator("table a[href^='agsn/individuals']", has_text="p #7").click()
    assert "against 5 controls" in tab.locator(".findings").text_content()


def test_a_point_names_its_subject_and_leads_to_a_page_that_describes_the_scan(folder, opened):
    tab = opened(folder / "report.html")
    tab.locator("circle", has_text="p6").last.dispatch_event("click")
    tab.wait_for_url("**/subjects/p6.html")
    assert tab.locator(".verdict").text_content().startswith("Check this scan")
    facts = tab.locator(".facts").text_content()
    for fact in ("6.nii", "10 × 10 × 10 mm", "group: patient", "age: 30"):
        assert fact in facts
    assert "of 8" in tab.locator(".strips").text_content()
    tab.get_by_text("centiles among the controls").click()
    assert tab.url.endswith("agsn/individuals/p6.html")


@pytest.mark.parametrize("has_storage", [True, False])
def test_leafing_through_and_marking_ends_with_a_list_for_exclude(folder, opened, has_storage):
    tab, seen = opened(folder / "report.html"), []
    if not has_storage:
        tab.add_init_script("Storage.prototype.setItem = () => {}")
    tab.locator("table a[href^='subjects/']").first.click()
    while True:
        tab.locator(".leaf input").wait_for()
        seen.append(tab.locator("h1").text_content())
        if seen[-1] in ("p6", "p #7"):
            tab.keyboard.press("x")
        if not tab.locator("a[rel=next]").count():
            break
        with tab.expect_navigation():
            tab.keyboard.press("ArrowRight")
    assert sorted(seen) == sorted(IDS)
    tab.get_by_text("All subjects").click()
    with tab.expect_download() as download:
        tab.get_by_text("Save exclude.txt").click()
    kept = read_cohort(folder.parent / "cohort.csv", exclude=download.value.path())
    assert kept.ids == list(IDS[:6])


def test_the_labels_key_has_a_colour_of_its_own_for_all_that_is_outlined():
    colours = list(label.KEY.colours.values())
    assert set(label.OUTLINED.values()) == set(colours) and len(set(colours)) == len(colours)
    assert least_difference([label.KEY.colours[name] for name in ("Caudate", "Cerebellum")]) > 30
