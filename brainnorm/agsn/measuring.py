"""Measuring a cohort, and finding each subject's reference."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from brainnorm.agsn import references, scaling
from brainnorm.agsn.anatomy import Anatomy, Label
from brainnorm.agsn.axes import Axes
from brainnorm.agsn.catalogue import Catalogue, with_unions
from brainnorm.agsn.references import ReferenceColumn
from brainnorm.agsn.settings import Settings
from brainnorm.agsn.subjects import Sources, measure_subject
from brainnorm.agsn.whole_sizes import Reference, WholeSizes
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.space.image import Array


@dataclass(frozen=True, eq=False)
class Measured:
    """A subject that is ready to be scaled."""

    subject: Subject
    anatomy: Anatomy
    reference: Axes
    conventional: scaling.Conventional

    @property
    def has_surfaces(self) -> bool:
        return "surface" in self.anatomy.origin

    def scaled_sizes(self, linear: Array) -> Array:
        """A row of SIZE_COLUMNS for each structure."""
        axes = self.anatomy.axes
        if np.isnan(self.reference.directions).any():
            # A reference from a table is scaled along its own distances, as in the paper.
            is_reference = (axes.distances_mm == self.reference.distances_mm).all(axis=1)
            aligned = np.where(is_reference[:, None, None], self.conventional.axes, axes.directions)
            axes = replace(axes, directions=aligned)
        return axes.sizes(linear)


@dataclass(frozen=True, eq=False)
class MeasuredCohort:
    subjects: dict[str, Measured]
    reference: Reference
    tested: list[Label] | None
    """Those of `Settings.structures`, in its order."""
    sums: dict[str, frozenset[Label]]
    """The members of each union, and of each sum among those."""


def measure_cohort(
    cohort: Cohort,
    settings: Settings,
    catalogue: Catalogue,
    ours: bool,
    runner: Runner,
    ledger: Ledger,
) -> MeasuredCohort:
    """Every usable subject's structures and reference. `ours` says whether we labelled them."""
    sources = Sources.of(cohort)
    column = ReferenceColumn.of(cohort, settings)
    mask_column = column.name if column and not column.numeric else None
    if settings.method == "converted":
        scaling.require_conventional_factors(cohort)

    work = {s.id: (s, sources, mask_column, runner.checkpoints) for s in ledger.usable(cohort)}
    anatomies, axes = {}, {}
    for subject, (anatomy, mask) in ledger.successes(
        runner.map("Measuring the structures", measure_subject, work)
    ):
        with ledger.recording(subject):
            anatomies[subject] = catalogue.admit(anatomy)
        if mask is not None:
            axes[subject] = mask
    ledger.require_survivors()

    wholes = WholeSizes(cohort, anatomies, catalogue, ours)
    if not mask_column:
        spec = None if column else settings.reference
        labels = references.reference_members(spec, anatomies, catalogue)
        axes = references.reference_axes(anatomies, labels, ledger)
    # With a column of sizes or converted factors, the labels give only the centre.
    if settings.method == "converted":
        meaning = wholes.of_factors()
    elif column:
        meaning = wholes.of_column(column.name, column.numeric)
    else:
        references.check_members(anatomies, labels, catalogue, ledger)
        meaning = wholes.of_labels(references.describe(spec, labels, catalogue), labels)
        if spec is None:
            axes = references.with_lesions(axes, cohort)

    unions = catalogue.add_unions(settings.unions)
    tested, sums = catalogue.add_tested(settings.structures) if settings.structures else (None, {})
    sums_of = _complete_sums(anatomies, sums, catalogue, ledger)
    measured = {}
    for own in cohort:
        if own.id not in axes:
            continue
        with ledger.recording(own.id):
            reference, conventional = axes[own.id], scaling.Conventional(np.ones(3), np.eye(3))
            if settings.method == "converted":
                conventional = scaling.conventional_factors(own, settings.invert_transforms)
            elif column and column.numeric:
                reference = references.with_column_size(reference, own, column.name)
            elif settings.method == "shape-standardizing":
                scaling.require_shape(reference, settings.own_axes)
            anatomy = with_unions(anatomies.pop(own.id), unions | sums_of[own.id])
            measured[own.id] = Measured(own, anatomy, reference, conventional)
    ledger.require_survivors()
    return MeasuredCohort(measured, meaning, tested, unions | sums)


def _complete_sums(
    anatomies: Mapping[str, Anatomy],
    sums: Mapping[str, frozenset[Label]],
    catalogue: Catalogue,
    ledger: Ledger,
) -> dict[str, dict[str, frozenset[Label]]]:
    """Each subject's sums. One side alone must not pass for both."""
    complete = {subject: dict(sums) for subject in anatomies}
    for name, members in sums.items():
        for subject, lacking in references.incomplete(anatomies, members, catalogue).items():
            del complete[subject][name]
            ledger.warn(subject, f"Its '{name}' lacks {lacking}, and so counts as missing.")
    return complete
