"""The comparison of groups: on the brain, as forest plots, and in the tables behind them."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from brainnorm.agsn import Result
from brainnorm.agsn.summary import SIGNIFICANT_Q, adjusted_by_pair
from brainnorm.report.agsn import difference_plots, on_brain
from brainnorm.report.agsn.findings import held_equal, stated
from brainnorm.report.page import Block, Column, Folded, Grid, Row, Section
from brainnorm.report.wording import number, p_value

TITLE = "Group comparisons"
_PAIRS_OPEN, _PAIRS_PLOTTED = 3, 10
_STRUCTURES_OPEN, _STRUCTURES_PLOTTED, _FINDINGS_PLOTTED = 4, 60, 2
_FILE = "comparisons.csv"
_WHERE = (Column("pair", "Groups"), Column("name", "Structure"))
_QUESTIONS = {
    "head": " This asks whether a structure is small or large for the head. A loss of the whole "
    "brain shows in every structure.",
    "brain": " This asks whether a structure differs more than the rest of the brain. A loss of "
    "the whole brain does not show.",
    "other": "",
}


def section(result: Result, warned: Collection[str]) -> Section:
    unadjusted = Folded("Show the differences before adjustment", [_unadjusted(result)])
    return Section(TITLE, [*_adjusted_blocks(result, warned), unadjusted])


def _adjusted_blocks(result: Result, warned: Collection[str]) -> list[Block]:
    if not (pairs := adjusted_by_pair(result)):
        return ["No adjusted comparison could be made. The warnings above say why."]
    blocks: list[Block] = [
        f"How much each structure differs between groups with {held_equal(result)} held equal."
        + _QUESTIONS[result._reference.kind]
    ]
    each = [_pair(result, *pair, pairs[pair]) for pair in list(pairs)[:_PAIRS_PLOTTED]]
    blocks += [block for own in each[:_PAIRS_OPEN] for block in own]
    if rest := each[_PAIRS_OPEN:]:
        blocks.append(
            Folded(f"Show {len(rest)} more pairs of groups", [b for own in rest for b in own])
        )
    rows = [row for own in pairs.values() for row in own]
    return [
        *blocks,
        *_structures(result, rows, warned),
        makeup(result._compared.makeup, "Who was compared."),
        Folded("Show every adjusted comparison", [_adjusted(result, rows)]),
    ]


def _pair(result: Result, a: str, b: str, rows: Sequence[Row]) -> list[Block]:
    blocks: list[Block] = []
    if painted := on_brain.differences(result, a, b, rows):
        blocks.append(painted)
    blocks.append(difference_plots.forest(result, a, b, rows))
    if brain := result._compared.whole_brains.get((a, b)):
        share, low, high = (number(v, "+.1%") for v in (brain.share, brain.low, brain.high))
        blocks.append(
            f"The brain as a whole, {b} minus {a}{', at equal head size' * brain.at_equal_head}: "
            f"{share} (95% interval {low} to {high}, {stated('p', brain.p)})."
        )
    return blocks


def _structures(result: Result, rows: Sequence[Row], warned: Collection[str]) -> list[Block]:
    """The subjects of each chosen structure, or else of the clearest findings."""
    most = _STRUCTURES_PLOTTED if result.settings.structures else _FINDINGS_PLOTTED
    if not result.settings.structures:
        clear = (row for row in rows if row["adjusted_q"] < SIGNIFICANT_Q)
        rows = sorted(clear, key=lambda row: row["adjusted_p"])
    tests = defaultdict(list)
    for row in rows:
        tests[row["label"]].append(row)
    plots = [difference_plots.subjects(result, own, warned) for own in [*tests.values()][:most]]
    blocks: list[Block] = [*plots[:_STRUCTURES_OPEN]]
    if rest := plots[_STRUCTURES_OPEN:]:
        blocks.append(Folded(f"Show the subjects of {len(rest)} more structures", rest))
    if result.settings.structures and len(tests) > most:
        blocks.append(f"Only the first {most} of the {len(tests):,} structures are plotted singly.")
    return blocks


def makeup(groups: Mapping[str, Mapping[str, str]], caption: str) -> Grid:
    columns = [Column(name, name[0].upper() + name[1:]) for name in next(iter(groups.values()))]
    rows = [{**values, "group name": group} for group, values in groups.items()]
    return Grid(rows, [Column("group name", "Group"), *columns], caption)


def _paired(rows: Sequence[Row], by: str) -> list[Row]:
    named = [{**row, "pair": f"{row['group_b']} − {row['group_a']}"} for row in rows]
    return sorted(named, key=lambda row: 1 if row[by] is None else row[by])


def _adjusted(result: Result, rows: Sequence[Row]) -> Grid:
    columns = [
        *_WHERE,
        Column("adjusted_difference_mm3", "Difference (mm³)", "+,.0f"),
        Column("adjusted_low_mm3", "95% from (mm³)", "+,.0f"),
        Column("adjusted_high_mm3", "95% to (mm³)", "+,.0f"),
        Column("share", "Of the mean", "+.1%"),
        Column("adjusted_d", "d", "+.2f"),
        Column("adjusted_p", "p", p_value),
        Column("adjusted_q", "q", p_value),
    ]
    caption = "The smallest p first."
    if any(brain.differs for brain in result._compared.whole_brains.values()):
        columns += [Column("other_share", "Other", "+.1%"), Column("other_q", "Other q", p_value)]
        other = next(row["other_reference"] for row in rows if row["other_reference"])
        caption += f" “Other” is the difference with {held_equal(result, other)} held equal."
    rows = [
        {**row, "rests": row["rests_on"] or ("flagged subjects" if row["rests_on_flagged"] else "")}
        for row in rows
    ]
    if any(row["rests"] for row in rows):
        columns.append(Column("rests", "Rests on"))
    return Grid(_paired(rows, "adjusted_p"), columns, caption, rest_in=_FILE)


def _unadjusted(result: Result) -> Grid:
    columns = (
        *_WHERE,
        Column("difference_mm3", "Difference (mm³)", "+,.0f"),
        Column("cohens_d", "d", "+.2f"),
        Column("p", "p", p_value),
        Column("q", "q", p_value),
    )
    caption = (
        "Welch’s t-tests of the volumes as measured. These include any difference in head size."
    )
    return Grid(_paired(result.comparisons.rows, "p"), columns, caption, rest_in=_FILE)
