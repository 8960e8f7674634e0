"""Smith 2005: which normalization keeps stimulation sites together, and on the right gyrus."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

from brainnorm.batch.keywords import with_keywords
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.csm.anatomy.patient import Patient
from brainnorm.csm.atlas import Atlas, WholeAtlas, fsaverage_beside
from brainnorm.csm.language import language_map
from brainnorm.csm.normalizing.depth import DepthSums
from brainnorm.csm.normalizing.following import SITE_COLUMNS, follow
from brainnorm.csm.normalizing.methods import FREESURFER, choose_methods
from brainnorm.csm.parcels import gyri
from brainnorm.csm.parcels.truth import CARRIED, MODEL, Origin, with_parcels
from brainnorm.csm.result import Result
from brainnorm.csm.scores import score
from brainnorm.csm.scores.pooling import pool
from brainnorm.csm.settings import VOLUME_METHODS, Settings, sides_of
from brainnorm.csm.sites import inputs
from brainnorm.io.cohort import Cohort, CohortSource, Subject
from brainnorm.io.limits import PATIENTS
from brainnorm.io.tables import Table
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.surface import Hemisphere

MOST_PICTURED = 24
_BEST_FOR_DEPTH = ("surface", FREESURFER, *reversed(VOLUME_METHODS))


@with_keywords(Settings)
def normalize(
    cohort: CohortSource, settings: Settings | None = None, *, runner: Runner | None = None
) -> Result:
    """Place each patient's sites, take them to the atlas by each method, and score the methods.

    Parameters
    ----------
    cohort : path, data frame, list or Cohort
        A subject has `sites`, and `surfaces` or an `image`: paths, or `Points`, a `Hemisphere` and
        an image in memory. `brainnorm csm normalize --help` lists the other columns.
    settings : Settings, optional
    runner : Runner, optional
    **options
        Any field of `Settings`; `join`, `columns`, `subjects` and `exclude`, as in `read_cohort`;
        and `jobs`, `scheduler`, `progress` and `checkpoints`, as in `Runner`.

    Returns
    -------
    Result

    Examples
    --------
    >>> brainnorm.csm.normalize("patients.csv", methods=["affine"]).scores
    """
    settings, runner = settings or Settings(), runner or Runner()
    with collect_warnings() as warnings:
        listed = inputs.with_paths(inputs.read_patients(cohort, settings.sites))
        PATIENTS.check(len(listed), listed.source or "The cohort")
        listed.require("sites")
        cohort = inputs.with_given_positions(inputs.with_shared_tables_split(listed))
        settings = _with_fsaverage(settings, cohort)
        atlas = WholeAtlas(settings, runner.checkpoints)
        methods = choose_methods(cohort, atlas.first, settings)
        if settings.map_method not in (None, *methods):
            raise InputError(
                f"The language map cannot use {settings.map_method}, which is not among the "
                f"methods. Choose from {listing(methods)}."
            )
        settings = replace(settings, methods=methods)
        _warn_of_atlas(atlas.first, methods, cohort)
        atlas.prepare(volume_methods=bool(set(methods) & set(VOLUME_METHODS)))

        ledger, depths = Ledger(cohort), {side: DepthSums() for side in atlas.sides}
        depth_method = _depth_method(methods, cohort)
        groups = {subject.id: subject.text("group") for subject in cohort}
        work = {
            s.id: (s, atlas, settings, depth_method, runner.checkpoints)
            for s in ledger.usable(cohort)
        }
        rows, pictures, doubts = [], {}, {}
        origins, stretches = set[Origin](), defaultdict(list)
        for subject, followed in ledger.successes(
            runner.map("Taking the sites to the atlas", follow, work)
        ):
            rows += followed.rows
            origins.update(followed.origins)
            for method, stretch in followed.stretches.items():
                stretches[method].append(stretch)
            for side, depth_mm in followed.depth_on_atlas_mm.items():
                depths[side].add(depth_mm, groups[subject])
            if followed.portrait:
                pictures[subject] = followed.portrait
                errors = sum(bool(r["error_type"]) or r["stayed"] == 0 for r in followed.rows)
                doubts[subject] = ledger.is_warned(subject), errors
                worst = sorted(pictures, key=doubts.__getitem__, reverse=True)[:MOST_PICTURED]
                pictures = {kept: pictures[kept] for kept in worst}
        ledger.require_survivors()
        _warn_of_truth(origins, atlas.first, methods)
        pool(rows, stretches, atlas, settings.mirror)
        sites = _site_table(rows, ledger)
        language_map.check(sites)
    differences = {
        s: depths[s].differences(half.cortex.depth_mm) for s, half in atlas.sides.items()
    }
    return Result(
        scores=score(sites),
        atlas=atlas.first,
        depth_differences_mm=next(iter(differences.values())),
        depth_method=depth_method,
        subjects=ledger.table(),
        settings=settings,
        cohort=listed,
        _study_warnings=tuple(warnings),
        _origins=tuple(sorted(origins, key=astuple)),
        _pictures=pictures,
        _whole_atlas=atlas.without_volumes(),
        depth_differences_by_side_mm=differences,
    )


def patient_cortex(
    subject: Subject, settings: Settings | None = None, *, runner: Runner | None = None
) -> Hemisphere:
    """Give the cortex that `normalize` places a subject's sites on, with the same parcels.

    Parameters
    ----------
    subject : Subject
    settings : Settings, optional
    runner : Runner, optional
        From a T1 alone this takes about half a minute, which the runner's checkpoints save the
        study.

    Returns
    -------
    Hemisphere
        It lies in the scan's coordinates, and its `snap` places points. For a study of both
        hemispheres it is the left one, unless the subject has only the right.

    Examples
    --------
    >>> brainnorm.csm.patient_cortex(brainnorm.Subject("p1", {"image": "t1.nii.gz"}))
    """
    return next(patient_cortices(subject, settings or Settings(), runner or Runner()))


def patient_cortices(subject: Subject, settings: Settings, runner: Runner) -> Iterator[Hemisphere]:
    """Each hemisphere of the study that the subject has."""
    atlas = WholeAtlas(settings, runner.checkpoints)
    patient = Patient(subject, atlas, settings, runner.checkpoints)
    for side in patient.sides or sides_of(settings):
        yield with_parcels(patient, side)[0]


def _with_fsaverage(settings: Settings, cohort: Cohort) -> Settings:
    """The one beside the subjects, for a method that needs it or an atlas that is named so."""
    is_named = str(settings.atlas) == "fsaverage" and not Path("fsaverage").exists()
    if is_named or (settings.atlas is None and FREESURFER in (settings.methods or ())):
        beside = (fsaverage_beside(subject, sides_of(settings)[0]) for subject in cohort)
        if found := next(filter(None, beside), None):
            warn(f"The atlas is {found}, which lies beside the subjects, so sites are in MNI305.")
            return replace(settings, atlas=found)
    return settings


def _warn_of_truth(origins: set[Origin], atlas: Atlas, methods: tuple[str, ...]) -> None:
    ways = {
        MODEL: "were model-labelled from their T1, starting from",
        CARRIED: "were carried from the atlas by",
    }
    for source, method in sorted({(origin.source, origin.made_by) for origin in origins}):
        if method in methods:
            warn(
                f"Some subjects' true parcels or structures {ways[source]} the {method} method, "
                "so their accuracy favours it, and it is ranked last. For a fair test, give their "
                "own `surfaces` or `labels`, or a `parcel` for each site."
            )
    scheme = gyri.scheme_of(atlas.parcel_names)
    for other in sorted({origin.scheme for origin in origins} - {scheme, ""}) if scheme else ():
        uncut = atlas.gyri and gyri.family(other) != gyri.family(scheme)
        warn(
            f"Subjects with {other} parcels were judged on the atlas's {scheme} parcels through a "
            f"table of matching gyri{', which takes cut gyri whole' if uncut else ''}. Their "
            "borders differ a little, for all methods alike. To avoid that, give an atlas in "
            "their scheme."
        )


def _warn_of_atlas(atlas: Atlas, methods: tuple[str, ...], cohort: Cohort) -> None:
    if not atlas.parcel_names:
        warn(f"{atlas.name} has no parcels, so errors are not typed. Add label/?h.aparc.annot.")
    if atlas.scan is None and atlas.space != "MNI152" and set(methods) & set(VOLUME_METHODS):
        warn(
            f"{atlas.name} has no mri/T1.mgz, so the volume methods match the built-in reference, "
            "and are converted from MNI152 to MNI305. That puts them at a disadvantage. To avoid "
            "it, give the whole folder that FreeSurfer ships."
        )
    if "curves" in cohort.columns and not atlas.curves:
        warn("The subjects' `curves` are not used. Give the atlas's too, with --atlas-curves.")


def _depth_method(methods: tuple[str, ...], cohort: Cohort) -> str | None:
    """The one that is likeliest to match the folds. Bare coordinates cannot carry depths."""
    usable = [method for method in methods if f"sites_{method}" not in cohort.columns]
    return next((method for method in (*_BEST_FOR_DEPTH, *usable) if method in usable), None)


def _site_table(rows: list[dict[str, Any]], ledger: Ledger) -> Table:
    flagged = {row["subject"] for row in rows if row["language"] is not None}
    if not flagged:
        warn(
            "No site has a language flag or trial counts, so all count towards the spread. For a "
            "language map, give the sites a column `language`."
        )
        return Table(SITE_COLUMNS, rows)
    for subject in {row["subject"] for row in rows} - flagged:
        ledger.warn(
            subject,
            "Its sites have no language flags, so it counts as not tested. If they were tested, "
            "give each 1 or 0 in a column `language`.",
        )
    return Table(SITE_COLUMNS, [row | {"language": row["language"] or 0} for row in rows])
