"""The output folder of `brainnorm csm normalize`."""

import itertools
import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.csm.language.language_map import at_vertices
from brainnorm.csm.result import Result
from brainnorm.export import csm_scores
from brainnorm.export.summary import cohort_inputs, finish, tables_of
from brainnorm.io.atomic import atomic_path
from brainnorm.io.cortex import write_overlay
from brainnorm.io.points import write_points
from brainnorm.io.surfaces import write_mesh
from brainnorm.io.tables import Table
from brainnorm.report import csm as report
from brainnorm.report.page import Page
from brainnorm.version import __version__

COMMAND = "csm normalize"
FILES = (
    *("sites.csv", "subjects.csv", "depth_differences.csv", "language_map.csv", *csm_scores.FILES),
    *("language_map/?h.*.gii", "electrodes/dataset_description.json", "electrodes/sub-*/ieeg/*"),
)
_OVERLAYS = (
    *("share", "share_low", "share_high", "patients_tested", "patients_with_language"),
    *("rate", "rate_low", "rate_high", "sites_tested", "p_holm", "shown_rate"),
)
# The spaces that BIDS has a name for.
_BIDS_SPACE = re.compile(
    r"MNI152(Lin|NLin6A?[Ss]ym|NLin2009[abc]A?[Ss]ym)|MNI305|MNIColin27|fsaverage"
)


def write(
    result: Result,
    output: OutputFolder,
    overrules: Path | None = None,
    runner: Runner | None = None,
) -> Page:
    """Write everything, naming any file of `overrules` in the summary. Returns the report."""
    tables = {"sites": result.sites, **tables_of(result.scores, csm_scores.TABLES)}
    tables["language_map"] = result.language_map
    if any(result.depth_differences_by_side_mm.values()):
        tables["depth_differences"] = _depth_table(result)
    _write_overlays(result, output)
    _write_electrodes(result, output)
    atlas = {"atlas": result.atlas.name, "space": result.atlas.space or None}
    atlas["map_method"] = result.map_method
    return finish(
        output,
        report.page(result, runner),
        tables=tables,
        settings=result.settings,
        inputs={**cohort_inputs(result.cohort), "overrules": overrules},
        results=csm_scores.headline_results(result.scores) | atlas,
    )


def _depth_table(result: Result) -> Table:
    """A row for each of the atlas's vertices, in their order. The left side comes first."""
    differences = {side: own for side, own in result.depth_differences_by_side_mm.items() if own}
    names = dict.fromkeys(name for own in differences.values() for name in own)
    parts = []
    for side, own in differences.items():
        cortex = result.atlases[side].cortex
        vertices = np.arange(len(cortex.surface.vertices_mm))
        columns = {
            "vertex": vertices,
            **dict(zip("xyz", cortex.surface.vertices_mm.round(2).T, strict=True)),
            **({"parcel": cortex.parcellation.names_at(vertices)} if cortex.parcellation else {}),
        }
        for name in names:
            columns[f"{name.replace(' ', '_')}_mm"] = own.get(name, vertices * np.nan).round(2)
        parts.append(columns | {"hemisphere": [side] * len(vertices)})
    shared = [key for key in parts[0] if key in parts[-1]]
    return Table.from_columns({key: np.concatenate([own[key] for own in parts]) for key in shared})


def _write_overlays(result: Result, output: OutputFolder) -> None:
    """The language map at the atlas's vertices, beside the surface to show it on."""
    for side, atlas in result.atlases.items():
        if atlas.parcel_names:
            maps = {key: at_vertices(result.language_map, atlas.cortex, key) for key in _OVERLAYS}
            write_overlay(maps, side, output.file(f"language_map/{side}.language.func.gii"))
            write_mesh(atlas.cortex.surface, output.file(f"language_map/{side}.pial.surf.gii"))


def _write_electrodes(result: Result, output: OutputFolder) -> None:
    """A BIDS derivative."""
    version = {"Name": "BrainNorm", "Version": __version__}
    about = {"Name": "Normalized electrodes", "BIDSVersion": "1.9.0", "DatasetType": "derivative"}
    _write_json(
        about | {"GeneratedBy": [version]}, output.file("electrodes/dataset_description.json")
    )
    taken: set[str] = set()
    for subject, points in result.electrodes.items():
        space = points.space if _BIDS_SPACE.fullmatch(points.space) else "Other"
        label = _bids_label(subject, taken)
        stem = f"electrodes/sub-{label}/ieeg/sub-{label}_space-{space}"
        system = {
            "iEEGCoordinateSystem": space,
            "iEEGCoordinateUnits": "mm",
            "iEEGCoordinateSystemDescription": f"RAS millimetres of {result.atlas.name}.",
            "iEEGCoordinateProcessingDescription": f"The sites of {subject}, normalized by the "
            f"method {result.map_method}. Surface contacts were first moved onto the patient's "
            "cortex, if there was one.",
        }
        _write_json(system, output.file(f"{stem}_coordsystem.json"))
        write_points(replace(points, space=space), output.file(f"{stem}_electrodes.tsv"))


def _bids_label(subject: str, taken: set[str]) -> str:
    """Only letters and digits, with a number added where two ids would then be one."""
    stem = re.sub(r"[^A-Za-z0-9]", "", subject.removeprefix("sub-"))[:60] or "x"
    labels = itertools.chain([stem], (f"{stem}x{n}" for n in itertools.count(2)))
    label = next(label for label in labels if label.lower() not in taken)
    taken.add(label.lower())
    return label


def _write_json(fields: Mapping[str, Any], path: Path) -> None:
    with atomic_path(path) as partial:
        partial.write_text(json.dumps(fields, indent=2) + "\n", encoding="utf-8")
