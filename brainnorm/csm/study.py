"""Smith 2005: which normalization keeps stimulation sites together, and on the right gyrus."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.csm.atlas import Atlas, load_atlas
from brainnorm.csm.depth import DepthSums
from brainnorm.csm.following import SITE_COLUMNS, follow
from brainnorm.csm.methods import FREESURFER, choose_methods
from brainnorm.csm.parcels import with_parcels
from brainnorm.csm.patient import Patient
from brainnorm.csm.result import Result
from brainnorm.csm.scores import score
from brainnorm.csm.settings import VOLUME_METHODS, Settings
from brainnorm.io.cohort import Cohort, CohortSource, Subject, read_cohort
from brainnorm.io.limits import PATIENTS
from brainnorm.io.tables import Table
from brainnorm.problems import collect_warnings, warn
from brainnorm.surface import Hemisphere

MOST_PICTURED = 24
_FILE_COLUMNS = ("target", "parcellation")
_BEST_FOR_DEPTH = ("surface", FREESURFER, *reversed(VOLUME_METHODS))


def normalize(
    cohort: CohortSource, settings: Settings | None = None, *, runner: Runner | None = None
) -> Result:
    """Place each patient's sites, take them to the atlas by each method, and score the methods.

    A subject has `sites`, and `surfaces` or an `image`: paths, or `Points`, a `Hemisphere` and an
    `Image` in memory. docs/csm.md lists the other columns.
    """
    settings, runner = settings or Settings(), runner or Runner()
    with collect_warnings() as warnings:
        cohort = _with_paths(read_cohort(cohort))
        PATIENTS.check(len(cohort), cohort.source or "The cohort")
        cohort.require("sites")
        atlas = load_atlas(settings)
        methods = choose_methods(cohort, atlas, settings)
        settings = replace(settings, methods=methods)
        _warn_of_atlas(atlas, methods, cohort)

        ledger, depths = Ledger(cohort.ids), DepthSums()
        depth_method = _depth_method(methods, cohort)
        groups = {subject.id: subject.text("group") for subject in cohort}
        work = {s.id: (s, atlas, settings, depth_method, runner.checkpoints) for s in cohort}
        rows, pictures, doubts, carriers = [], {}, {}, Counter[str]()
        for subject, followed in ledger.successes(runner.map("Normalizing sites", follow, work)):
            rows += followed.rows
            carriers[followed.parcels_carried_by] += 1
            if followed.depth_on_atlas_mm is not None:
                depths.add(followed.depth_on_atlas_mm, groups[subject])
            if followed.picture is not None:
                pictures[subject] = followed.picture
                errors = sum(bool(row["error_type"]) for row in followed.rows)
                doubts[subject] = ledger.is_warned(subject), errors
                worst = sorted(pictures, key=doubts.__getitem__, reverse=True)[:MOST_PICTURED]
                pictures = {kept: pictures[kept] for kept in worst}
        ledger.require_survivors()
        del carriers[""]
        for method, count in carriers.items():
            warn(
                f"The parcels of {count} of {len(cohort)} subjects were carried from the atlas by "
                f"the {method} method, so their accuracy favours it. For a fair test, give their "
                "own parcels in the atlas's scheme, or a `parcel` for each site."
            )
        sites = _site_table(rows, ledger)
    return Result(
        scores=score(sites),
        atlas=atlas,
        depth_differences_mm=depths.differences(atlas.cortex.depth_mm),
        depth_method=depth_method,
        subjects=ledger.table(),
        settings=settings,
        cohort=cohort,
        _study_warnings=tuple(warnings),
        _favoured=tuple(carriers),
        _pictures=pictures,
    )


def patient_cortex(
    subject: Subject, settings: Settings | None = None, *, runner: Runner | None = None
) -> Hemisphere:
    """The cortex that `normalize` places this subject's sites on, with the same parcels.

    It lies in the scan's coordinates, and its `snap` places points. From a T1 alone it takes about
    half a minute, which the runner's checkpoints save the study.
    """
    settings, runner = settings or Settings(), runner or Runner()
    return with_parcels(Patient(subject, load_atlas(settings), settings, runner.checkpoints))[0]


def _with_paths(cohort: Cohort) -> Cohort:
    """This study's own columns of files are relative to the table too."""
    folder = cohort.source.parent if cohort.source and cohort.source.is_file() else Path()

    def located(column: str, value: Any) -> Any:
        if column.startswith(_FILE_COLUMNS) and isinstance(value, str):
            path = (folder / Path(value.replace("\\", "/")).expanduser()).absolute()
            return value if column == "parcellation" and not path.is_file() else path
        return value

    subjects = (Subject(s.id, {c: located(c, v) for c, v in s.values.items()}) for s in cohort)
    return replace(cohort, subjects=tuple(subjects))


def _warn_of_atlas(atlas: Atlas, methods: tuple[str, ...], cohort: Cohort) -> None:
    if not atlas.parcel_names:
        warn(f"{atlas.name} has no parcels, so errors are not typed. Add label/?h.aparc.annot.")
    if atlas.scan is None and atlas.space != "MNI152" and set(methods) & set(VOLUME_METHODS):
        warn(
            f"{atlas.name} has no mri/T1.mgz, so the volume methods match the built-in reference, "
            "and are converted from MNI152 to MNI305. That puts them at a disadvantage."
        )
    if "curves" in cohort.columns and not atlas.curves:
        warn("The subjects' `curves` are not used, because the atlas was given none to match.")


def _depth_method(methods: tuple[str, ...], cohort: Cohort) -> str | None:
    """The one that is likeliest to match the folds. Bare coordinates cannot carry depths."""
    usable = [method for method in methods if f"sites_{method}" not in cohort.columns]
    return next((method for method in (*_BEST_FOR_DEPTH, *usable) if method in usable), None)


def _site_table(rows: list[dict[str, Any]], ledger: Ledger) -> Table:
    flagged = {row["subject"] for row in rows if row["language"] is not None}
    if not flagged:
        warn("No site has a language flag or trial counts, so all count towards the spread.")
        return Table(SITE_COLUMNS, rows)
    for subject in {row["subject"] for row in rows} - flagged:
        ledger.warn(subject, "Its sites have no language flags, so none counts as a language site.")
    return Table(SITE_COLUMNS, [row | {"language": row["language"] or 0} for row in rows])
