"""The sizes of the head and of the brain, and which of them the reference is.

They answer different questions: "is it small for this head?" and "has it shrunk more than the
rest of the brain?". The answers part when the brain as a whole differs between groups.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from brainnorm.agsn.anatomy import Anatomy, Label
from brainnorm.agsn.catalogue import Catalogue
from brainnorm.comparison.confounds import is_head_column
from brainnorm.io.cohort import Cohort, is_wide
from brainnorm.io.tables.structure_names import folded, is_intracranial, is_whole_brain
from brainnorm.reference.structures import NAMES

Kind = Literal["head", "brain", "other"]

LEAST_BRAIN_MM3, _MOST_BRAIN_MM3 = 250_000, 2_500_000
"""Less than a newborn's brain, and more than any adult's."""
_FLUID = re.compile(r"ventricle|ventricular|\bvent\b|csf|cerebrospinal")
# In order of preference: ventricles grow as tissue is lost, and so hide part of the loss.
_TISSUE_NAMES = ("brain without ventricles", "brainsegvolnotvent", "brainsegnotvent")
_BRAIN_GROUPS = (*_TISSUE_NAMES, "brain", "totalbrain", "total brain", "whole brain")
# The ventricles alone are a few percent of a brain.
_OUTER_FLUID_SHARE = 0.07
_OUTER_CSF = 1


@dataclass(frozen=True, eq=False)
class Size:
    """Something that a test can hold equal."""

    words: str
    """Such as 'the intracranial volume'."""
    values: Mapping[str, float]
    """By subject. Those who lack it are left out."""

    def of(self, subjects: Collection[str]) -> np.ndarray:
        return np.array([self.values.get(subject, np.nan) for subject in subjects])


@dataclass(frozen=True, eq=False)
class Reference:
    described: str
    """In full, as `Result.reference` gives it."""
    words: str
    """What a test holds equal, to fit in a sentence."""
    kind: Kind
    in_mm3: bool
    head: Size | None = None
    brain: Size | None = None

    def with_heading(self, sizes: np.ndarray) -> dict[str, np.ndarray]:
        """These sizes as a table shows them, under a heading that gives their unit."""
        heading = self.words.removeprefix("the ")
        return {f"{heading} (ml)": sizes / 1000} if self.in_mm3 else {heading: sizes}


def is_fluid(name: str) -> bool:
    return _FLUID.search(folded(name)) is not None


class WholeSizes:
    """Finds both sizes among a cohort's structures and columns."""

    def __init__(
        self, cohort: Cohort, anatomies: Mapping[str, Anatomy], catalogue: Catalogue, ours: bool
    ) -> None:
        self._cohort, self._anatomies, self._catalogue = cohort, anatomies, catalogue
        self._ours = ours
        self._names = {label: catalogue.name(label) for label in catalogue.labels}
        self._fluid = {label for label, name in self._names.items() if is_fluid(name)}

    def of_column(self, name: str, is_numeric: bool) -> Reference:
        described = f"the column {name}" if is_numeric else f"the masks in the column {name}"
        if not is_numeric:
            return self._reference(described, f"the volume of {described}", "other", True)
        if is_head_column(name):
            what = "head size" if name == "cranium_scaling" else "the intracranial volume"
            return self._reference(described, f"{what} ({name})", "head", False)
        if is_whole_brain(name):
            return self._reference(described, f"the brain’s volume ({name})", "brain", False)
        return self._reference(described, described, "other", False)

    def of_factors(self) -> Reference:
        described = "the size that each subject's conventional factors imply"
        return self._reference(described, described, "other", False)

    def of_labels(self, described: str, members: frozenset[Label]) -> Reference:
        kind = self._kind_of(members)
        if kind == "head" and len(members) > 1 and self._ours:
            if any(subject.values.get("scan_stripped") == 1 for subject in self._cohort):
                words = "the volume of the brain with the CSF that skull stripping left"
            else:
                words = "the intracranial volume"
            return self._reference(f"{words} ({described})", words, kind, True)
        if kind == "head" and len(members) == 1:
            words = f"the intracranial volume ({described})"
        elif kind == "head":
            words = f"the volume of {described}, CSF included"
        else:
            words = f"the volume of {described}"
        return self._reference(described, words, kind, True)

    def _reference(self, described: str, words: str, kind: Kind, in_mm3: bool) -> Reference:
        return Reference(described, words, kind, in_mm3, self._head(), self._brain())

    def _kind_of(self, members: frozenset[Label]) -> Kind:
        if len(members) == 1 and is_intracranial(self._names[next(iter(members))]):
            return "head"
        if (
            self._ours
            and members >= self._catalogue.parts
            and NAMES[_OUTER_CSF] in self._names.values()
        ):
            return "head"
        usual_mm3 = self._usual_mm3(members)
        if not LEAST_BRAIN_MM3 < usual_mm3 < _MOST_BRAIN_MM3:
            return "other"
        has_outer_fluid = self._usual_mm3(members & self._fluid) > _OUTER_FLUID_SHARE * usual_mm3
        return "head" if has_outer_fluid and members >= self._catalogue.parts else "brain"

    def _head(self) -> Size | None:
        for column in sorted(filter(is_head_column, self._cohort.columns), key="icv_ml".__ne__):
            if size := self._column(f"the intracranial volume ({column})", column):
                return size if column != "cranium_scaling" else Size(column, size.values)
        for label, name in self._names.items():
            if is_intracranial(name):
                return Size(f"the intracranial volume ({name})", self._totals({label}))
        if self._kind_of(everything := self._catalogue.parts) == "head":
            words = "the intracranial volume" if self._ours else "the volume of all labels together"
            return Size(words, self._totals(everything))
        return None

    def _brain(self) -> Size | None:
        rows = {folded(name): label for label, name in self._names.items()}
        named = [rows[name] for name in _TISSUE_NAMES if name in rows]
        named += [label for label, name in self._names.items() if is_whole_brain(name)]
        if named:
            return Size(f"the brain’s volume ({self._names[named[0]]})", self._totals(named[:1]))
        for group in _BRAIN_GROUPS:
            if self._usual_mm3(members := self._catalogue.group(group)) > LEAST_BRAIN_MM3:
                without = " without ventricles" if group in _TISSUE_NAMES else ""
                return Size(f"the brain’s volume{without}", self._totals(members))
        for column in filter(is_whole_brain, self._cohort.columns):
            if size := self._column(f"the brain’s volume ({column})", column):
                return size
        heads = {label for label, name in self._names.items() if is_intracranial(name)}
        tissue = self._catalogue.parts - self._fluid - heads
        if LEAST_BRAIN_MM3 < self._usual_mm3(tissue) < _MOST_BRAIN_MM3:
            what = "the sum of the structures" if is_wide(self._cohort) else "the labelled brain"
            return Size(what, self._totals(tissue))
        return None

    def _column(self, words: str, column: str) -> Size | None:
        cells = {subject.id: subject.values.get(column) for subject in self._cohort}
        values = {s: float(v) for s, v in cells.items() if isinstance(v, int | float) and v > 0}
        return Size(words, values) if values else None

    def _totals(self, members: Collection[Label]) -> dict[str, float]:
        totals = {subject: _total_mm3(own, members) for subject, own in self._anatomies.items()}
        return {subject: total for subject, total in totals.items() if total > 0}

    def _usual_mm3(self, members: Collection[Label]) -> float:
        return float(np.median([_total_mm3(own, members) for own in self._anatomies.values()]))


def _total_mm3(anatomy: Anatomy, members: Collection[Label]) -> float:
    return float(anatomy.axes.volume_mm3[[label in members for label in anatomy.labels]].sum())
