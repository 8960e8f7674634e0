"""Volumes, changes and rates, from what was measured of each person."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from brainnorm.batch.ledger import Ledger
from brainnorm.change.checks import MOST_MISMATCH
from brainnorm.change.result import Course
from brainnorm.change.volumes import OUTER_FLUID
from brainnorm.io.tables import Table
from brainnorm.reference.structures import GROUPS, NAMES, PAIRS
from brainnorm.space.image import Array

BRAIN = "Brain without ventricles"
LEAST_SHARE = 0.5
"""Of a structure, that every visit must show for it to have a change."""
_LEAST_MM3 = 20
MEASURES: Sequence[tuple[int | None, str, list[int]]] = (
    *((None, name, sorted(members)) for name, members in GROUPS.items()),
    (None, "Hippocampus", list(PAIRS["hippocampus"])),
    *((label, name, [label]) for label, name in NAMES.items()),
)
"""Each one's label, which a group lacks, its name and its members."""
CHANGE_COLUMNS = (
    *("person", "label", "name", "baseline_mm3", "change_percent", "rate_percent_per_year"),
    *("change_mm3", "years", "visits", "measured_share", "status", "reason"),
)
VOLUME_COLUMNS = ("person", "subject", "years", "label", "name", "volume_mm3")
VISIT_COLUMNS = (
    *("subject", "person", "visit", "years", "timed_by", "skull_scale_percent", "likeness"),
    *("mismatch", "contrast", "coverage", "stripped", "lesion_ml", "corrected", "doubt"),
)
MEAN_COLUMNS = (
    *("group", "label", "name", "n", "mean_change_percent", "sd_change_percent"),
    *("n_rates", "mean_rate_percent_per_year", "sd_rate_percent_per_year"),
)


@dataclass(frozen=True, eq=False)
class Series:
    """One structure or group of one person."""

    label: int | None
    name: str
    measured_share: float
    volumes_mm3: Array | None
    """At each visit. None if too little of it is seen."""
    years: Sequence[float] | None

    @property
    def change_percent(self) -> float | None:
        """Over the mean of the two volumes, so that swapping them changes only the sign."""
        if self.volumes_mm3 is None:
            return None
        first, last = self.volumes_mm3[[0, -1]]
        return float(200 * (last - first) / (last + first))

    @property
    def rate_percent_per_year(self) -> float | None:
        """The least-squares slope, over the mean volume."""
        if self.volumes_mm3 is None or self.years is None:
            return None
        times, mean = np.array(self.years) - np.mean(self.years), self.volumes_mm3.mean()
        return float(100 * (times * (self.volumes_mm3 - mean)).sum() / (times**2).sum() / mean)


def series_of(course: Course) -> dict[str, Series]:
    """By name. What the person's label map lacks is left out."""
    measured, found = course.measured, {}
    gains_mm3 = np.array([measured.gains_mm3[visit] for visit in course.person.ids])
    is_stripped = any(visit.scan.stripped for visit in course.visits)
    for label, name, members in MEASURES:
        whole_mm3, seen_mm3 = measured.labelled_mm3[members].sum(), measured.seen_mm3[members].sum()
        # How much fluid a stripped brain has round it depends on the stripping.
        if whole_mm3 and not (is_stripped and label == OUTER_FLUID):
            ratios = 1 + gains_mm3[:, members].sum(axis=1) / max(seen_mm3, 1)
            is_seen = seen_mm3 >= max(LEAST_SHARE * whole_mm3, _LEAST_MM3) and ratios.min() > 0
            volumes_mm3 = whole_mm3 * ratios if is_seen else None
            share = float(seen_mm3 / whole_mm3)
            found[name] = Series(label, name, share, volumes_mm3, course.person.years)
    return found


def changes(
    courses: Mapping[str, Course], series: Mapping[str, Mapping[str, Series]], ledger: Ledger
) -> Table:
    rows = []
    for name, course in courses.items():
        person, verdict = course.person, course.person.verdict(ledger)
        for own in series[name].values():
            sizes = None if own.volumes_mm3 is None else own.volumes_mm3.tolist()
            found = (sizes and sizes[0], own.change_percent, own.rate_percent_per_year)
            span = (sizes and sizes[-1] - sizes[0], person.years and person.years[-1])
            trust = (len(person.visits), own.measured_share, verdict.status, verdict.reason)
            rows.append((name, own.label, own.name, *found, *span, *trust))
    return Table.from_rows(CHANGE_COLUMNS, rows)


def volumes(courses: Mapping[str, Course], series: Mapping[str, Mapping[str, Series]]) -> Table:
    rows = [
        (name, subject, years, own.label, own.name, float(own.volumes_mm3[n]))
        for name, course in courses.items()
        for n, subject, years in _timed(course)
        for own in series[name].values()
        if own.volumes_mm3 is not None
    ]
    return Table.from_rows(VOLUME_COLUMNS, rows)


def visits(courses: Mapping[str, Course]) -> Table:
    rows = []
    for name, course in courses.items():
        first = course.template.visits[course.person.ids[0]].skull_size
        is_edited = "corrected_labels" in course.subject.values
        for n, subject, years in _timed(course):
            visit, own = course.visits[n], course.template.visits[subject]
            scale = first and own.skull_size and 100 * float(np.cbrt(own.skull_size / first) - 1)
            when = (n + 1, years, course.person.timed_by or None)
            fit = (scale, own.likeness, own.mismatch, own.contrast, own.coverage)
            corrected = f"{visit.corrected} {'template' * is_edited}".strip()
            doubt = max(course.measured.doubt, own.mismatch / MOST_MISMATCH)
            marks = (int(visit.scan.stripped), visit.scan.lesion_ml, corrected, doubt)
            rows.append((subject, name, *when, *fit, *marks))
    return Table.from_rows(VISIT_COLUMNS, rows)


def means(series: Mapping[str, Mapping[str, Series]], groups: Mapping[str, str]) -> Table:
    members = defaultdict(list)
    for person, own in series.items():
        members[groups[person]].append(own)
    rows = []
    for group, people in members.items():
        for label, name, _ in MEASURES:
            having = [person[name] for person in people if name in person]
            changed = _described([own.change_percent for own in having])
            if changed[0]:
                rates = _described([own.rate_percent_per_year for own in having])
                rows.append((group, label, name, *changed, *rates))
    return Table.from_rows(MEAN_COLUMNS, rows)


def _described(values: Sequence[float | None]) -> tuple[int, float | None, float | None]:
    known = [value for value in values if value is not None]
    mean = float(np.mean(known)) if known else None
    return len(known), mean, float(np.std(known, ddof=1)) if known[1:] else None


def _timed(course: Course) -> Iterator[tuple[int, str, float | None]]:
    years = course.person.years
    for n, subject in enumerate(course.person.ids):
        yield n, subject, years[n] if years else None
