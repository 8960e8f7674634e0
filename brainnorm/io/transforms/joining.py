"""Joining the files of a chain into one transform of RAS millimetres."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from brainnorm.io.files import is_listed
from brainnorm.io.transforms.chains import TransformFile
from brainnorm.io.transforms.stored import StoredTransform
from brainnorm.problems import InputError, warn
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.interpolation import inside
from brainnorm.space.transform import Affine, Transform, chain

_ANTS_WARP = re.compile(r"(.*?)(\d?)(Inverse)?Warp\.nii(\.gz)?")
_AFNI_WARP = re.compile(r"(anatQQ\..+)_WARP(INV)?\.nii(\.gz)?")


def joined(
    files: Sequence[TransformFile],
    parts: Sequence[StoredTransform],
    fixed: Image | None,
    moving: Image | None,
) -> StoredTransform:
    """A fixed point passes through the files from first to last."""
    first, last = parts[0], parts[-1]
    steps: list[Transform] = [Affine(_from_world(files[0], first, first.fixed_grid or fixed))]
    for n, part in enumerate(parts):
        if n and parts[n - 1].coordinates != part.coordinates:
            steps.append(_between(files[n - 1 : n + 1], parts[n - 1], part))
        steps.append(part.fixed_to_moving)
    steps.append(Affine(_from_world(files[-1], last, last.moving_grid or moving)).inverse())
    whole = chain(*(step for step in steps if not _is_filler(step, parts)))
    if last.is_unmarked and moving and first.fixed_grid:
        _require_overlap(files[-1].path, whole, first.fixed_grid, moving)
    used = {
        "fixed": first.coordinates and fixed and not first.fixed_grid,
        "moving": last.coordinates and moving and not last.moving_grid,
    }
    return StoredTransform(
        whole,
        first.fixed_grid,
        last.moving_grid,
        first.fixed_space,
        last.moving_space,
        images_used=frozenset(side for side, is_used in used.items() if is_used),
        is_unmarked=any(part.is_unmarked for part in parts),
        has_fitted_matrix=any(part.has_fitted_matrix for part in parts),
    )


def _is_filler(step: Transform, parts: Sequence[StoredTransform]) -> bool:
    """Whether it is a change of coordinates that changes nothing."""
    is_own = any(step is part.fixed_to_moving for part in parts)
    return not is_own and isinstance(step, Affine) and np.array_equal(step.matrix, np.eye(4))


def _from_world(file: TransformFile, part: StoredTransform, grid: Image | None) -> Array:
    if (own := part.coordinates) is None:
        return np.eye(4)
    if grid is not None:
        return own.from_world(grid)
    if not own.needs_images:
        warn(
            f"{file.path} was made by {own.program}, which ignores the tilt of an oblique image. "
            + own.advice
        )
        return np.eye(4)
    if part.is_unmarked:
        raise unmarked_field(file.path)
    raise InputError(
        f"{file.path} is in {own.program}'s coordinates, which depend on the two images that "
        f"were registered. {own.advice}"
    )


def _between(
    files: Sequence[TransformFile], before: StoredTransform, after: StoredTransform
) -> Affine:
    """From one program's coordinates to another's, in the image where two files meet."""
    grid = before.moving_grid or after.fixed_grid
    for file, other, part, own in (
        (files[0], files[1], before, before.moving_grid),
        (files[1], files[0], after, after.fixed_grid),
    ):
        if part.coordinates and part.coordinates.needs_images and own is None:
            if grid is None:
                raise InputError(
                    f"{file.path} is in {part.coordinates.program}'s coordinates, which depend on "
                    f"the image where it meets {other.path.name}. Neither file describes that "
                    "image, so apply them one at a time."
                )
            warn(
                f"{file.path} depends on an image's grid, which was taken from "
                f"{other.path.name}. That is right only if both registrations used the same "
                "image where they meet. Otherwise apply them one at a time."
            )
    to_world = np.linalg.inv(_from_world(files[0], before, before.moving_grid or grid))
    return Affine(_from_world(files[1], after, after.fixed_grid or grid) @ to_world)


def unmarked_field(path: Path) -> InputError:
    return InputError(
        f"{path} is a field that does not say which program made it. If it is FNIRT's, give "
        "FNIRT's input as the moving image (--moving). Otherwise convert it to an ITK "
        "displacement field."
    )


def _require_overlap(path: Path, fixed_to_moving: Transform, fixed: Image, moving: Image) -> None:
    middle = map_points(fixed.voxel_to_world, (np.array([fixed.shape]) - 1) / 2)
    if not inside(moving.shape, map_points(moving.world_to_voxel, fixed_to_moving(middle)).T).all():
        raise InputError(
            f"{path} does not say which program made it. Read as FNIRT's, it leads outside the "
            "moving image. Check --moving, or convert it to an ITK displacement field."
        )


def check_pairs(files: Sequence[TransformFile]) -> None:
    """Warn if a warp of ANTs or AFNI comes without its affine, or on the wrong side of it."""
    listed = [(file.path.resolve(), file.inverted) for file in files]
    for n, warp in enumerate(files):
        program = "AFNI" if _AFNI_WARP.fullmatch(warp.path.name) else "ANTs"
        if not (pair := (_afni_pair if program == "AFNI" else _ants_pair)(warp.path)):
            continue
        if warp.inverted:
            pair = [TransformFile(path, not inverted) for path, inverted in reversed(pair)]
        (affine,) = (file for file in pair if file != warp)
        neighbours = listed[:n] if pair[0] == affine else listed[n + 1 :]
        if (affine.path.resolve(), affine.inverted) in neighbours:
            continue
        first, second = (TransformFile(Path(path.name), inverted) for path, inverted in pair)
        if affine.path.resolve() in dict(listed):
            warn(
                f"{program} takes {warp.path} and its affine in the order {first}, then {second}. "
                "They were given otherwise, so the result is probably wrong."
            )
        else:
            warn(
                f"{warp.path} is only part of a registration by {program}. The rest is "
                f"{affine.path.name}, in the same folder. Unless you apply that file separately, "
                f"give {first} --with {second} (in a table: {first} | {second})."
            )


def _ants_pair(warp: Path) -> list[TransformFile]:
    """A warp and the affine that ANTs saved beside it, if any, in the order that ANTs takes."""
    if not (named := _ANTS_WARP.fullmatch(warp.name)):
        return []
    prefix, stage, is_inverse = named[1], named[2], bool(named[3])
    # antsCorticalThickness.sh saves the way back with an affine that is already inverted.
    if stage == "0" and prefix.endswith("TemplateToSubject"):
        affine = warp.with_name(f"{prefix}1GenericAffine.mat")
        return [TransformFile(affine), TransformFile(warp)] if is_listed(affine) else []
    names = [f"{prefix}{before}GenericAffine.mat" for before in reversed(range(int(stage or 0)))]
    for affine in map(warp.with_name, [*names, f"{prefix}{stage}Affine.txt"]):
        if is_listed(affine):
            pair = [TransformFile(warp), TransformFile(affine, is_inverse)]
            return pair[::-1] if is_inverse else pair
    return []


def _afni_pair(warp: Path) -> list[TransformFile]:
    """@SSwarper keeps its matrix apart. The warps of `3dQwarp -allineate` include theirs."""
    named = _AFNI_WARP.fullmatch(warp.name)
    if not (named and is_listed(matrix := warp.with_name(f"{named[1]}.aff12.1D"))):
        return []
    pair = [TransformFile(warp), TransformFile(matrix, bool(named[2]))]
    return pair[::-1] if named[2] else pair
