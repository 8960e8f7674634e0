"""Anatomical global spatial normalization (Lancaster et al. 2010)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from brainnorm.agsn import (
    analysis,
    comparisons,
    individuals,
    model_labels,
    outliers,
    requests,
    scaling,
)
from brainnorm.agsn.axes import SIZE_COLUMNS, Axes, is_isotropic
from brainnorm.agsn.catalogue import Catalogue
from brainnorm.agsn.measuring import Measured, measure_cohort
from brainnorm.agsn.reading import read_labels_or_scans
from brainnorm.agsn.result import Result, factors_table, measurements_table
from brainnorm.agsn.sample import Sample
from brainnorm.agsn.settings import Settings
from brainnorm.agsn.subjects import Sources, scaled_areas_mm2
from brainnorm.batch.keywords import with_keywords
from brainnorm.batch.ledger import Ledger, with_statuses
from brainnorm.batch.runner import Runner
from brainnorm.comparison import confounds, statistics
from brainnorm.io.cohort import Cohort, CohortSource
from brainnorm.io.labels.names import NamesSource, names_for
from brainnorm.problems import collect_warnings
from brainnorm.space.image import Array
from brainnorm.space.transform import Affine


@with_keywords(Settings)
def normalize(
    cohort: CohortSource,
    settings: Settings | None = None,
    *,
    names: NamesSource = None,
    runner: Runner | None = None,
) -> Result:
    """Measure structures, control for size, and compare groups or single people with controls.

    Parameters
    ----------
    cohort
        A table of scans, label maps or sizes, a folder, or a list of files or `Subject`s. T1 scans
        without `labels` are labelled first, as by `brainnorm.labelling.label`.
    settings
        The reference, the covariates, the structures to test and the group of controls.
    names
        A colour table, look-up table or CSV, or a dictionary.
    runner
        The workers, and where they keep checkpoints.
    **options
        Any field of `Settings`; `join`, `columns`, `subjects` and `exclude`, as in `read_cohort`;
        and `jobs`, `scheduler`, `progress` and `checkpoints`, as in `Runner`.

    Returns
    -------
    Result
        Its tables. A subject that cannot be used is left out, and named in `subjects`.

    Examples
    --------
    >>> settings = Settings(structures="Hippocampus", controls="control", covariates=("age",))
    >>> normalize("cohort.csv", settings).individuals["centile"]  # doctest: +SKIP
    """
    settings, runner = settings or Settings(), runner or Runner()
    with collect_warnings() as warnings:
        cohort = read_labels_or_scans(cohort)
        ledger = Ledger(cohort)
        ours = model_labels.are_ours(cohort, ledger)
        known_names, names_file = (
            model_labels.our_names(cohort, names) if ours else names_for(cohort.source, names)
        )
        catalogue = Catalogue(known_names)
        later = confounds.SCAN_MEASURES if model_labels.to_label(cohort) else ()
        request = requests.check(cohort, settings, ledger, {*later, "scan_voxel_mm3"})
        members, covariates = request.members, request.covariates

        cohort, labelled = model_labels.label_missing(cohort, settings, known_names, runner, ledger)
        whole = measure_cohort(cohort, settings, catalogue, ours, runner, ledger)
        measured, reference = whole.subjects, whole.reference
        if ours:
            model_labels.require_our_numbers(measured)
        found: dict[str, Array] = {}
        linear: dict[str, Array] = {}
        for ids in members.values():
            if ids := [subject for subject in ids if subject in measured]:
                axes = Axes.stack([measured[subject].reference for subject in ids])
                conventional = [measured[subject].conventional for subject in ids]
                rows, matrices = scaling.group_scaling(ids, axes, conventional, settings, ledger)
                found.update(zip(ids, rows, strict=True))
                linear.update(zip(ids, matrices, strict=True))

        scaled = _scale_sizes(measured, linear, Sources.of(cohort), runner, ledger)
        groups = tuple(
            _gather(
                name,
                [measured[s] for s in ids if s in measured],
                scaled,
                found,
                catalogue,
                settings,
            )
            for name, ids in members.items()
            if any(subject in measured for subject in ids)
        )
        for group in groups:
            analysis.check_group(group, request.controls is not None)
        outlying = analysis.outliers_table(groups, ledger)

        described = _with_voxel_sizes(cohort, measured)
        for covariate in covariates:
            described.require(covariate.name)
        everyone = Sample.of(groups, described)
        outliers.flag_volumes(groups, ledger)
        outliers.flag_covariates(everyone.subjects, covariates, ledger)
        compared = comparisons.compare(
            groups, described, covariates, whole.tested, reference, settings, ledger
        )
        singly, norms = individuals.NOBODY, None
        if request.controls is not None:
            group_names = [group.name for group in groups]
            singly, norms = individuals.judge(
                everyone, group_names, request.controls, covariates, whole.tested, reference, ledger
            )

    subjects = ledger.table()
    return Result(
        factors=with_statuses(factors_table(measured, found, groups), subjects),
        measurements=measurements_table(measured, groups, catalogue),
        structures=analysis.structures_table(groups),
        sizes=analysis.sizes_table(groups),
        correlations=analysis.correlations_table(groups),
        comparisons=compared.table,
        outliers=outlying,
        subjects=subjects,
        transforms={
            subject: _about(center, linear[subject])
            for subject, own in measured.items()
            if np.isfinite(center := own.reference.center_mm[0]).all()
        },
        warnings=tuple(warnings),
        reference=reference.described,
        settings=settings,
        cohort=cohort,
        names_file=names_file,
        _groups=groups,
        _reference=reference,
        _compared=compared,
        model_labelled=ours,
        labelling=labelled,
        individuals=singly,
        _covariates=tuple(covariate.name for covariate in covariates),
        _norms=norms,
        _sums=whole.sums,
    )


def _with_voxel_sizes(cohort: Cohort, measured: Mapping[str, Measured]) -> Cohort:
    """Another tool's label maps say nothing else of how their scans were made."""
    sizes = {subject: own.anatomy.voxel_mm3 for subject, own in measured.items()}
    subjects = (replace(s, values={"scan_voxel_mm3": sizes.get(s.id), **s.values}) for s in cohort)
    return replace(cohort, subjects=tuple(subjects))


def _scale_sizes(
    measured: Mapping[str, Measured],
    linear: Mapping[str, Array],
    sources: Sources,
    runner: Runner,
    ledger: Ledger,
) -> dict[str, Array]:
    """Each subject's scaled SIZE_COLUMNS, with a row for each of its structures."""
    scaled = {subject: own.scaled_sizes(linear[subject]) for subject, own in measured.items()}
    work = {
        subject: (own.subject, sources, linear[subject])
        for subject, own in measured.items()
        if own.has_surfaces and not is_isotropic(linear[subject])
    }
    if work:
        for subject, areas in ledger.successes(
            runner.map("Scaling surfaces", scaled_areas_mm2, work)
        ):
            for name, area in areas.items():
                scaled[subject][measured[subject].anatomy.labels.index(name), -1] = area
    return scaled


def _gather(
    name: str,
    members: Sequence[Measured],
    scaled: Mapping[str, Array],
    found: Mapping[str, Array],
    catalogue: Catalogue,
    settings: Settings,
) -> analysis.Group:
    labels = catalogue.labels
    place = {label: n for n, label in enumerate(labels)}
    before, after = np.full((2, len(members), len(labels), len(SIZE_COLUMNS)), np.nan)
    for n, own in enumerate(members):
        where = [place[label] for label in own.anatomy.labels]
        before[n, where], after[n, where] = own.anatomy.axes.sizes(), scaled[own.subject.id]
    if settings.exact:
        wanted, got = statistics.mean(before), statistics.mean(after)
        after *= np.divide(wanted, got, out=np.ones_like(got), where=got > 0)
    return analysis.Group(
        name=name,
        subjects=[own.subject.id for own in members],
        labels=labels,
        names=[catalogue.name(label) for label in labels],
        sizes=before,
        scaled_sizes=after,
        volume_factors=np.array([found[own.subject.id].prod() for own in members]),
        reference_sizes=np.array(
            [
                1 / own.conventional.factors.prod()
                if settings.method == "converted"
                else own.reference.volume_mm3[0]
                for own in members
            ]
        ),
    )


def _about(center_mm: Array, linear: Array) -> Affine:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = linear, center_mm - linear @ center_mm
    return Affine(matrix)
