"""The report of `brainnorm agsn`."""

from collections.abc import Sequence

from brainnorm.agsn import Result, summary
from brainnorm.agsn.analysis import Group
from brainnorm.agsn.summary import COMMON, SIZEABLE, headline_results
from brainnorm.io.tables import Table
from brainnorm.problems import listing
from brainnorm.report.agsn import comparisons, findings, individuals, methods
from brainnorm.report.agsn import plots as figures
from brainnorm.report.page import (
    Block,
    Column,
    Folded,
    Grid,
    Link,
    Page,
    Row,
    Section,
    subject_grid,
    warnings_of,
)
from brainnorm.report.wording import SOFTWARE, counted, left_out, number, paragraph

_MOST_SPREADS, _MOST_CORRELATED = 14, 10
_GROUPS_PLOTTED = 4
_UNFOLDED = 10
_NAME = (Column("label", "Label"), Column("name", "Structure"))


def page(
    result: Result, subjects: Table, warnings: Sequence[str], labels: Page | None = None
) -> Page:
    """`labels` is the report of the scans that this run labelled."""
    headline = headline_results(result)
    typical = summary.typical_structures(result)
    grouped = len(result._groups) > 1
    where: tuple[Column, ...] = (Column("group", "Group"), *_NAME) if grouped else _NAME
    if all(row["name"] == str(row["label"]) for row in result.structures):
        where = where[:-1]
    headlines = [(f"{len(result.factors):,} of {len(subjects):,}", "subjects used")]
    titles, sections = [], []
    if len(result.comparisons):
        titles.append("comparison of groups")
        sections.append(comparisons.section(result, warnings_of(subjects)))
    if len(result.individuals):
        titles.append(individuals.TITLE.lower())
        sections.append(individuals.section(result, subjects))
    sections.append(_volumes(result, typical, where))
    if labels is not None:
        sections.append(_outlines(labels))
    if tested := headline["adjusted_comparisons"]:
        found = f"{headline['adjusted_significant']:,} of {tested:,}"
        headlines.append((found, "group differences are significant after correction"))
    if people := headline["individuals"]:
        found = f"{headline['individuals_unusual']:,} of {people:,}"
        headlines.append((found, "people have an unusual volume or asymmetry"))
    if typical and not titles:
        headlines += [
            # In a small group, a few structures' extreme ratios would swamp a mean.
            (
                number(headline["median_variance_removed"], ".0%"),
                "of variance removed, median over structures",
            ),
            (f"{headline['largest_mean_change']:.2%}", "largest change of a mean volume"),
            (
                f"{headline['structures_made_worse']} of {len({row['label'] for row in typical})}",
                f"structures vary more after scaling{', in some group' if grouped else ''}",
            ),
        ]
    if typical:
        sections += [_worse(typical, where), _conditions(result, typical), *_correlations(result)]
    if len(result.sizes):
        sections.append(_sizes(result, where))
    sections.append(_subjects(result, subjects, where))
    return Page(
        title=", and ".join(titles).capitalize() or "Mean-preserving scaling",
        findings=findings.sentences(result),
        lead=paragraph(
            f"The reference, whose size is controlled, is {result.reference}.",
            not titles and _scaled(result),
            result.model_labelled and "The structures are model-labelled, by BrainNorm.",
        ),
        headlines=headlines,
        warnings=warnings,
        subjects=subjects,
        sections=sections,
        methods=_methods(result, subjects),
        subject_pages={s: individuals.place_of(s) for s in set(result.individuals["subject"])},
    )


def _scaled(result: Result) -> str:
    whose = "its group" if len(result._groups) > 1 else "the cohort"
    return (
        f"Each subject was scaled to the mean size of {whose}, by {result.settings.method} factors."
    )


def _outlines(labels: Page) -> Section:
    link = Link("label/report.html", "The labels’ own report, with each scan’s quality figures")
    return Section(labels.sections[0].title, [*labels.sections[0].blocks, link])


def _plotted(result: Result) -> list[Group]:
    sizeable = summary.sizeable_groups(result)
    groups = [g for g in sizeable if len(g.subjects) > 2 and summary.largest_structures(g, 1)]
    return sorted(groups, key=lambda group: -len(group.subjects))[:_GROUPS_PLOTTED]


def _volumes(result: Result, typical: Sequence[Row], where: Sequence[Column]) -> Section:
    plotted = _plotted(result)
    sizeable = set(summary.sizeable_groups(result))
    tiny = [group.name for group in result._groups if group not in sizeable]
    without = f", and leave out groups of under {SIZEABLE} ({listing(tiny)})" if tiny else ""
    blocks: list[Block] = [
        f"{_scaled(result)} Summaries and plots cover the structures that at least {COMMON:.0%} of "
        f"a group has{without}."
    ]
    if len(result.comparisons):
        blocks.append(
            "Do not compare groups by the scaled volumes. Each group was scaled to its own mean "
            "size, so a chance difference in that size would look like a large effect."
        )
    blocks += [
        figures.spread(group, summary.featured_structures(result, group, _MOST_SPREADS))
        for group in plotted
    ]
    if 0 < len(plotted) < len(result._groups):
        blocks.append(f"Of the {len(result._groups)} groups, only the largest are plotted singly.")
    columns = (
        *where,
        Column("n", "n", "d"),
        Column("mean_mm3", "Mean (mm³)", ",.0f"),
        Column("sd_mm3", "SD (mm³)", ",.0f"),
        Column("cv", "CV", ".1%"),
        Column("scaled_mean_mm3", "Scaled mean (mm³)", ",.0f"),
        Column("scaled_sd_mm3", "Scaled SD (mm³)", ",.0f"),
        Column("scaled_cv", "Scaled CV", ".1%"),
        Column("variance_removed", "Variance removed", ".0%"),
        Column("r_squared", "Predicted (ρ²)", ".0%"),
    )
    every = Grid(result.structures, columns, rest_in="structures.csv")
    if deep := summary.deep_structures(result):
        blocks += [Grid(deep, columns, "The deep structures."), Folded("Every structure", [every])]
    else:
        blocks.append(every)
    if typical:
        usual = (
            "CV is the SD as a share of the mean. In 40 healthy adults, Lancaster et al. removed "
            "32% of the variance on average. Expect more where brain sizes differ widely, and much "
            "scatter in a group of under 20."
        )
        blocks += [usual, figures.variance(typical)]
    return Section("Volumes before and after scaling", blocks)


def _worse(typical: Sequence[Row], where: Sequence[Column]) -> Section:
    title = "Structures that scaling makes worse"
    rows = [row for row in typical if row["variance_removed"] < 0]
    if not rows:
        return Section(title, ["None: no structure varies more after scaling."])
    columns = (
        *where,
        Column("n", "n", "d"),
        Column("cv", "CV", ".1%"),
        Column("scaled_cv", "Scaled CV", ".1%"),
        Column("variance_removed", "Variance removed", ".0%"),
        Column("r_squared", "Predicted (ρ²)", ".0%"),
    )
    text = (
        "These structures follow the reference too weakly, or even inversely, for scaling to help. "
        "In a small group that can be chance; otherwise check how consistently their boundaries "
        "were drawn."
    )
    rows.sort(key=lambda row: row["variance_removed"])
    table = Grid(rows, columns, rest_in="structures.csv")
    return Section(title, [text, Folded("Show them", [table]) if len(rows) > _UNFOLDED else table])


def _conditions(result: Result, typical: Sequence[Row]) -> Section:
    rows = summary.mean_conditions(result)
    columns = (
        Column("group", "Group"),
        Column("n", "Subjects", "d"),
        Column("factor", "1. Mean volume factor", ".4f"),
        Column("covariance", "2. Largest covariance term", ".2%"),
        Column("change", "Largest change of a mean", ".2%"),
    )
    text = (
        "A mean is kept if the mean volume factor is 1, and if factors and volumes do not covary "
        "(Lancaster et al. 2010, equation A.1.3). For a structure that follows brain size, the two "
        "errors cancel. Means usually change by under 1%, or 2% in a small group."
    )
    if result.settings.exact:
        text += " Here a further constant for each structure removes what is left."
    else:
        text += " To keep them exactly, add `--exact`."
    return Section("Are the means kept?", [text, Grid(rows, columns), figures.conditions(typical)])


def _correlations(result: Result) -> list[Section]:
    blocks: list[Block] = []
    for group in _plotted(result):
        chosen = summary.featured_structures(result, group, _MOST_CORRELATED)
        names = ["Reference", *(group.names[n] for n in chosen)]
        blocks.append(figures.correlations(group, names, *group.correlations(chosen)))
    note = "`correlations.csv` has every pair, for up to 500 structures."
    return [Section("Correlations", [*blocks, note])] if blocks else []


def _sizes(result: Result, where: Sequence[Column]) -> Section:
    def words(size: str) -> str:
        kind, which, unit = size.split("_")
        return f"{kind.capitalize()}, {which} ({unit.replace('2', '²')})"

    columns = (
        *where,
        Column("what", "Size"),
        Column("mean", "Mean", ",.2f"),
        Column("sd", "SD", ",.2f"),
        Column("cv", "CV", ".1%"),
        Column("scaled_mean", "Scaled mean", ",.2f"),
        Column("scaled_sd", "Scaled SD", ",.2f"),
        Column("scaled_cv", "Scaled CV", ".1%"),
    )
    rows = [{**row, "what": words(row["size"])} for row in result.sizes]
    text = (
        "A distance is the root-mean-square spread along the principal axis nearest to x, y or z. "
        "A plane area is that of the rectangle on two of them."
    )
    table = Folded("Show the table", [Grid(rows, columns, rest_in="sizes.csv")])
    return Section("Distances and areas", [text, table])


def _subjects(result: Result, subjects: Table, where: Sequence[Column]) -> Section:
    warned = warnings_of(subjects)
    blocks: list[Block] = [figures.subjects(result.factors, result.outliers, warned)]
    who = Column("subject", "Subject")
    if len(result.outliers):
        columns = (
            who,
            *where,
            Column("scaled_volume_mm3", "Scaled volume (mm³)", ",.0f"),
            Column("robust_z", "Robust z", "+.1f"),
        )
        caption = (
            "Outlying volumes, the most extreme first. They are still included. Check their "
            "labels, and leave a faulty subject out with `--exclude`."
        )
        blocks.append(Grid(result.outliers, columns, caption, most=200, rest_in="outliers.csv"))
    else:
        blocks.append("No scaled volume is outlying. The test needs 8 subjects in a group.")
    numbers = [Column(key, key, ".4f") for key in ("sx", "sy", "sz")]
    volume = Column("volume_factor", "Volume factor", ".4f")
    groups = [Column("group", "Group")] if len(result._groups) > 1 else []
    grid = subject_grid(result.factors, (*groups, *numbers, volume), subjects, "", "factors.csv")
    return Section("Subjects", [*blocks, Folded("Show each subject’s factors", [grid])])


def _labelling_methods() -> str:
    from brainnorm.report.label import METHODS

    return METHODS


def _methods(result: Result, subjects: Table) -> str:
    structures = len(set(result.structures["label"]) - set(result._sums))
    return paragraph(
        result.model_labelled and _labelling_methods(),
        f"The volumes of {counted(structures, 'structure')} in "
        f"{counted(len(result.factors), 'subject')} were analysed with {SOFTWARE}.",
        left_out(subjects),
        "A structure absent from a subject was treated as missing.",
        methods.tests(result),
        methods.scaling(result),
    )
