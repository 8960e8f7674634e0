"""Anatomical global spatial normalization (Lancaster et al. 2010)."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from brainnorm.agsn import analysis, comparisons, model_labels, scaling, statistics
from brainnorm.agsn.axes import SIZE_COLUMNS, Axes, is_isotropic
from brainnorm.agsn.catalogue import Catalogue
from brainnorm.agsn.measuring import Measured, measure_cohort
from brainnorm.agsn.reading import read_labels_or_scans
from brainnorm.agsn.result import Result, factors_table, measurements_table
from brainnorm.agsn.settings import Settings
from brainnorm.agsn.subjects import Sources, scaled_areas_mm2
from brainnorm.batch.ledger import Ledger, with_statuses
from brainnorm.batch.runner import Runner
from brainnorm.io.cohort import Cohort, CohortSource
from brainnorm.io.labels.names import NamesSource, names_for
from brainnorm.io.tables import column_key
from brainnorm.problems import collect_warnings, warn
from brainnorm.space.image import Array
from brainnorm.space.transform import Affine


def normalize(
    cohort: CohortSource,
    settings: Settings | None = None,
    *,
    names: NamesSource = None,
    runner: Runner | None = None,
) -> Result:
    """Scale each subject so that brain size is controlled and its group's mean sizes are kept.

    `cohort` is a table of scans, label maps or sizes, a folder, or a list of files or `Subject`s.
    T1 scans without `labels` are labelled first, as by `brainnorm.labelling.label`.
    `names` is a colour table, look-up table or CSV, or a dictionary. A subject that cannot be
    used is left out and named in `subjects`.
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
        members = _group_members(cohort, settings.group_by, ledger)
        covariates = comparisons.chosen_covariates(cohort, settings)

        cohort, labelled = model_labels.label_missing(cohort, settings, known_names, runner, ledger)
        measured, reference = measure_cohort(cohort, settings, catalogue, runner, ledger)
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
            analysis.check_group(group)
        outliers = analysis.outliers_table(groups, ledger)
        compared = comparisons.compare(groups, cohort, covariates, settings, ledger)

    subjects = ledger.table()
    return Result(
        factors=with_statuses(factors_table(measured, found, groups), subjects),
        measurements=measurements_table(measured, groups, catalogue),
        structures=analysis.structures_table(groups),
        sizes=analysis.sizes_table(groups),
        correlations=analysis.correlations_table(groups),
        comparisons=compared.table,
        outliers=outliers,
        subjects=subjects,
        transforms={
            subject: _about(center, linear[subject])
            for subject, own in measured.items()
            if np.isfinite(center := own.reference.center_mm[0]).all()
        },
        warnings=tuple(warnings),
        reference=reference,
        settings=settings,
        cohort=cohort,
        names_file=names_file,
        _groups=groups,
        _makeup=compared.makeup,
        model_labelled=ours,
        labelling=labelled,
    )


def _group_members(cohort: Cohort, group_by: str, ledger: Ledger) -> dict[str, list[str]]:
    column = column_key(group_by)
    if column == Settings.group_by and column not in cohort.columns:
        return {"all": cohort.ids}
    cohort.require(column)
    members = defaultdict(list)
    for subject in cohort:
        if (group := subject.text(column)) is None:
            group = analysis.UNKNOWN_GROUP
            ledger.warn(subject.id, f"It has no `{column}`, so it is in the group '{group}'.")
        members[group].append(subject.id)
    if len({group.casefold() for group in members}) < len(members):
        warn(f"Some groups differ only in letter case, and are kept apart: {', '.join(members)}.")
    return members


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
