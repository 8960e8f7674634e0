"""People against controls: a table of them all, and a page for each."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brainnorm.agsn import Result
from brainnorm.agsn.summary import SIGNIFICANT_Q, featured_for_person, findings_by_person
from brainnorm.io.filenames import file_name_for
from brainnorm.io.tables import Table
from brainnorm.report import figures
from brainnorm.report.agsn import findings, methods
from brainnorm.report.agsn.comparisons import makeup
from brainnorm.report.figures import BLUE, GREY, RED, plot, shortened
from brainnorm.report.page import (
    Block,
    Column,
    Grid,
    Link,
    Page,
    Picture,
    Row,
    Section,
    warnings_of,
)
from brainnorm.report.wording import SOFTWARE, number, p_value, paragraph
from brainnorm.space.image import Array

FOLDER = "individuals"
TITLE = "Individuals against controls"
_MOST_DRAWN_HERE = 2
_EDGE_Z = 4.0
_TICKS = {
    -3.09: "0.1",
    -1.96: "2.5",
    -0.994: "16",
    0: "50",
    0.994: "84",
    1.96: "97.5",
    3.09: "99.9",
}
_VOLUME_COLUMNS = (
    Column("name", "Structure"),
    Column("volume_mm3", "Volume (mm³)", ",.0f"),
    Column("expected_mm3", "Expected (mm³)", ",.0f"),
    Column("expected_low_mm3", "95% from (mm³)", ",.0f"),
    Column("expected_high_mm3", "95% to (mm³)", ",.0f"),
    Column("z", "z", "+.1f"),
    Column("centile", "Centile", findings.centile),
    Column("p", "p", p_value),
    Column("q", "q", p_value),
)
_ASYMMETRY_COLUMNS = (
    Column("name", "Pair"),
    Column("asymmetry", "Left minus right", "+.1%"),
    Column("expected_asymmetry", "Expected", "+.1%"),
    Column("z", "z", "+.1f"),
    Column("centile", "Centile", findings.centile),
    Column("p", "p", p_value),
    Column("q", "q", p_value),
)


@dataclass(frozen=True, eq=False)
class Chart:
    """Rows of one person, each with the controls' z. Small enough to send to a worker."""

    subject: str
    rows: Sequence[Row]
    controls: Sequence[Array]
    is_asymmetry: bool


@dataclass(frozen=True, eq=False)
class Draft:
    """A person's page without its pictures, which take most of the time."""

    page: Page
    charts: Sequence[Chart]
    """One for each of the page's first sections."""

    def drawn(self) -> Page:
        sections = list(self.page.sections)
        for n, chart in enumerate(self.charts):
            sections[n] = replace(sections[n], blocks=[_centiles(chart), *sections[n].blocks])
        return replace(self.page, sections=sections)


def place_of(subject: str) -> str:
    return f"{FOLDER}/{file_name_for(subject)}.html"


def section(result: Result, subjects: Table) -> Section:
    assert result._norms is not None
    people, warned = findings_by_person(result), warnings_of(subjects)
    groups = dict(zip(result.factors["subject"], result.factors["group"], strict=True))
    rows = [
        {
            "subject": subject,
            "page": place_of(subject),
            "group": groups[subject],
            "check": "warning" if subject in warned else "",
            "volumes": len(volumes),
            "sides": len(sides),
            "clearest": next((row["name"] for row in (*volumes, *sides)), None),
        }
        for subject, (volumes, sides) in people.items()
    ]
    rows.sort(key=lambda row: -row["volumes"] - row["sides"])
    columns = [
        Column("subject", "Person", link="page"),
        Column("group", "Group"),
        *([Column("check", "Caution")] if any(row["check"] for row in rows) else []),
        Column("volumes", "Unusual volumes", "d"),
        Column("sides", "Unusual asymmetries", "d"),
        Column("clearest", "Clearest"),
    ]
    blocks: list[Block] = [
        f"Each person is compared with what the controls lead one to expect, given "
        f"{findings.held_equal(result)}. Unusual means q < {SIGNIFICANT_Q:g} among that person’s "
        "own tests. Click a person for every centile.",
        Grid(rows, columns, rest_in="individuals.csv"),
    ]
    if len(people) <= _MOST_DRAWN_HERE:
        blocks += [
            _centiles(c, is_main=True)
            for _, draft in drafts(result, subjects)
            for c in draft.charts
        ]
    return Section(TITLE, [*blocks, _controls(result)])


def drafts(result: Result, subjects: Table) -> Iterator[tuple[str, Draft]]:
    """Each person's page."""
    if (norms := result._norms) is None:
        return
    by_person = defaultdict(list)
    for row in result.individuals:
        by_person[row["subject"]].append(row)
    found, warned, people = findings_by_person(result), warnings_of(subjects), list(by_person)
    links = [None, *(Link(f"{file_name_for(name)}.html", name) for name in people), None]
    text = paragraph(f"Volumes were analysed with {SOFTWARE}.", methods.people(result))
    pair_of = {label: pair for pair in norms.pairs for label in pair}
    for n, (subject, rows) in enumerate(by_person.items()):
        # A pair may have only its right side among the rows.
        of_pairs = {
            pair: _asymmetry(row, pair[0], norms.pairs[pair])
            for row in rows
            if row["asymmetry_p"] is not None and (pair := pair_of.get(row["label"]))
        }
        featured = featured_for_person(result, rows)
        charts = [Chart(subject, featured, [norms.z[row["label"]] for row in featured], False)]
        caption = "The smallest p first. The 95% range is that of healthy people like this one."
        sections = [Section("Volumes", [_grid(rows, _VOLUME_COLUMNS, caption)])]
        if sides := list(of_pairs.values()):
            featured = featured_for_person(result, sides)
            controls = [norms.asymmetry_z[row["label"]] for row in featured]
            charts.append(Chart(subject, featured, controls, True))
            caption = "Asymmetry is left minus right, over their mean."
            sections.append(
                Section("Left against right", [_grid(sides, _ASYMMETRY_COLUMNS, caption)])
            )
        page = Page(
            title=subject,
            findings=[findings.of_person(result, subject, *found[subject])],
            lead="A centile is the share of healthy people with a smaller value, among those like "
            f"this person in {findings.held_equal(result, '', norms.held_equal[subject])}. One in "
            "20 of a healthy person’s structures lies outside 2.5 to 97.5 by chance, and q allows "
            "for that. These numbers are for research, and are no diagnosis.",
            warnings=[*([warned[subject]] if subject in warned else []), *norms.warnings],
            sections=[*sections, Section("The controls", [_controls(result)])],
            methods=text,
            up=Link("../report.html", "All results"),
            previous=links[n],
            next=links[n + 2],
        )
        yield subject, Draft(page, charts)


def _asymmetry(row: Row, left: Any, name: str) -> Row:
    """As left minus right, whichever side the row is of."""
    sign = 1 if row["label"] == left else -1
    return {
        "label": left,
        "name": name,
        **{key: sign * row[key] for key in ("asymmetry", "expected_asymmetry")},
        "z": sign * row["asymmetry_z"],
        "centile": 50 + sign * (row["asymmetry_centile"] - 50),
        "p": row["asymmetry_p"],
        "q": row["asymmetry_q"],
    }


def _grid(rows: Sequence[Row], columns: Sequence[Column], caption: str) -> Grid:
    return Grid(sorted(rows, key=lambda row: row["p"]), columns, caption, rest_in="individuals.csv")


def _controls(result: Result) -> Grid:
    assert result._norms is not None
    return makeup({result._norms.group: result._norms.makeup}, "The controls.")


def _centiles(chart: Chart, is_main: bool = False) -> Picture:
    rows, what = chart.rows, "asymmetry" if chart.is_asymmetry else "volumes"
    caption = (
        f"The {what} of {chart.subject} as diamonds, among the controls in grey. Each control is "
        "placed against the other controls. The band holds 95% of healthy people. Red diamonds "
        f"have q < {SIGNIFICANT_Q:g}, and an arrowhead lies beyond the scale."
    )
    name = f"{what} {chart.subject}" if is_main else ""
    with plot(caption, height=1.0 + 0.3 * len(rows), name=name) as drawn:
        (axes,) = drawn.axes
        axes.axvspan(-1.96, 1.96, color=BLUE, alpha=0.08, lw=0)
        controls = np.clip(chart.controls, -_EDGE_Z, _EDGE_Z)
        places = np.arange(len(rows))[:, None] + np.linspace(-0.25, 0.25, controls.shape[1])
        axes.scatter(controls, places, color=GREY, **figures.dots(6 * controls.shape[1]))
        for n, row in enumerate(rows):
            marker = "D" if abs(row["z"]) < _EDGE_Z else "<>"[row["z"] > 0]
            colour = RED if row["q"] < SIGNIFICANT_Q else BLUE
            axes.plot(np.clip(row["z"], -_EDGE_Z, _EDGE_Z), n, marker, color=colour, mec="w", ms=9)
        figures.striped(axes, len(rows))
        axes.set_yticks(range(len(rows)), [shortened(row["name"], 44) for row in rows], size=9)
        axes.set_xticks(list(_TICKS), list(_TICKS.values()))
        label = "← left is smaller     Centile (%)     right is smaller →"
        axes.set(
            xlim=(-_EDGE_Z - 0.2, _EDGE_Z + 0.2),
            xlabel=label if chart.is_asymmetry else "Centile (%)",
        )
        figures.beside(axes, _cells(chart))
    return drawn.picture


def _cells(chart: Chart) -> Mapping[tuple[int, str], list[str]]:
    heading, style, own, expected = (
        ("Left − right", "+.1%", "asymmetry", "expected_asymmetry")
        if chart.is_asymmetry
        else ("mm³", ",.0f", "volume_mm3", "expected_mm3")
    )
    return {
        (62, heading): [number(row[own], style) for row in chart.rows],
        (118, "Expected"): [number(row[expected], style) for row in chart.rows],
        (166, "Centile"): [findings.centile(row["centile"]) for row in chart.rows],
        (212, "q"): [p_value(row["q"]) for row in chart.rows],
    }
