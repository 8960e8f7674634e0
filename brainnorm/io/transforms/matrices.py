"""The text matrices of FSL, FreeSurfer, MINC and AFNI, each turned into fixed-to-moving RAS."""

import re
from pathlib import Path

import numpy as np

from brainnorm.io.freesurfer_geometry import read_volume_info
from brainnorm.problems import InputError, warn
from brainnorm.space.image import LPS_TO_RAS, Array, Image
from brainnorm.space.transform import Affine, Transform, chain

_LTA_VOXELS, _LTA_RAS = 0, 1


def number_rows(text: str) -> list[list[float]]:
    """The lines that are not comments, or nothing unless all hold only numbers."""
    lines = (line.partition("#")[0].split() for line in text.splitlines())
    try:
        return [[float(word) for word in words] for words in lines if words]
    except ValueError:
        return []


def checked(numbers: Array | list, path: Path) -> Affine:
    """A matrix from its 12 or 16 numbers, row by row."""
    rows = np.array(numbers, float).reshape(-1, 4)
    if len(rows) == 4 and not np.allclose(rows[3], [0, 0, 0, 1], atol=1e-4):
        raise InputError(f"{path} is not an affine matrix: its last row must be 0 0 0 1.")
    if not np.isfinite(rows).all() or abs(np.linalg.det(rows[:3, :3])) < 1e-9:
        raise InputError(f"The matrix in {path} is not invertible. Register the scans again.")
    return Affine(np.vstack([rows[:3], [0, 0, 0, 1]]))


def from_xfm(text: str, path: Path) -> Transform:
    """The file maps moving points to fixed ones, through each of its parts in turn."""
    steps = []
    for part in re.sub(r"%.*", "", text).split("Transform_Type")[1:]:
        if re.match(r"\s*=\s*(?!Linear)\w+\s*;", part):
            raise InputError(f"{path} is a nonlinear MINC transform. Only linear ones are read.")
        # Without its semicolon, the last number may have lost digits.
        numbers, _ = re.split(r"Linear_Transform\s*=", part)[1].split(";", 1)
        step = checked(np.array(numbers.split(), float).reshape(3, 4), path)
        steps.append(step if re.search(r"Invert_Flag\s*=\s*True", part) else step.inverse())
    if not steps:
        raise InputError(f"{path} holds no transform. Copy or make it again.")
    return chain(*reversed(steps))


def from_lta(text: str, path: Path) -> tuple[Affine, Image | None, Image | None]:
    """Also the fixed and moving grids, which the file calls dst and src."""
    head, *volumes = re.split(r"(?:src|dst) volume info", text)
    kind = int(re.findall(r"^[ \t]*type\s*=\s*(\d+)", head, re.MULTILINE)[0])
    if kind not in (_LTA_VOXELS, _LTA_RAS) or not re.search(r"nxforms\s*=\s*1\b", head):
        raise InputError(
            f"{path} is not one voxel-to-voxel or RAS-to-RAS matrix. "
            "Convert it with `lta_convert --outlta`."
        )
    numbers = re.split(r"^[ \t]*1 4 4\s*$", head, flags=re.MULTILINE)[1].split()[:16]
    matrix = checked(np.array(numbers, float).reshape(4, 4), path).matrix
    moving, fixed = map(read_volume_info, (*volumes, "", "")[:2])
    if kind == _LTA_VOXELS:
        if fixed is None or moving is None:
            raise InputError(
                f"{path} maps voxels but does not describe both volumes. "
                "Add them with `lta_convert --src --trg`."
            )
        matrix = fixed.voxel_to_world @ matrix @ moving.world_to_voxel
    return Affine(matrix).inverse(), fixed, moving


def from_fsl(matrix: Affine, path: Path, fixed: Image | None, moving: Image | None) -> Affine:
    """The file maps the moving image's scaled voxels to the fixed image's."""
    if fixed is None or moving is None:
        raise InputError(
            f"{path} is an FSL matrix, which means nothing without its two images. Give FLIRT's "
            "reference as the fixed image (--fixed) and its input as the moving one (--moving)."
        )
    to_fixed = np.linalg.inv(_world_to_fsl(fixed)) @ matrix.matrix @ _world_to_fsl(moving)
    return Affine(to_fixed).inverse()


def _world_to_fsl(image: Image) -> Array:
    scaled = np.diag([*image.spacing_mm, 1])
    if np.linalg.det(image.voxel_to_world) > 0:
        scaled[0] = [-scaled[0, 0], 0, 0, scaled[0, 0] * (image.shape[0] - 1)]
    return scaled @ image.world_to_voxel


def from_afni(text: str, path: Path, fixed: Image | None, moving: Image | None) -> Affine:
    """The file maps base points to source points in LPS, as if neither image were oblique."""
    numbers = [number for row in number_rows(text) for number in row]
    if len(numbers) != 12 or "parameters" in text.lower() or ".param." in path.name:
        raise InputError(f"{path} is not a single AFNI matrix. Save one with -1Dmatrix_save.")
    matrix = LPS_TO_RAS @ checked(numbers, path).matrix @ LPS_TO_RAS
    if fixed is None or moving is None:
        warn(
            f"{path} is an AFNI matrix, and is right only if neither image is oblique. "
            "Give both images (--fixed, --moving) to allow for that."
        )
        return Affine(matrix)
    return Affine(np.linalg.inv(_world_to_cardinal(moving)) @ matrix @ _world_to_cardinal(fixed))


def _world_to_cardinal(image: Image) -> Array:
    """AFNI turns a grid about its first voxel until its axes are the world's."""
    from nibabel.orientations import io_orientation

    cardinal = image.voxel_to_world.copy()
    cardinal[:3, :3] = 0
    for axis, (nearest, sign) in enumerate(io_orientation(image.voxel_to_world)):
        cardinal[int(nearest), axis] = sign * image.spacing_mm[axis]
    return cardinal @ image.world_to_voxel
