"""The report of `brainnorm change`."""

from collections.abc import Mapping
from dataclasses import replace

from brainnorm.change import Result, checks, matching
from brainnorm.change.summary import (
    HEADLINES,
    RATE,
    WORDS,
    by_doubt,
    findings,
    headline_changes,
    headline_results,
)
from brainnorm.change.volumes import MAP_SD_MM
from brainnorm.io.tables import Table
from brainnorm.report import label
from brainnorm.report.change import comparisons, courses, pictures
from brainnorm.report.page import Block, Column, Folded, Grid, Page, Row, Section, subject_grid
from brainnorm.report.wording import SOFTWARE, counted, joined, left_out, number, paragraph

COURSES = "Each person’s course"
_PEOPLE_UNFOLDED = 3
_VISIT_COLUMNS = (
    Column("person", "Person"),
    Column("years", "Years", ".2f"),
    Column("skull_scale_percent", "Skull’s scale (%)", "+.2f"),
    Column("likeness", "Likeness", ".2f"),
    Column("mismatch", "Mismatch", ".2f"),
    Column("contrast", "Contrast", ".2f"),
    Column("coverage", "Coverage", ".0%"),
)


def page(result: Result, subjects: Table, drawn: Mapping[str, pictures.Drawn]) -> Page:
    results, people = headline_results(result), counted(len(result.people), "person", "people")
    is_timed = all(years is not None for years in result.visits["years"])
    column, unit = (RATE, "yearly change") if is_timed else ("change_percent", "change")
    mean = "mean " * (len(result.people) > 1)
    is_grouped = len(set(result._groups.values())) > 1
    return Page(
        title="Change between visits",
        lead=f"The change of each structure was measured in {people}, over "
        f"{counted(len(result.visits), 'visit')}. Look at the flicker before you use the numbers.",
        findings=findings(result),
        headlines=[
            (f"{number(value, '+.2f')}%", f"{mean}{unit} of {WORDS[key]}")
            for key in HEADLINES
            if (value := results[f"mean_{key}_{column}"]) is not None
        ],
        warnings=result.warnings,
        subjects=subjects,
        sections=[
            Section(COURSES, [courses.plot(result), _people(result, is_grouped)]),
            *([comparisons.section(result)] if is_grouped else []),
            Section("The visits, the most doubtful person first", _pictures(result, drawn)),
            Section("How well the visits match", _visits(result, subjects)),
            Section("Structures", _structures(result, is_grouped)),
        ],
        methods=paragraph(
            f"Change was measured with {SOFTWARE} in "
            f"{counted(len(result.visits), 'T1-weighted scan')} of {people}.",
            left_out(subjects),
            methods(result),
        ),
    )


def methods(result: Result) -> str:
    scaled = sum(course.is_scaled for course in result._courses.values())
    lesions = sum("lesion" in course.template.files for course in result._courses.values())
    held = joined(result.settings.covariates)
    return paragraph(
        "Each person's visits were aligned to their common mean, resampled alike, and matched in "
        "bias field, contrast and sharpness.",
        scaled
        and f"In {counted(scaled, 'person', 'people')}, the scanner's drift of scale was estimated "
        "from the skull and removed (after Fein et al. 2004).",
        scaled < len(result.people)
        and f"In {counted(len(result.people) - scaled, 'person', 'people')}, no drift of scale was "
        "removed.",
        "The mean of the visits was labelled once.",
        label.METHODS.replace("Each scan was", "It was"),
        "A structure's volume at a visit was the sum, over its voxels, of the Jacobian determinant "
        "of a small warp from the mean to that visit, times the voxel's share of tissue.",
        lesions and f"Lesions, which {counted(lesions, 'person', 'people')} had, were left out.",
        "Change was the last volume minus the first, as a percentage of their mean.",
        any(result.visits["years"])
        and "The yearly rate was the least-squares slope, as a percentage of the mean volume.",
        len(result.comparisons)
        and "Rates were compared between groups by linear regression"
        f"{f' on group, {held}' if held else ''}, without assuming equal variances, and the false "
        "discovery rate was controlled over all structures and their groups.",
    )


def _people(result: Result, is_grouped: bool) -> Grid:
    changes, rows = headline_changes(result), []
    for person in by_doubt(result):
        brain = changes[person]["brain"]
        row = {**brain, "group": result._groups[person], "check": brain["status"].replace("ok", "")}
        rows.append(row | {key: own["change_percent"] for key, own in changes[person].items()})
    columns = [
        Column("person", "Person"),
        *([Column("check", "Check")] if any(row["check"] for row in rows) else []),
        *([Column("group", "Group")] if is_grouped else []),
        Column("visits", "Visits", "d"),
        Column("years", "Years", ".2f"),
        *(Column(key, f"{name} (%)", "+.2f") for key, name in courses.TITLES.items()),
    ]
    caption = (
        "From the first visit to the last. Two 1 mm scans of an unchanged brain differ by about "
        "0.3% in brain tissue, 0.4% in a hippocampus and 3% in small ventricles."
    )
    return Grid(
        [dict.fromkeys(courses.TITLES) | row for row in rows],
        columns,
        caption,
        rest_in="changes.csv",
    )


def _pictures(result: Result, drawn: Mapping[str, pictures.Drawn]) -> list[Block]:
    changes, shown = headline_changes(result), list[list[Block]]()
    for person in (person for person in by_doubt(result) if person in drawn):
        own = drawn[person]
        flicker = replace(own.flicker, caption=f"{person}: the first and last visit in turn.")
        shown.append([flicker, replace(own.coloured, caption=_caption(person, changes[person]))])
    rest = [block for blocks in shown[_PEOPLE_UNFOLDED:] for block in blocks]
    return [
        paragraph(
            "In the flicker, the skull should stay still, and only the brain's borders should "
            "move. The colours show the change of volume round each place, smoothed with an SD of "
            f"{MAP_SD_MM:g} mm. Small specks of both colours are noise, so go by the tables.",
            len(shown) < len(result.people)
            and f"{len(shown)} of the {len(result.people):,} people are pictured. All maps are in "
            "the folder `maps`.",
        ),
        pictures.key(any(result.visits["lesion_ml"])),
        *[block for blocks in shown[:_PEOPLE_UNFOLDED] for block in blocks],
        *([Folded(f"Show {len(rest) // 2} more", rest)] if rest else []),
    ]


def _caption(person: str, changes: Mapping[str, Row]) -> str:
    parts = [
        f"{courses.TITLES[key].lower()} {number(changes[key]['change_percent'], '+.2f')}%"
        for key in HEADLINES
        if changes.get(key, {}).get("change_percent") is not None
    ]
    return f"{person}: {', '.join(parts)}."


def _visits(result: Result, subjects: Table) -> list[Block]:
    return [
        "The skull's scale is its length against the first visit's, which was taken for the "
        "scanner's drift and removed. Likeness is the correlation of the brains' folds: usually "
        f"above 0.9, and a visit below {matching.LEAST_LIKENESS} is refused. Mismatch is the "
        "difference that is left after the warp, over the contrast: usually below 0.15, with a "
        f"warning above {checks.MOST_MISMATCH}. Contrast is how much darker grey matter is than "
        "white. Coverage is how much the visit shows of what any visit shows of the cranium.",
        subject_grid(result.visits, _VISIT_COLUMNS, subjects, "", "visits.csv"),
    ]


def _structures(result: Result, is_grouped: bool) -> list[Block]:
    several, has_rates = len(result.people) > 1, any(result.means["n_rates"])
    mean = "Mean c" if several else "C"
    columns = [
        *([Column("group", "Group")] if is_grouped else []),
        Column("name", "Structure"),
        Column("mean_change_percent", f"{mean}hange (%)", "+.2f"),
        *([Column("mean_rate_percent_per_year", "Rate (% a year)", "+.2f")] if has_rates else []),
        *([Column("sd_rate_percent_per_year", "Its SD", ".2f")] if has_rates and several else []),
        *([Column("n", "People", ",d")] if several else []),
    ]
    main = {*HEADLINES.values(), "Cerebral cortex", "Cerebral white matter", "Cerebellum"}
    main |= {f"{side} {name}" for side in ("Left", "Right") for name in ("hippocampus", "thalamus")}

    def grid(rows: list[Row]) -> Grid:
        return Grid(rows, columns, rest_in="means.csv")

    return [
        grid([row for row in result.means if row["name"] in main]),
        Folded("Lobes and other groups", [grid([r for r in result.means if r["label"] is None])]),
        Folded("Every structure", [grid([r for r in result.means if r["label"] is not None])]),
    ]
