"""The report of `brainnorm csm normalize`: the scores, and then the sites on the cortex."""

from dataclasses import replace

from brainnorm.batch.runner import Runner
from brainnorm.csm.anatomy.structures import REACH_MM
from brainnorm.csm.atlas import BUILT_IN
from brainnorm.csm.normalizing.methods import FREESURFER
from brainnorm.csm.parcels.names import readable
from brainnorm.csm.parcels.truth import CARRIED, MODEL, OWN
from brainnorm.csm.result import Result
from brainnorm.csm.scores import OFF_CORTEX_MM
from brainnorm.csm.sites.table import ACPC, DEPTH
from brainnorm.io.cortex import SIDES
from brainnorm.report.csm import language, patients
from brainnorm.report.csm import scores as csm_scores
from brainnorm.report.csm.on_atlas import OnAtlas
from brainnorm.report.page import Block, Column, Folded, Grid, Page, Section
from brainnorm.report.wording import TRANSFORMS, counted, joined, left_out, paragraph
from brainnorm.surface.flat import FLAT_POSITION
from brainnorm.surface.hemisphere import SULCUS_DEPTH_MM

_OWN_METHODS = {
    **TRANSFORMS,
    "affine": "12 parameters",
    "surface": "spherical registration of the cortical folds",
    FREESURFER: "FreeSurfer’s sphere.reg",
}
_TRUTHS = {
    OWN: "the patient’s own",
    MODEL: "model-labelled from the patient’s T1",
    CARRIED: "carried over from the atlas",
}


def page(result: Result, runner: Runner | None = None) -> Page:
    scored, on_atlas = csm_scores.page(result.scores, positions=False), OnAtlas(result)
    ranking, *others = scored.sections
    is_tested = any(result.language_map["patients_tested"])
    sections = [
        replace(ranking, blocks=[*ranking.blocks, *_leaning(result)]),
        Section("Language map" if is_tested else "Where the sites lie", on_atlas.language_map()),
        Section("On the atlas", on_atlas.errors()),
        Section("Depth contacts", on_atlas.depth_contacts()),
        *others,
        Section("Errors to review", _review(result)),
        Section("Sulcal depth", on_atlas.sulcal_depths()),
        Section("Subjects", patients.blocks(result, runner or Runner())),
    ]
    return replace(
        scored,
        lead=f"{scored.lead} The atlas is {result.atlas.name}.",
        findings=language.findings(result.language_map),
        warnings=result.warnings,
        subjects=result.subjects,
        sections=[section for section in sections if section.blocks],
        methods=paragraph(_methods(result), scored.methods),
    )


def _leaning(result: Result) -> list[Block]:
    are_freesurfers = any(o.scheme in ("Desikan", "Destrieux") for o in result._origins)
    text = (
        "FreeSurfer draws a patient's parcels on the patient's own folds, but with the help of its "
        "sphere.reg. Such parcels lean towards the freesurfer method, so take a narrow win by it "
        "with caution."
    )
    return [text] if are_freesurfers and FREESURFER in (result.settings.methods or ()) else []


def _review(result: Result) -> list[Block]:
    true = {(r["subject"], r["site"]): r["parcel"] for r in result.sites if r["method"] == ACPC}
    rows = [
        {**row, "parcel": readable(row["parcel"])}
        | {"true": readable(true[row["subject"], row["site"]])}
        for row in result.sites
        if row["error_type"] or row["error_type"] != row["automatic_error_type"]
    ]
    if not rows:
        return []
    rows.sort(key=lambda row: -(row["error_type"] or 0))
    columns = [
        Column("subject", "Subject"),
        Column("site", "Site"),
        Column("method", "Method"),
        Column("true", "True parcel"),
        Column("parcel", "Landed in"),
        Column("depth_mm", "Depth (mm)", ".1f"),
        Column("off_cortex_mm", "Off the cortex (mm)", ".1f"),
        Column("automatic_error_type", "Type found", "d"),
        Column("error_type", "Type used", "d"),
    ]
    return [
        "To overrule a type, change `error_type` in a copy of `sites.csv`, and run the same "
        "command with `--overrules` and that copy. Finished registrations are reused.",
        Folded(
            f"Show the errors and overrules ({len(rows):,}), the worst first",
            [Grid(rows, columns, rest_in="sites.csv")],
        ),
    ]


def _methods(result: Result) -> str:
    settings = result.settings
    overruled = sum(row["error_type"] != row["automatic_error_type"] for row in result.sites)
    before = [row for row in result.sites if row["method"] == ACPC]
    everyone = {row["subject"] for row in before}
    with_cortex = {row["subject"] for row in before if row["off_surface_mm"] is not None}
    whose = "" if with_cortex == everyone else f" in the {len(with_cortex)} patients who had one"
    methods = [
        f"“{method}” ({_OWN_METHODS.get(method, 'computed elsewhere')})"
        for method in settings.methods or ()
    ]
    side = SIDES.get(settings.hemisphere)
    where = f"the {side} hemisphere" if side else "both hemispheres"
    truths = [text for key, text in _TRUTHS.items() if key in {o.source for o in result._origins}]
    return paragraph(
        f"Sites on {where} were normalized to {_atlas(result)} by {joined(methods)}.",
        settings.mirror and "Those on the right were then mirrored onto the left.",
        left_out(result.subjects),
        with_cortex
        and f"Each surface site was first moved to the closest point of the patient’s "
        f"cortex{whose}, and left out if that was over {settings.farthest_mm:g} mm away.",
        "Positions before normalization were taken after rigid AC-PC alignment.",
        any(row["flat_x"] is not None for row in before) and FLAT_POSITION,
        result.atlas.gyri and "Long gyri were cut into thirds by area.",
        truths and f"The true parcels and structures were {', or else '.join(truths)}.",
        any(kind is not None for kind in result.sites["automatic_error_type"])
        and f"Errors were typed automatically on the atlas’s surface, with cortex over "
        f"{SULCUS_DEPTH_MM:g} mm below its hull as sulcus. A site that landed over "
        f"{OFF_CORTEX_MM:g} mm outside or beneath the cortex was an error.",
        DEPTH in result.sites["contact"]
        and "Depth contacts were not moved, and were correct if they landed within "
        f"{REACH_MM:g} mm of their structure.",
        any(result.language_map["patients_tested"])
        and f"The language map used “{result.map_method}”. A parcel’s rate was the share of its "
        "tested sites with language, with Korn and Graubard’s interval and patients as clusters. "
        "Each rate was tested against the overall rate, with Holm’s correction. In the figure, "
        "rates that did not exceed it were shrunk towards it by empirical Bayes.",
        overruled and f"{counted(overruled, 'type was', 'types were')} then overruled.",
    )


def _atlas(result: Result) -> str:
    name = result.atlas.name
    return "BrainNorm’s built-in reference" if name == BUILT_IN else name
