"""What else differs between the groups: any column of the cohort, and how the scans were made."""

import datetime
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from brainnorm.comparison import covariates
from brainnorm.comparison.covariates import Covariate
from brainnorm.io import cohort as cohorts
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.tables.structure_names import is_intracranial, is_whole_brain
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array

SCAN_MEASURES = {
    "scan_voxel_mm3": "voxel size",
    "scan_contrast": "contrast",
    "scan_noise": "noise",
    "scan_stripped": "skull stripping",
}
ACQUISITION = re.compile(
    r"(.+_)?(site|scanner|cent(er|re)|manufacturer|vendor|protocol|sequence|coil)(_.+)?"
    r"|field_strength|scan_voxel_mm3|scan_stripped"
)
_NO_TRAITS = ("person", "labelled_by", "sx", "sy", "sz")
_SKULL_COLUMNS = ("cranium_scaling", "icv_t2_ml")
_ALPHA = 0.05
# Voxel sizes that differ by rounding are all alike within a group, and so test as different.
_NEGLIGIBLE = 0.02


@dataclass(frozen=True, eq=False)
class _Difference:
    column: str
    description: str
    is_inseparable: bool
    """Whether no value occurs in two groups, so that no model can hold it equal."""

    @property
    def words(self) -> str:
        measure = SCAN_MEASURES.get(self.column)
        name = f"their scans' {measure}, `{self.column}`" if measure else f"`{self.column}`"
        return f"{name} ({self.description})"


def is_head_column(name: str) -> bool:
    return name in _SKULL_COLUMNS or is_intracranial(name)


def is_size_column(name: str) -> bool:
    return is_head_column(name) or is_whole_brain(name) or name == "v_scaling"


def check(
    groups: dict[str, Sequence[Subject]], in_model: Sequence[str], ignored: Collection[str]
) -> None:
    """Warn of every column in which the groups differ, and which the model does not hold equal."""
    cohort = Cohort(tuple(itertools.chain.from_iterable(groups.values())))
    columns = [
        column
        for column in cohorts.covariates(cohort)
        if column not in (*in_model, *ignored, *_NO_TRAITS)
        and not is_size_column(column)
        and not all(s.text(column) == name for name, own in groups.items() for s in own)
    ]
    # Among many columns some differ by chance, so all but the usual suspects share one test.
    others = [column for column in columns if not _is_usual(column)]
    found = [
        difference
        for column in columns
        for difference in itertools.islice(
            _differences(cohort, groups, column, _ALPHA / (len(others) if column in others else 1)),
            1,
        )
    ]
    if apart := [own for own in found if own.is_inseparable]:
        warn(
            f"The groups differ completely in {listing([own.words for own in apart], 12)}. No "
            "model can tell that from the groups' own difference. Unless it is what you are "
            "studying, compare subjects who are alike in it."
        )
    if mixed := [own for own in found if not own.is_inseparable]:
        usable = [own.column for own in mixed if _covariate(cohort, own.column)]
        remedy = f"add --covariates {','.join([*in_model, *usable])}"
        warn(
            f"The groups differ in {listing([own.words for own in mixed], 12)}, which the "
            "comparison does not allow for. Unless that is what you are studying, "
            f"{remedy if usable else 'add it as a column of numbers to --covariates'}."
        )


def _is_usual(column: str) -> bool:
    return column in ("age", "sex", *SCAN_MEASURES) or bool(ACQUISITION.fullmatch(column))


def _covariate(cohort: Cohort, column: str) -> Covariate | None:
    with suppress(InputError):
        return Covariate.of(cohort, column)
    return None


def _differences(
    cohort: Cohort, groups: dict[str, Sequence[Subject]], column: str, alpha: float
) -> Iterator[_Difference]:
    """One for each pair of groups that differs. A column of free text has none."""
    covariate = _covariate(cohort, column)
    values = {
        name: covariates.known_values(covariate, own) if covariate else _days(own, column)
        for name, own in groups.items()
    }
    for (a, first), (b, second) in itertools.combinations(values.items(), 2):
        if min(len(first), len(second)) < 2 or (
            covariate and _is_negligible(column, first, second)
        ):
            continue
        is_coded = first.dtype.kind == "U" or len({*first}) == len({*second}) == 1
        is_inseparable = is_coded and not {*first} & {*second}
        if is_inseparable or covariates.clearly_differ(first, second, alpha):
            describe = covariates.described if covariate else _period
            description = f"{a}: {describe(first)}; {b}: {describe(second)}"
            yield _Difference(column, description, is_inseparable)


def _is_negligible(column: str, first: Array, second: Array) -> bool:
    if column not in SCAN_MEASURES or first.dtype.kind == "U":
        return False
    return bool(abs(second.mean() - first.mean()) <= _NEGLIGIBLE * abs(first.mean()))


def _days(subjects: Sequence[Subject], column: str) -> Array:
    """Dates as numbers. Groups scanned in different years may differ by a scanner's upgrade."""
    days = []
    for subject in subjects:
        with suppress(ValueError):
            days.append(datetime.date.fromisoformat((subject.text(column) or "")[:10]).toordinal())
    return np.array(days, float)


def _period(days: Array) -> str:
    return " to ".join(str(datetime.date.fromordinal(int(end(days)))) for end in (min, max))
