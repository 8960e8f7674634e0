"""Which scans are one person's visits, and in what order."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from brainnorm.batch.ledger import Ledger
from brainnorm.change.times import read_times
from brainnorm.io.cohort import Cohort, CohortSource, Subject, read_cohort
from brainnorm.io.cohort.people import person_of, session_of
from brainnorm.io.cohort.subjects import refuse_repeats
from brainnorm.io.cohort.verdicts import COLUMN, Verdict
from brainnorm.io.tables import column_key
from brainnorm.problems import InputError, collect_warnings, listing, warn

ADULT_YEARS = 18
_SHORTEST_YEARS, _LONGEST_YEARS = 0.25, 20
_FIRST_SESSION = re.compile(r"pre.*|base(line)?|bl|sc|screen(ing)?|before|first|initial|test")
# What the reader tells studies that expect one scan of each person.
_OF_REPEATS = ("People repeat:", "All scans of ")
_HOW = (
    "Give a table with a row for each visit, and a column `person` or `session`; or a BIDS folder "
    "with sessions."
)


@dataclass(frozen=True, eq=False)
class Person:
    id: str
    visits: tuple[Subject, ...]
    """From first to last."""
    years: tuple[float, ...] | None = None
    """Since the first visit."""
    timed_by: str = ""

    @property
    def ids(self) -> list[str]:
        return [visit.id for visit in self.visits]

    @property
    def is_child(self) -> bool:
        ages = (visit.number("age") for visit in self.visits if "age" in visit.values)
        return any(age < ADULT_YEARS for age in ages)

    def verdict(self, ledger: Ledger) -> Verdict:
        return sum(map(ledger.verdict, self.ids), Verdict())


def read_visits(source: CohortSource) -> Cohort:
    """As `read_cohort`, without its warnings that people repeat."""
    with collect_warnings() as messages:
        cohort = read_cohort(source, files_are="image")
    for message in messages:
        if not message.startswith(_OF_REPEATS):
            warn(message)
    return cohort


def people_in(cohort: Cohort, left_out: Collection[str] = ()) -> list[Person]:
    """Everyone, with those of their visits that are not `left_out`."""
    times, scans = read_times(cohort), defaultdict(list)
    for subject in cohort:
        scans[person_of(subject)].append(subject)
    if is_bare_pair(cohort):
        scans = defaultdict(list, {_shared_name(cohort.ids): list(cohort)})
    refuse_repeats(scans, "The column `person`")
    if all(len(own) < 2 for own in scans.values()):
        raise InputError(f"No person in {cohort.source or 'the cohort'} has two visits. {_HOW}")
    usable = {name: [s for s in own if s.id not in left_out] for name, own in scans.items()}
    return [_timed(name, own, times) for name, own in usable.items() if own]


def is_bare_pair(cohort: Cohort) -> bool:
    """Two scans of which nothing says whose they are."""
    says_whose = any("person" in s.values or s.id.startswith("sub-") for s in cohort)
    return len(cohort) == 2 and not says_whose and not any(map(session_of, cohort))


def _shared_name(ids: Sequence[str]) -> str:
    """'p7' for 'p7_a' and 'p7_b'. If they share no start, one of them."""
    first, second = (re.split(r"(?=[-_ ])", name) for name in ids)
    shared = next((n for n, (a, b) in enumerate(zip(first, second, strict=False)) if a != b), 0)
    return "".join(first[:shared]) or min(ids)


def _timed(name: str, visits: list[Subject], times: Mapping[str, Mapping[str, float]]) -> Person:
    visits = _in_order_of_sessions(visits)
    for column, known in times.items():
        if all(visit.id in known for visit in visits) and len({known[v.id] for v in visits}) > 1:
            visits.sort(key=lambda visit: known[visit.id])
            years = tuple(known[visit.id] - known[visits[0].id] for visit in visits)
            return Person(name, tuple(visits), years, column)
    return Person(name, tuple(visits))


def _in_order_of_sessions(visits: list[Subject]) -> list[Subject]:
    """By their numbers, if they differ in nothing else. A baseline leads."""
    labels = {visit.id: (session_of(visit) or "").lower() for visit in visits}
    is_later = {visit: not _FIRST_SESSION.fullmatch(label) for visit, label in labels.items()}
    is_numbered = len({re.sub(r"\d+", "0", labels[v]) for v in labels if is_later[v]}) == 1

    def rank(visit: Subject) -> tuple[bool, list[int]]:
        numbers = re.findall(r"\d+", labels[visit.id]) if is_numbered else []
        return is_later[visit.id], list(map(int, numbers))

    return sorted(visits, key=rank)


def warn_of_times(people: Sequence[Person]) -> None:
    if untimed := [person for person in people if person.years is None]:
        warn(
            f"The time between the visits of {listing([own.id for own in untimed])} is not known, "
            "so there is a change and no rate. Visits were taken in the order of their sessions, "
            f"or as listed, as in: {', then '.join(untimed[0].ids)}. For a rate, give each visit "
            "its own `years`, `date` or `age`."
        )
    spans = {person.id: person.years[-1] for person in people if person.years}
    by_age = [person for person in people if person.timed_by == "age"]
    if by_age and all(visit.number("age").is_integer() for own in by_age for visit in own.visits):
        warn(
            f"The visits of {listing([own.id for own in by_age])} are timed by ages in whole "
            "years, so an interval may be wrong by up to a year. Give `date` or `years` if you can."
        )
    if short := [person for person, span in spans.items() if span < _SHORTEST_YEARS]:
        warn(
            f"The visits of {listing(short)} lie under three months apart, so a yearly rate mostly "
            "magnifies the error of measurement. Use `change_percent`."
        )
    if long := [person for person, span in spans.items() if span > _LONGEST_YEARS]:
        warn(
            f"The visits of {listing(long)} lie over {_LONGEST_YEARS} years apart. Check that "
            "their times are in years, and not in months or days."
        )


def as_cohort(people: Sequence[Person], cohort: Cohort, group_by: str, ledger: Ledger) -> Cohort:
    """A subject for each person, with each column as their earliest visit that has it gives it."""
    subjects, grouping = [], column_key(group_by)
    for person in people:
        values = {k: v for visit in person.visits[::-1] for k, v in visit.values.items()}
        if len({visit.text(grouping) for visit in person.visits} - {None}) > 1:
            for visit in person.ids:
                ledger.warn(
                    visit,
                    f"The visits differ in `{grouping}`, so the first one's is used.",
                )
        if person.years and "age" in values:
            ages = [visit.values.get("age", np.nan) for visit in person.visits]
            known = int(np.isfinite(ages).argmax())
            values["age"] = ages[known] - person.years[known]
        own = {"person": person.id, COLUMN: person.verdict(ledger)}
        subjects.append(Subject(person.id, values | own))
    return replace(cohort, subjects=tuple(subjects))
