"""A small study that is changed and run again, on the stand-ins."""

import csv
import json
import re
import shutil
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from brainnorm import Runner, agsn, cranium, normalization, pipeline, read_cohort, template
from brainnorm.batch.output import OutputFolder
from brainnorm.cli.common import CohortRun
from brainnorm.cli.run import run_and_write
from brainnorm.export import run as export
from brainnorm.io.images import read_voxels, write_image
from brainnorm.problems import collect_warnings
from helpers import stand_ins
from helpers.counting import counting_steps

SUBJECTS = ("a", "b", "c")
EDITABLE = {
    "brain_mask": "cranium/masks/{}_brain.nii.gz",
    "icv_mask": "cranium/masks/{}_icv.nii.gz",
    "corrected_labels": "label/labels/{}.nii.gz",
}
OPTIONS = {
    "tightness": (0.5, 0.8),
    "target": ("mni", "mni6"),
    "tissues": (False, True),
    "transform": ("affine", "rigid"),
    "reference": (None, "icv_ml"),
    "template": ("scaled", "rigid"),
}


@dataclass
class Study:
    """Its inputs lie in `folder`, and its output in `folder / 'out'`."""

    folder: object
    columns: dict = field(default_factory=dict)
    """By column, then by subject."""
    options: dict = field(default_factory=lambda: {name: own[0] for name, own in OPTIONS.items()})
    excluded: set = field(default_factory=set)
    edits: dict = field(default_factory=dict)
    """By subject and column: the image that the user saved."""

    def __post_init__(self):
        self.output = self.folder / "out"
        for seed, subject in enumerate(SUBJECTS):
            self.give("image", subject, stand_ins.scan(seed))

    def give(self, column, subject, value):
        if hasattr(value, "data"):
            write_image(value, self.folder / (name := f"{subject}-{column}.nii"))
            value = name
        self.columns.setdefault(column, {})[subject] = value

    def edit(self, subject, column, depth):
        """Erase a slab of the file where it lies, if it is there."""
        if (file := self.output / EDITABLE[column].format(subject)).is_file():
            image = read_voxels(file)
            data = image.data.copy()
            data[:, :, np.flatnonzero(data.any(axis=(0, 1)))[0] + depth] = 0
            if (data != image.data).any():
                write_image(image.with_data(data), file)
                self.edits[subject, column] = image.with_data(data)

    def run(self, output=None, columns=None, progress=None):
        """What was said outside the report, and the steps that were computed."""
        columns, options = columns or self.columns, self.options
        lines = [["subject", *columns]]
        lines += [[s, *(own.get(s, "") for own in columns.values())] for s in SUBJECTS]
        (self.folder / "cohort.csv").write_text("".join(f"{','.join(line)}\n" for line in lines))
        settings = pipeline.Settings(
            cranium=cranium.Settings(options["tightness"]),
            normalize=normalization.Settings(options["transform"], options["tissues"]),
            agsn=agsn.Settings(options["reference"]),
            template=template.Settings(options["template"], voxel_size_mm=6, rf_correction=False),
        )
        with (
            collect_warnings() as said,
            counting_steps() as computed,
            OutputFolder(output or self.output, export.COMMAND, export.FILES) as folder,
        ):
            cohort = read_cohort(self.folder / "cohort.csv", exclude=sorted(self.excluded) or None)
            runner = Runner(progress=progress, checkpoints=folder.checkpoints)
            page, _ = run_and_write(
                CohortRun(cohort, (), folder, runner), settings, options["target"]
            )
        return [*said, *page.warnings], set(computed)

    def run_until(self, count):
        """Interrupt it at this report of progress."""
        reports = iter(range(count, -1, -1))

        def progress(*_):
            if not next(reports):
                raise KeyboardInterrupt

        with suppress(KeyboardInterrupt):
            self.run(progress=progress)

    def fresh(self):
        """The results of a first run, which is given the edits as columns of its cohort."""
        columns = {column: dict(own) for column, own in self.columns.items()}
        for (subject, column), image in self.edits.items():
            write_image(image, self.folder / (name := f"{subject}-{column}-edited.nii"))
            columns.setdefault(column, {})[subject] = name
        shutil.rmtree(self.folder / "fresh", ignore_errors=True)
        self.run(self.folder / "fresh", columns)
        return contents_of(self.folder / "fresh")


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return {row["subject"]: row for row in csv.DictReader(file)}


def contents_of(folder):
    """All that a user sees, but for where the inputs lay and the files that were set aside."""
    files = (file for file in folder.rglob("*") if file.is_file())
    names = {file.relative_to(folder).as_posix(): file for file in files}
    shown = (name for name in names if not re.search(r"\.brainnorm|\.edited-|report.html", name))
    return {name: _content(names[name]) for name in shown}


def _content(file):
    if file.name == "summary.json":
        summary = json.loads(file.read_text("utf-8"))
        return [summary.get(key) for key in ("settings", "results", "subjects")]
    if file.name == "cohort.csv":
        cells = (row.items() for row in rows(file).values())
        return [{column: cell for column, cell in row if ".nii" not in cell} for row in cells]
    if file.suffix == ".gz":
        image = read_voxels(file)
        return image.voxel_to_world.tobytes(), image.data.astype(np.float32).tobytes()
    return file.read_bytes()
