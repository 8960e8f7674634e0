"""The output folder of `brainnorm agsn`."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.agsn import Result
from brainnorm.agsn.anatomy import load
from brainnorm.agsn.model_labels import to_label
from brainnorm.agsn.subjects import Sources, holds_meshes, meshes_of
from brainnorm.agsn.summary import headline_results
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.batch.steps import Work, step
from brainnorm.export.summary import cohort_inputs, finish, tables_of
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.filenames import file_name_for
from brainnorm.io.images import write_image
from brainnorm.io.labels import write_segmentation
from brainnorm.io.surfaces import write_mesh
from brainnorm.io.transforms import write_transform
from brainnorm.problems import InputError, listing
from brainnorm.report import agsn as report
from brainnorm.report.agsn import individuals
from brainnorm.report.page import Page, write_page
from brainnorm.space.grids import covering, empty_grid, lattice_mm
from brainnorm.space.image import Image
from brainnorm.space.mesh import Mesh
from brainnorm.space.names import ALIGNED
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation
from brainnorm.space.transform import Affine, rotation_of

COMMAND = "agsn"
SCALED_KINDS = ("transforms", "images", "labels", "meshes")
_LABEL_FOLDER = "label"
_TABLES = (
    "factors",
    "measurements",
    "structures",
    "sizes",
    "correlations",
    "comparisons",
    "outliers",
)
FILES = (
    "subjects.csv",
    *(f"{name}.csv" for name in _TABLES),
    "individuals.csv",
    f"{individuals.FOLDER}/*.html",
)


def scaled_patterns(cohort: Cohort, scaled: Collection[str]) -> list[str]:
    """The files that these kinds may write. Kinds that the cohort cannot give are refused."""
    if unknown := [kind for kind in scaled if kind not in SCALED_KINDS]:
        raise InputError(f"Cannot save '{unknown[0]}'. Choose from {', '.join(SCALED_KINDS)}.")
    sources = Sources.of(cohort)
    if "images" in scaled:
        cohort.require("image")
    if "labels" in scaled and sources.main not in ("labels", "mask"):
        cohort.require("labels")
    in_main = (holds_meshes(subject.values.get("labels")) for subject in cohort)
    if "meshes" in scaled and not sources.meshes and not any(in_main):
        cohort.require("mesh")
    return [f"{kind}/*" for kind in scaled]


def claim(output: OutputFolder, cohort: Cohort, scaled: Collection[str]) -> None:
    """Refuse, before any work, a folder in which this run would replace the user's files."""
    output.claim(scaled_patterns(cohort, scaled))
    if to_label(cohort):
        _label_folder(output).close()


def _label_folder(output: OutputFolder) -> OutputFolder:
    from brainnorm.export import label

    return output.part(_LABEL_FOLDER, label.COMMAND, label.FILES)


def _has_unused_labels(output: OutputFolder, cohort: Cohort) -> bool:
    folder = (output.path / _LABEL_FOLDER).resolve()
    paths = (cohort.source, *(subject.values.get("labels") for subject in cohort))
    return (folder / ".brainnorm").is_dir() and not any(
        isinstance(path, Path) and path.resolve().is_relative_to(folder) for path in paths
    )


def write(
    result: Result, output: OutputFolder, scaled: Collection[str] = (), runner: Runner | None = None
) -> Page:
    """Write everything, and each subject's `scaled` kinds. Returns the report."""
    ledger = Ledger.from_table(result.subjects)
    warnings = list(result.warnings)
    if scaled:
        output.claim(scaled_patterns(result.cohort, scaled))
        runner = runner or Runner()
        sources = Sources.of(result.cohort)
        work = {
            s.id: (s, sources, result.transforms[s.id], tuple(scaled), output, runner.checkpoints)
            for s in result.cohort
            if s.id in result.transforms
        }
        if lacking := [subject for subject in result.factors["subject"] if subject not in work]:
            warnings.append(f"Nothing scaled is saved for {listing(lacking)}: no centre is known.")
        for outcome in runner.map("Saving scaled files", _write_subject, work):
            names, problems = outcome.value or ([], [outcome.failure or ""])
            for name in names:
                output.file(name)
            # The subject's numbers stand, so it has not failed.
            for message in (*outcome.warnings, *problems):
                ledger.warn(outcome.subject, message)

    inputs, labels_page = cohort_inputs(result.cohort), None
    if result.labelling is not None:
        from brainnorm.export import label

        with _label_folder(output) as folder:
            labels_page = label.write(result.labelling, folder, runner)
    elif _has_unused_labels(output, result.cohort):
        warnings.append("The folder `label` is left from an earlier run, and is not used here.")
    _write_people(result, output, runner or Runner(), ledger)
    return finish(
        output,
        report.page(result, ledger.table(), warnings, labels_page),
        tables=tables_of(result, _TABLES) | tables_of(result, ["individuals"], empty_too=False),
        settings=result.settings,
        inputs={"names": result.names_file, **inputs},
        results=headline_results(result),
    )


def _write_people(result: Result, output: OutputFolder, runner: Runner, ledger: Ledger) -> None:
    drafts = individuals.drafts(result, ledger.table())
    work = {subject: (draft, individuals.place_of(subject), output) for subject, draft in drafts}
    for outcome in runner.map("Drawing centiles", _write_person, work) if work else ():
        if outcome.value is None:
            ledger.warn(outcome.subject, f"It has no page of centiles. {outcome.failure}")
        else:
            output.file(outcome.value)


def _write_person(draft: individuals.Draft, place: str, output: OutputFolder) -> str:
    write_page(draft.drawn(), output.staged(place))
    return place


def _write_subject(
    subject: Subject,
    sources: Sources,
    subject_to_scaled: Affine,
    kinds: Collection[str],
    output: OutputFolder,
    checkpoints: Checkpoints,
) -> tuple[list[str], list[str]]:
    """The names of the files written, and why any kind was not."""
    work, problems = Work(subject, checkpoints), []
    written: list[str] = []
    for kind in kinds:
        try:
            written += _write_scaled(work, kind, sources, subject_to_scaled, output)
        except InputError as error:
            problems.append(f"Nothing is saved under {kind}/. {error}")
    return written, problems


@step(lambda kind, *_: f"scaled-{kind}")
def _write_scaled(
    work: Work, kind: str, sources: Sources, subject_to_scaled: Affine, output: OutputFolder
) -> dict[str, Path]:
    """Each file that was staged, by its name in the output folder."""
    subject = work.subject
    files: dict[str, Path] = {}

    def path(ending: str) -> Path:
        name = f"{kind}/{file_name_for(subject.id)}{ending}"
        return files.setdefault(name, output.staged(name))

    if kind == "transforms":
        write_transform(subject_to_scaled.inverse(), path(".h5"))
    elif kind == "images":
        write_image(_moved(subject.image(), subject_to_scaled, "cubic"), path(".nii.gz"))
    elif kind == "meshes":
        for name, mesh in meshes_of(subject, sources).items():
            moved = Mesh(subject_to_scaled(mesh.vertices_mm), mesh.faces)
            write_mesh(moved, path(f"_{file_name_for(name)}.vtk"))
    elif isinstance(labels := load(subject.require(sources.main or "")), Segmentation):
        layers = tuple(_moved(layer, subject_to_scaled, "labels") for layer in labels.layers)
        if labels.names or len(layers) > 1:
            write_segmentation(Segmentation(layers, labels.names), path(".seg.nrrd"))
        else:
            write_image(layers[0], path(".nii.gz"))
    return files


def _moved(image: Image, subject_to_scaled: Affine, interpolation: Any) -> Image:
    """Only the header changes, which is exact, unless that would need a shear that ITK refuses."""
    moved = Image(image.data, subject_to_scaled.matrix @ image.voxel_to_world, ALIGNED)
    axes = moved.voxel_to_world[:3, :3] / moved.spacing_mm
    if np.allclose(axes.T @ axes, np.eye(3), atol=1e-5):
        return moved
    square = np.eye(4)
    square[:3, :3] = rotation_of(axes) * moved.spacing_mm
    grid = covering(empty_grid((1, 1, 1), square, ALIGNED), lattice_mm(moved, 2))
    return resample(moved, grid, interpolation=interpolation, threads=1)
