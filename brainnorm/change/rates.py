"""Compare the groups' yearly rates, with one rate for each person."""

from collections.abc import Mapping, Sequence

import numpy as np

from brainnorm.batch.ledger import Ledger
from brainnorm.change.people import Person, as_cohort
from brainnorm.change.settings import Settings
from brainnorm.change.tables import MEASURES, Series
from brainnorm.comparison.values import Comparison, Plan, compare_groups
from brainnorm.io.cohort import Cohort
from brainnorm.io.cohort.headings import SESSION_COLUMNS
from brainnorm.io.tables import Table
from brainnorm.problems import listing, warn

# Groups may differ in these without a warning. The interval is already in the rate.
_OF_A_VISIT = ("person", "years", "date", "acq_time", *SESSION_COLUMNS)


def plan(
    people: Sequence[Person], cohort: Cohort, settings: Settings, ledger: Ledger
) -> tuple[Plan, Ledger]:
    """Refuses groups and covariates that cannot be used. The ledger given back is of the people."""
    everyone = as_cohort(people, cohort, settings.group_by, ledger)
    of_people = Ledger(everyone)
    return Plan.of(everyone, settings.group_by, settings.covariates, of_people), of_people


def compare(
    people: Sequence[Person],
    series: Mapping[str, Mapping[str, Series]],
    cohort: Cohort,
    settings: Settings,
    ledger: Ledger,
) -> tuple[Comparison, dict[str, str]]:
    """The comparison, and each person's group. What is said of a person goes to their visits."""
    planned, of_people = plan(people, cohort, settings, ledger)
    rates = {
        person.id: [_rate(series[person.id].get(name)) for _, name, _ in MEASURES]
        for person in people
        if person.years
    }
    if len(planned.members) > 1 and (untimed := [own.id for own in people if not own.years]):
        warn(f"Groups are compared by their rates, so {listing(untimed)} cannot take part.")
    measures = Table.from_rows(("label", "name"), [measure[:2] for measure in MEASURES])
    found = compare_groups(
        planned,
        rates,
        measures,
        of_people,
        file="changes.csv",
        suffix="_percent_per_year",
        unit="% a year",
        ignored=_OF_A_VISIT,
    )
    said = of_people.table().found
    for person in people:
        for visit in person.ids:
            ledger.note(visit, said[person.id])
    return found, {person: group for group, own in planned.members.items() for person in own}


def _rate(series: Series | None) -> float:
    rate = series.rate_percent_per_year if series else None
    return np.nan if rate is None else rate
