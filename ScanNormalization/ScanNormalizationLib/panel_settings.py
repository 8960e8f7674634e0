"""The studies' settings, from what the panel's controls hold."""

from pathlib import Path
from typing import Any

from slicer.i18n import tr as _

from brainnorm import agsn, change, cranium, normalization, pipeline, regions
from brainnorm.io.cohort import Request
from brainnorm.io.tables import column_key
from brainnorm.problems import InputError
from brainnorm_slicer.gui.list_picker import items_of, pairs_of
from brainnorm_slicer.parameters import Parameters

MEASURED_COLUMNS = ("t2", "other_image")
"""The nodes that go along with a T1, and that `regions` measures."""


def studies(parameters: Parameters) -> tuple[str, ...]:
    """Those that Apply runs."""
    if parameters["step"] != "run":
        return (parameters["step"],)
    return tuple(items_of(parameters["studies"].lower())) or pipeline.STUDIES


def target(parameters: Parameters) -> Any:
    if "normalize" not in studies(parameters):
        return "mni"
    space, folder = parameters["space"], parameters["target_folder"].strip()
    chosen = {"volume": parameters.first_node("target"), "folder": folder and Path(folder)}
    if not (found := chosen.get(space, space)):
        raise InputError(_("Choose the target's volume or folder, or an MNI space."))
    return found


def of_normalize(parameters: Parameters) -> normalization.Settings:
    grid = _choice_or_volume(parameters, "grid_kind", "grid", _("Grid"))
    return normalization.Settings(
        transform=parameters["transform"],
        tissues=parameters["tissues"],
        smooth_fwhm_mm=parameters["smooth_fwhm_mm"] if parameters["tissues"] else 0,
        voxel_size_mm=None if grid else parameters["voxel_size_mm"] or None,
        grid=grid,
        **_placing(parameters),
    )


def of_regions(parameters: Parameters, cohort: Any) -> regions.Settings:
    """Of nodes, the images that go along with a T1 are measured unless others are named."""
    images = items_of(parameters["images"])
    if not images and isinstance(
        listed := cohort.source if isinstance(cohort, Request) else cohort, list
    ):
        images = [c for c in MEASURED_COLUMNS if any(c in subject.values for subject in listed)]
    file, node = parameters["atlas"].strip(), parameters.first_node("atlas_node")
    if file and node:
        raise InputError(_("Give the atlas as a file or as a node, not both."))
    atlas = Path(file) if file else node
    space = (
        _choice_or_volume(parameters, "atlas_space", "atlas_t1", _("Atlas space"))
        if atlas
        else None
    )
    # In a run, the structures to test are aGSN's, whose names an atlas does not have.
    tested = None if atlas and parameters["step"] == "run" else parameters["structures"]
    return regions.Settings(
        images=tuple(images),
        atlas=atlas,
        atlas_names=parameters["atlas_names"].strip() or None if atlas else None,
        atlas_space=space,
        reference_region=parameters["reference_region"],
        zeros=parameters["zeros"],
        structures=tested,
        **_placing(parameters),
        **_comparing(parameters),
    )


def of_change(parameters: Parameters) -> change.Settings:
    return change.Settings(skull_scaling=parameters["skull_scaling"], **_comparing(parameters))


def of_run(parameters: Parameters, cohort: Any) -> pipeline.Settings:
    chosen, comparing = studies(parameters), _comparing(parameters)
    further: dict[str, Any] = {}
    if "normalize" in chosen:
        further["normalize"] = of_normalize(parameters)
    if "regions" in chosen:
        further["regions"] = of_regions(parameters, cohort)
    if "change" in chosen:
        further["change"] = of_change(parameters)
    return pipeline.Settings(
        chosen,
        cranium=cranium.Settings(group_by=comparing["group_by"]),
        agsn=agsn.Settings(
            reference=parameters["reference"],
            structures=parameters["structures"],
            controls=parameters["controls"],
            **comparing,
        ),
        further=further,
    )


def _comparing(parameters: Parameters) -> dict[str, Any]:
    return {
        "group_by": parameters["group_by"].strip() or agsn.Settings.group_by,
        "covariates": tuple(items_of(parameters["covariates"])),
    }


def _placing(parameters: Parameters) -> dict[str, Any]:
    return {
        "already_aligned": tuple(map(column_key, items_of(parameters["already_aligned"]))),
        "follows": pairs_of(parameters["follows"], "z=bold; labels=t2"),
    }


def _choice_or_volume(parameters: Parameters, setting: str, role: str, title: str) -> Any:
    """A combo box's value, which may stand for a selector's node. Blank is None."""
    if parameters[setting] != "volume":
        return parameters[setting] or None
    if (node := parameters.first_node(role)) is None:
        raise InputError(_("Choose a volume for “{title}”, or another choice.").format(title=title))
    return node
