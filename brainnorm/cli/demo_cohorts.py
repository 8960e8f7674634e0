"""The demo's simulated cohorts, as the files that a user would bring."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from brainnorm import lifespan
from brainnorm.csm import simulate as patients
from brainnorm.io.cohort import Subject
from brainnorm.io.images import write_image
from brainnorm.io.tables import Table, write_table
from brainnorm.reference import load_reference
from brainnorm.simulation.heads import simulated_cohort as simulated_heads
from brainnorm.space.image import Image

Place = Callable[[str], Path]
"""Gives the path for a name such as 'cohort.csv'."""

_HEADS, _PEOPLE = 6, 60
_YOUNGEST, _OLDEST = 25, 75
_MAP_VOXEL_MM, _MAP_NOISE = 4.0, 0.01


def write_subjects(subjects: Sequence[Subject], place: Place) -> Table:
    """Write each image as COLUMN/SUBJECT.nii.gz, and the table of it all as cohort.csv."""
    rows = [{"subject": subject.id, **subject.values} for subject in subjects]
    for row in rows:
        for column, value in row.items():
            if isinstance(value, Image):
                row[column] = f"{column}/{row['subject']}.nii.gz"
                write_image(value, place(row[column]))
    write_table(table := Table(tuple(rows[0]), rows), place("cohort.csv"))
    return table


def _write_heads(place: Place) -> None:
    cohort = write_subjects(simulated_heads(_HEADS), place)
    for name, table in {
        "labels": Table.from_columns({column: cohort[column] for column in ("subject", "labels")}),
        "few": Table(cohort.columns, list(cohort)[:2]),
        "label-names": Table.from_rows(("label", "name"), load_reference().names.items()),
    }.items():
        write_table(table, place(f"{name}.csv"))


def _write_maps(place: Place) -> None:
    """From the built-in model's young brain to its old one, ever faster, with smooth noise."""
    young, old = (_coarse_maps(age) for age in (_YOUNGEST, _OLDEST))
    random, subjects = np.random.default_rng(0), []
    for n, share in enumerate(np.linspace(0, 1, _PEOPLE).tolist()):
        maps = {}
        for name, start in young.items():
            expected = start.data + share**2 * (old[name].data - start.data)
            noise = ndimage.gaussian_filter(random.normal(size=start.shape), 1)
            noisy = expected + _MAP_NOISE * noise / noise.std() * 4 * expected * (1 - expected)
            maps[name] = start.with_data(noisy.clip(0, 1).astype(np.float32))
        age = round(_YOUNGEST + share * (_OLDEST - _YOUNGEST), 1)
        subjects.append(Subject(f"simulated-{n + 1:02}", {**maps, "age": age}))
    write_subjects(subjects, place)


def _coarse_maps(age: float) -> dict[str, Image]:
    maps = lifespan.generate([Subject("person", {"age": age, "sex": "F"})], median=False).maps
    step = round(_MAP_VOXEL_MM / maps["gm"].spacing_mm.min())
    voxel_to_world = maps["gm"].voxel_to_world @ np.diag([step, step, step, 1])
    return {n: Image(maps[n].data[::step, ::step, ::step], voxel_to_world) for n in ("gm", "wm")}


def _write_patients(place: Place) -> None:
    patients.write_cohort(patients.simulated_cohort(), place)


WRITERS = {"cohort": _write_heads, "maps": _write_maps, "patients": _write_patients}
"""Each cohort's folder, and what fills it."""
