"""Rebuild brainnorm/reference/data from the IXI scans, with our own template builder.

MNI152 is the target, and gives only the position and size. Every third subject is left out.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy import ndimage

from brainnorm import (
    Affine,
    Image,
    Runner,
    Subject,
    agsn,
    read_cohort,
    read_image,
    registration,
    template,
    write_image,
)
from brainnorm.cli.common import progress_display
from brainnorm.io.labels.names import read_label_names
from brainnorm.io.points import read_points
from brainnorm.reference import FOLDER, Reference
from brainnorm.template.scans import bias_field, without_bias
from training.cortex import build_cortex
from training.data import data_folder
from training.lifespan import build_lifespan_model
from training.skull import build_cranium_reference
from training.target.finishing import head_mask

# Voxels added to MNI152's grid, below and above on each axis, so that the scalp and jaw fit.
PADDING = ((6, 6), (6, 8), (14, 4))
CSF_ROUND_THE_BRAIN = 1


def subjects(data: Path) -> list[Subject]:
    """Two in three, without those whose model-made labels aGSN finds at fault."""
    cohort = read_cohort(data / "ixi/cohort.csv")
    sound = {row["subject"] for row in agsn.normalize(cohort).subjects if row["status"] == "ok"}
    return [s for n, s in enumerate(cohort) if n % 3 and s.id in sound and "age" in s.values]


def mni152(data: Path) -> Reference:
    t1 = read_image(data / "templates/MNI152_T1_2mm.nii.gz")
    mask = read_image(data / "templates/MNI152_T1_2mm_Brain_Mask.nii.gz")
    shift = np.eye(4)
    shift[:3, 3] = [-below for below, _ in PADDING]
    t1 = Image(
        np.pad(t1.data.astype(np.float32), PADDING, constant_values=np.nan),
        t1.voxel_to_world @ shift,
    )
    mask = t1.with_data(np.pad(mask.data > 0, PADDING).astype(np.uint8))
    ac, pc = read_points(next(data.glob("sites/afids/*2009c*.fcsv"))).positions_mm[:2] * (0, 1, 1)
    return Reference(
        t1, mask, mask, mask, mask, {}, np.array([ac, pc, np.add(ac, (0, 0, 60))]).round(1)
    )


def commissures_mm(data: Path, t1: Image) -> np.ndarray:
    """AC, PC and a midline point: the AFIDs of both MNI generations, warped onto `t1`."""
    templates = {"2009cAsym": "MNI152NLin2009cAsym_T1_1mm", "6Asym": "MNI152_T1_2mm"}
    found = []
    for space, name in templates.items():
        ac, pc = read_points(next(data.glob(f"sites/afids/tpl-*{space}*.fcsv"))).positions_mm[:2]
        real = read_image(data / f"templates/{name}.nii.gz")
        fit = registration.register(real, t1, registration.Settings("diffeomorphic"))
        found.append(fit.fixed_to_moving(np.array([ac, pc, (0, 2.7, 55.1)])))
    return np.mean(found, axis=0).round(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--checkpoints", type=Path, help="a folder to resume from")
    arguments = parser.parse_args()
    data = data_folder()
    target = mni152(data)
    with (
        progress_display("bar") as progress,
        Runner(arguments.jobs, progress=progress, checkpoints=arguments.checkpoints) as runner,
    ):
        settings = template.Settings("diffeomorphic", rounds=2)
        result = template.build(subjects(data), settings, target=target, runner=runner)
    print(*result.convergence, *result.warnings, sep="\n")
    print(*(row for row in result.subjects if row["reason"]), sep="\n")

    labels = result.labels.data.astype(np.uint8)
    brain = sum(p.data for n, p in result.probabilities.items() if n != CSF_ROUND_THE_BRAIN) >= 0.5
    # Where few scans reach, the mean is theirs alone.
    t1 = np.where(result.count.data >= len(result.fits) / 4, result.mean.data, 0)
    # The scanner's own shading, which every subject shares, is not anatomy.
    shaded = result.mean.with_data(t1)
    field = bias_field(shaded, shaded.with_data(brain.astype(np.uint8)), Affine(np.eye(4)))
    t1 = without_bias(shaded, field).data
    t1 *= 100 / t1[brain].mean()
    images = {
        "t1": (np.round(t1 * 8) / 8).astype(np.float32),
        "head_mask": head_mask(t1, labels > 0),
        "intracranial_mask": ndimage.binary_fill_holes(labels > 0),
        "brain_mask": brain & (labels > 0),
        "labels": labels,
    }
    for name, voxels in images.items():
        write_image(result.mean.with_data(voxels), FOLDER / f"{name}.nii.gz")
    names = read_label_names(data / "ixi/label-groups.csv").names
    about = {
        "format_version": 1,
        "ac_pc_midline_mm": commissures_mm(data, result.mean.with_data(t1)).tolist(),
        "names": {n: names.get(n, str(n)) for n in np.unique(labels)[1:].tolist()},
        "subjects": result.fits["subject"],
    }
    (FOLDER / "reference.json").write_text(json.dumps(about, indent=1) + "\n", encoding="utf-8")
    build_cortex()
    build_cranium_reference()
    build_lifespan_model(arguments.jobs, arguments.checkpoints)


if __name__ == "__main__":
    main()
