"""What the tests found, in sentences for the reports and the panels."""

from collections.abc import Sequence

from brainnorm.agsn import Result
from brainnorm.agsn.summary import SIGNIFICANT_Q, adjusted_by_pair, findings_by_person
from brainnorm.agsn.whole_brain import NO_SIZE
from brainnorm.problems import listing
from brainnorm.report.page import Row
from brainnorm.report.wording import counted, joined, number, p_value, paragraph

_MOST_PAIRS, _MOST_PEOPLE, _MOST_NAMED = 3, 3, 4


def sentences(result: Result) -> list[str]:
    """One entry for each pair of groups, and then those about single people."""
    pairs = list(adjusted_by_pair(result).items())
    pairs.sort(key=lambda pair: not _significant(pair[1]))
    found = [_of_pair(result, *pair, rows) for pair, rows in pairs[:_MOST_PAIRS]]
    if more := pairs[_MOST_PAIRS:]:
        differing = sum(bool(_significant(rows)) for _, rows in more)
        found.append(f"Of {counted(len(more), 'more pair')} of groups, {differing} differ.")
    if len(result.comparisons) and not pairs:
        found.append("The groups could not be compared. The warnings say why.")
    return found + _of_people(result)


def held_equal(result: Result, size: str = "", covariates: Sequence[str] | None = None) -> str:
    """Such as 'the intracranial volume and age'. `size` takes the place of the reference."""
    sizes = [] if size == NO_SIZE else [size or result._reference.words]
    chosen = result._covariates if covariates is None else covariates
    return joined([*sizes, *chosen]) or "nothing"


def _called(row: Row) -> str:
    return f"label {row['name']}" if row["name"].isdigit() else row["name"]


def _significant(rows: Sequence[Row], column: str = "adjusted_q") -> list[Row]:
    clear = (row for row in rows if row[column] is not None and row[column] < SIGNIFICANT_Q)
    return sorted(clear, key=lambda row: row["adjusted_p"])


def _of_pair(result: Result, a: str, b: str, rows: Sequence[Row]) -> str:
    clear, brain = _significant(rows), result._compared.whole_brains.get((a, b))
    if len(rows) == 1:
        (row,) = rows
        found = (
            f"{_called(row)} {number(row['share'], '+.1%')} (95% interval "
            f"{number(row['low'], '+.1%')} to {number(row['high'], '+.1%')}, "
            f"{stated('p', row['adjusted_p'])})"
        )
    elif len(rows) <= _MOST_NAMED:
        each = [
            f"{_called(row)} {number(row['share'], '+.1%')} ({stated('q', row['adjusted_q'])})"
            for row in rows
        ]
        found = f"{len(clear)} of {len(rows)} structures differ. {'; '.join(each)}"
    else:
        named = [f"{_called(row)} {number(row['share'], '+.1%')}" for row in clear]
        found = f"{len(clear):,} of {len(rows):,} structures differ (q < {SIGNIFICANT_Q:g})"
        found += f": {listing(named, _MOST_NAMED)}" if named else ""
    fragile = sum(bool(row["rests_on"] or row["rests_on_flagged"]) for row in clear)
    return paragraph(
        f"Group {b} against {a}, with {held_equal(result)} held equal: {found}.",
        brain
        and brain.differs
        and f"The brain as a whole differs by {number(brain.share, '+.1%')}. With "
        f"{held_equal(result, rows[0]['other_reference'])} held equal instead, "
        f"{len(_significant(rows, 'other_q')):,} of {len(rows):,} differ.",
        fragile
        and f"{counted(fragile, 'finding rests', 'findings rest')} on one person or on flagged "
        "subjects.",
    )


def _of_people(result: Result) -> list[str]:
    if result._norms is None:
        return []
    people = findings_by_person(result)
    if len(people) <= _MOST_PEOPLE:
        return [of_person(result, subject, *own) for subject, own in people.items()]
    unusual = [subject for subject, own in people.items() if any(own)]
    return [
        f"Against {_controls(result)}, {len(unusual):,} of {len(people):,} people have an unusual "
        f"volume or asymmetry (q < {SIGNIFICANT_Q:g})"
        + (f": {listing(unusual)}." if unusual else ".")
        + " By chance, so would up to one in ten healthy people."
    ]


def of_person(result: Result, subject: str, volumes: Sequence[Row], sides: Sequence[Row]) -> str:
    """`volumes` and `sides` are the person's entry in `findings_by_person`."""
    is_warned = any(row["subject"] == subject and row["reason"] for row in result.subjects)
    if not (volumes or sides):
        return (
            f"{subject} against {_controls(result)}: no volume or asymmetry is unusual after "
            f"correction (q < {SIGNIFICANT_Q:g}). That does not rule out a loss."
        )
    sizes = [
        f"{_called(row)} is {'small' if row['z'] < 0 else 'large'} ({row['volume_mm3']:,.0f} mm³ "
        f"where {row['expected_mm3']:,.0f} is expected, centile {centile(row['centile'])})"
        for row in volumes
    ]
    asymmetries = [f"{r['name']} ({number(r['asymmetry'], '+.0%')})" for r in sides]
    return paragraph(
        f"{subject} against {_controls(result)}:",
        f"{listing(sizes, 3)}." if sizes else "no volume is unusual after correction.",
        asymmetries and f"Unusual against the other side: {listing(asymmetries, 3)}.",
        is_warned and "This person has a warning, so this may mislead.",
    )


def _controls(result: Result) -> str:
    assert result._norms is not None
    return counted(len(result._norms.subjects), "control")


def centile(value: float) -> str:
    if not 0.1 <= value <= 99.9:
        return "< 0.1" if value < 50 else "> 99.9"
    return f"{value:.0f}" if 10 <= value <= 90 else f"{value:.1f}"


def stated(name: str, p: float) -> str:
    """'p = 0.032' or 'p < 0.001'."""
    return f"{name} {shown}" if (shown := p_value(p)).startswith("<") else f"{name} = {shown}"
