"""The output folder of `brainnorm register`."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.output import OutputFolder
from brainnorm.export.summary import finish
from brainnorm.io.images import ImageSource, as_image, write_image
from brainnorm.io.tables import write_table
from brainnorm.io.transforms import write_transform
from brainnorm.registration import Registration
from brainnorm.registration.landmarks import LandmarkFit, residual_table
from brainnorm.report import register as report
from brainnorm.report.page import Page
from brainnorm.space.grids import covering, empty_grid, lattice_mm
from brainnorm.space.image import Image
from brainnorm.space.jacobian import jacobian_determinant
from brainnorm.space.resample import resample
from brainnorm.space.transform import Transform, linear_part

COMMAND = "register"
FILES = ("transform.h5", "inverse.h5", "warped.nii.gz", "jacobian.nii.gz", "landmarks.csv")


def write(
    result: Registration | LandmarkFit,
    output: OutputFolder,
    fixed: ImageSource | None = None,
    moving: ImageSource | None = None,
    *,
    jacobian: bool = False,
    threads: int | None = None,
    inputs: Mapping[str, Path | str] | None = None,
    warnings: Sequence[str] = (),
) -> Page:
    """Write everything that the given images allow. Returns the report."""
    fixed, moving = (image if image is None else as_image(image) for image in (fixed, moving))
    grid = fixed or _fixed_grid(result, moving)
    fixed_to_moving = result.fixed_to_moving

    def write_warped(image: Image, like: Image) -> None:
        warped = resample(image, like, fixed_to_moving, threads=threads)
        single = warped.data.astype(np.float32, copy=False)
        write_image(warped.with_data(single), output.file("warped.nii.gz"))

    def write_jacobian(like: Image) -> None:
        determinants = jacobian_determinant(fixed_to_moving, like, threads)
        write_image(determinants, output.file("jacobian.nii.gz"))

    with ThreadPoolExecutor(1 if threads == 1 else 2) as pool:
        jobs = [pool.submit(write_warped, moving, grid)] if moving and grid else []
        jobs += [pool.submit(write_jacobian, grid)] if jacobian and grid else []
        write_transform(fixed_to_moving, output.file("transform.h5"), grid, moving)
        write_transform(result.moving_to_fixed, output.file("inverse.h5"), moving, grid)
        said = list(dict.fromkeys([*warnings, *result.warnings]))
        page = report.page(result, fixed, moving, said, inputs or (), _names(inputs or {}))
    for job in jobs:
        job.result()

    settings: Any
    if isinstance(result, LandmarkFit):
        write_table(residual_table(result), output.file("landmarks.csv"))
        settings = {"transform": result.transform, "method": "landmarks"}
        results = {"landmarks": len(result.names), "rms_mm": result.rms_mm}
    else:
        settings, results = result.settings, {"quality": result.quality}
        if result.roughness is not None:
            results["roughness"] = result.roughness
    results |= {"flagged": bool(result.warnings), **_linear_results(fixed_to_moving)}
    return finish(output, page, settings=settings, inputs=inputs or {}, results=results)


def _names(inputs: Mapping[str, Path | str]) -> dict[str, str]:
    """Of the fixed and moving files, with as many of their folders as tell them apart."""
    given = {s: inputs.get(s) or inputs.get(f"{s}_landmarks") for s in ("fixed", "moving")}
    parts = {side: Path(file).absolute().parts for side, file in given.items() if file}
    for count in range(1, max(map(len, parts.values()), default=0) + 1):
        names = {side: Path(*own[-count:]).as_posix() for side, own in parts.items()}
        if len(set(names.values())) == len(names):
            return names
    return {side: own[-1] for side, own in parts.items()}


def _fixed_grid(result: Registration | LandmarkFit, moving: Image | None) -> Image | None:
    """With no fixed image: upright cubic voxels, one of them at the origin, that hold the scan."""
    if isinstance(result, Registration):
        return empty_grid(result.fixed_shape, result.fixed_voxel_to_world, result.fixed_space)
    if moving is None:
        return None
    voxel_mm = max(moving.spacing_mm.min(), moving.voxel_volume_mm3 ** (1 / 3) / 1.5)
    upright = empty_grid((1, 1, 1), np.diag([voxel_mm] * 3 + [1]))
    return covering(upright, result.moving_to_fixed(lattice_mm(moving, 2)))


def _linear_results(fixed_to_moving: Transform) -> dict[str, Any]:
    matrix = linear_part(fixed_to_moving).inverse().matrix
    return {"linear_moving_to_fixed_ras": matrix, "linear_volume_factor": np.linalg.det(matrix)}
