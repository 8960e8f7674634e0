"""The reference structure, whose size the scaling controls."""

import statistics
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from brainnorm.agsn.anatomy import Anatomy, Label
from brainnorm.agsn.axes import Axes
from brainnorm.agsn.catalogue import Catalogue
from brainnorm.agsn.settings import Settings
from brainnorm.agsn.whole_sizes import LEAST_BRAIN_MM3
from brainnorm.batch.ledger import Ledger
from brainnorm.io.cohort import Cohort, Subject, is_wide
from brainnorm.io.tables import column_key
from brainnorm.io.tables.structure_names import is_intracranial, is_whole_brain
from brainnorm.io.tables.volumes import BRAIN_VOLUME
from brainnorm.problems import InputError, listing, warn

# Members that a subject lacks matter once they usually make up this much of the reference.
_NOTICEABLE_SHARE = 0.01


@dataclass(frozen=True)
class ReferenceColumn:
    """A cohort column that holds the reference, as mask files or as numbers."""

    name: str
    numeric: bool

    @classmethod
    def of(cls, cohort: Cohort, settings: Settings) -> "ReferenceColumn | None":
        name = column_key(settings.reference or "")
        if settings.reference is None and settings.method == "shape-preserving":
            name = _default_column(cohort) or ""
        if name not in cohort.columns:
            return None
        values = [subject.values[name] for subject in cohort if name in subject.values]
        numeric = any(isinstance(value, int | float | str | np.number) for value in values)
        if numeric and settings.method == "shape-standardizing":
            raise InputError(
                f"The column `{name}` gives a size but no shape. Use `shape-preserving`, or "
                "make labels or a mask the reference."
            )
        return cls(name, numeric)


def _default_column(cohort: Cohort) -> str | None:
    """The intracranial volume, where a table's structures cannot stand for the brain's size."""
    columns = cohort.columns
    if "measurements" not in columns or "labels" in columns:
        return None
    column = "icv_ml" if "icv_ml" in columns else next(filter(is_intracranial, columns), None)
    tables = [s.values["measurements"] for s in cohort if "measurements" in s.values]
    total_mm3 = statistics.median(sum(row.volume_mm3 for row in rows) for rows in tables)
    if column is None or (total_mm3 >= LEAST_BRAIN_MM3 and not is_wide(cohort)):
        return None
    why = (
        f"the structures add up to only {total_mm3 / 1000:.3g} ml, which is no whole brain"
        if total_mm3 < LEAST_BRAIN_MM3
        else "the table's other columns may overlap"
    )
    warn(f"The reference is `{column}`, since {why}. To use another, give --reference.")
    return column


def reference_members(
    spec: str | None, anatomies: Mapping[str, Anatomy], catalogue: Catalogue
) -> frozenset[Label]:
    """The labels that `spec` lists; by default all, without those known to repeat others."""
    if spec is not None:
        return catalogue.select(spec)
    if BRAIN_VOLUME in catalogue.names:
        return frozenset([BRAIN_VOLUME])
    if all(set(anatomy.origin) == {"table"} for anatomy in anatomies.values()):
        for is_total in (is_whole_brain, is_intracranial):
            if len(totals := [n for n in catalogue.names if is_total(catalogue.name(n))]) == 1:
                return frozenset(totals)
        if sums := [label for label in catalogue.labels if label not in catalogue.parts]:
            warn(
                f"The reference leaves out {listing(sums)}, which have no label number and may be "
                "sums of the other rows. To choose otherwise, give --reference."
            )
        return catalogue.parts
    labelled = {
        label
        for anatomy in anatomies.values()
        for label, origin in zip(anatomy.labels, anatomy.origin, strict=True)
        if origin != "surface"
    }
    return frozenset(labelled or catalogue.names)


def describe(spec: str | None, members: frozenset[Label], catalogue: Catalogue) -> str:
    if len(members) == 1:
        return catalogue.name(next(iter(members)))
    return f"{spec} ({len(members)} labels)" if spec else "all labels together"


def reference_axes(
    anatomies: Mapping[str, Anatomy], members: frozenset[Label], ledger: Ledger
) -> dict[str, Axes]:
    """Each subject's reference. A subject that has none of its labels fails."""
    found = {}
    for subject, anatomy in anatomies.items():
        if (axes := anatomy.union(members)) is None:
            ledger.fail(subject, "It has none of the reference's labels.")
        else:
            found[subject] = axes
    return found


def with_lesions(axes: Mapping[str, Axes], cohort: Cohort) -> dict[str, Axes]:
    """A lesion has no label, but it takes up room in the head."""
    lesions_ml = {subject.id: subject.values.get("scan_lesion_ml") for subject in cohort}
    return {
        subject: replace(own, volume_mm3=own.volume_mm3 + 1000 * lesion_ml)
        if isinstance(lesion_ml := lesions_ml[subject], int | float) and lesion_ml > 0
        else own
        for subject, own in axes.items()
    }


def check_members(
    anatomies: Mapping[str, Anatomy],
    members: frozenset[Label],
    catalogue: Catalogue,
    ledger: Ledger,
) -> None:
    """Warn where adding up the members may not give the size that the user means."""
    usual_mm3 = _usual_mm3(anatomies, members)
    total_mm3 = sum(usual_mm3.values())
    largest = max(usual_mm3, key=usual_mm3.__getitem__)
    tabled = any("table" in anatomy.origin for anatomy in anatomies.values())
    if tabled and len(members) > 2 and usual_mm3[largest] > 0.4 * total_mm3:
        warn(
            f"The reference adds up {len(members)} table rows, and '{catalogue.name(largest)}' "
            "is so large that it may contain the others. If so, name it alone as the reference."
        )
    if tabled and members == set(catalogue.names) and total_mm3 < LEAST_BRAIN_MM3:
        warn(
            f"The reference adds up all the table's structures, and {total_mm3 / 1000:.3g} ml is "
            "no whole brain. To control for head size, add a column `icv_ml`."
        )
    for subject, lacking in incomplete(anatomies, members, catalogue).items():
        ledger.warn(subject, f"Its reference lacks {lacking}, so its factors may be too large.")


def incomplete(
    anatomies: Mapping[str, Anatomy], members: frozenset[Label], catalogue: Catalogue
) -> dict[str, str]:
    """The subjects who lack a noticeable part of this sum, each with that part in words."""
    usual_mm3, found = _usual_mm3(anatomies, members), {}
    for subject, anatomy in anatomies.items():
        lacking = sorted(
            set(usual_mm3) - set(anatomy.labels), key=lambda n: (-usual_mm3[n], str(n))
        )
        share = sum(usual_mm3[label] for label in lacking) / (sum(usual_mm3.values()) or 1)
        if share > _NOTICEABLE_SHARE:
            names = listing([catalogue.name(label) for label in lacking], 3)
            found[subject] = f"{names}, on average {share:.0%} of the whole"
    return found


def _usual_mm3(anatomies: Mapping[str, Anatomy], members: frozenset[Label]) -> dict[Label, float]:
    usual_mm3: dict[Label, float] = defaultdict(float)
    for anatomy in anatomies.values():
        for label, volume in zip(anatomy.labels, anatomy.axes.volume_mm3.tolist(), strict=True):
            if label in members:
                usual_mm3[label] += volume / len(anatomies)
    return usual_mm3


def with_column_size(axes: Axes, subject: Subject, column: str) -> Axes:
    """The labels' centre, with the column's number for a size."""
    size = subject.number(column)
    if size <= 0:
        raise InputError(f"Its `{column}` is {size:g}, and a size must be above zero.")
    unknown = np.full_like(axes.distances_mm, np.nan)
    return replace(axes, volume_mm3=np.array([size]), distances_mm=unknown)
