"""The output folder of `brainnorm normalize`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Arrays
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.export.drawing import draw_each
from brainnorm.export.summary import cohort_inputs, finish, tables_of
from brainnorm.io.atomic import duplicate
from brainnorm.io.images import read_voxels, write_image
from brainnorm.io.tables import Table, write_table
from brainnorm.normalization import Result
from brainnorm.normalization.subject import Normalized, Plan
from brainnorm.normalization.summary import headline_results
from brainnorm.reference.structures import NAMES
from brainnorm.report import normalize as report
from brainnorm.report.page import Page
from brainnorm.space.resample import resample

COMMAND = "normalize"
FILES = (
    *(f"{name}.csv" for name in ("fits", "points", "subjects", "cohort")),
    *("mean.nii.gz", "sd.nii.gz", "target/*", "images/*.nii.gz"),
    *("transforms/*.h5", "inverses/*.h5", "tissues/*/*.nii.gz", "moved/*/*"),
)
_FOLDERS = {"image": "images", "transform": "transforms", "inverse": "inverses"}


def write(result: Result, output: OutputFolder, runner: Runner | None = None) -> Page:
    """Write everything. Returns the report."""
    for subject in result.fits["subject"]:
        for name, kept in result.files(subject).items():
            duplicate(kept, output.file(place_of(name, kept)))
    _write_shared_images(result, output)
    tables = tables_of(result, ("fits", "points"), empty_too=False)
    work = {s: (s, result._found[s], result._plan) for s in report.pictured(result)}
    ledger = Ledger.from_table(result.subjects)
    pictures = draw_each(_picture, work, ledger, runner)
    return finish(
        output,
        report.page(replace(result, subjects=ledger.table()), pictures),
        tables={**tables, "cohort": _cohort(result)},
        settings=result.settings,
        inputs={"target": result._plan.target.name, **cohort_inputs(result.cohort)},
        results=headline_results(result),
    )


def place_of(name: str, kept: Path) -> str:
    """Where one of `Result.files` goes in the output folder."""
    if name.startswith("moved/"):
        return f"moved/{kept.parent.name.removeprefix('normalize-moved-')}/{kept.name}"
    return f"{_FOLDERS.get(name, f'tissues/{name}')}/{kept.name}"


def _write_shared_images(result: Result, output: OutputFolder) -> None:
    plan, anatomy = result._plan, result._plan.target.anatomy
    own = {"mean": result.mean, "sd": result.sd}
    borrowed = {"t1": anatomy.t1, "brain_mask": anatomy.brain_mask, "labels": anatomy.labels}
    places = {name: f"{name}.nii.gz" for name, image in own.items() if image is not None}
    places |= {name: f"target/{name}.nii.gz" for name in borrowed}
    kept = {
        name: plan.checkpoints.file("normalize-shared", f"+{name}", ".nii.gz") for name in places
    }

    def compute() -> Arrays:
        for name, path in kept.items():
            how = "linear" if name == "t1" else "nearest"
            write_image(own.get(name) or resample(borrowed[name], result.mean, None, how), path)
        return {}

    keys = [found.key for found in result._found.values()]
    plan.checkpoints.cached("normalize-shared", "", keys, compute, files=list(kept.values()))
    for name, place in places.items():
        duplicate(kept[name], output.file(place))
    write_table(Table.from_rows(("label", "name"), NAMES.items()), output.file("target/labels.csv"))


def _cohort(result: Result) -> Table:
    """Each subject's normalized files beside its covariates, in one order, for statistics."""
    done, rows = set(result.fits["subject"]), []
    for subject in result.cohort:
        if subject.id in done:
            row: dict[str, Any] = {"subject": subject.id}
            for name, kept in result.files(subject.id).items():
                if name not in ("transform", "inverse"):
                    row.setdefault(name.removeprefix("moved/"), place_of(name, kept))
            plain = {k: v for k, v in subject.values.items() if isinstance(v, str | int | float)}
            rows.append(row | {f"given_{k}" if k in row else k: v for k, v in plain.items()})
    columns = tuple(dict.fromkeys(column for row in rows for column in row))
    return Table(columns, [{column: row.get(column) for column in columns} for row in rows])


def _picture(subject: str, found: Normalized, plan: Plan) -> bytes:
    def draw() -> Arrays:
        picture = report.picture(read_voxels(found.files["image"]), plan.target, "", subject)
        return {"jpeg": np.frombuffer(picture.data, np.uint8)}

    return plan.checkpoints.cached("normalize-picture", subject, found.key, draw)["jpeg"].tobytes()
