"""Transform files, told apart by their contents. Whatever the format, fixed maps to moving."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from brainnorm.io.atomic import atomic_path
from brainnorm.io.files import read_start, reading
from brainnorm.io.images import ImageSource, image_ending, read_voxels
from brainnorm.io.limits import check_image_size
from brainnorm.io.text import read_text
from brainnorm.io.transforms import fields, joining, matlab, spm
from brainnorm.io.transforms import itk as itk_transforms
from brainnorm.io.transforms import matrices as matrix_files
from brainnorm.io.transforms.chains import TransformFile, TransformFiles, files_in
from brainnorm.io.transforms.stored import FSL, StoredTransform
from brainnorm.problems import InputError, warn
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Array, Image
from brainnorm.space.names import mni_family
from brainnorm.space.transform import Affine, Transform, Warp, chain, linear_part, steps_of


@dataclass(frozen=True, eq=False)
class LinearPart:
    """A 3 × 3 matrix along R, A and S; or, from FSL, along the two images' voxel axes."""

    moving_to_fixed: Array
    in_voxel_axes: bool


def read_transform(
    path: TransformFiles, fixed: ImageSource | None = None, moving: ImageSource | None = None
) -> Transform:
    """Read a transform of BrainNorm, ANTs, Slicer, SPM, FSL, FreeSurfer, MINC or AFNI.

    Parameters
    ----------
    path : path or list of paths
        Several files are one transform, in the order of `antsApplyTransforms`: [warp, affine].
    fixed, moving : image or path, optional
        The registered images. FSL's files need both, and AFNI's use them.

    Returns
    -------
    transform
        Call it on points of shape (..., 3) to map them from the fixed space to the moving one.

    Examples
    --------
    >>> brainnorm.read_transform("y_t1.nii")([[0, 0, 0]])
    """
    fixed, moving = (given if given is None else read_voxels(given) for given in (fixed, moving))
    return read_stored_transform(path, fixed, moving).fixed_to_moving


def read_stored_transform(
    path: TransformFiles, fixed: Image | None = None, moving: Image | None = None
) -> StoredTransform:
    files = files_in(path)
    parts = [
        _read_file(file, fixed if n == 0 else None, moving if n == len(files) - 1 else None)
        for n, file in enumerate(files)
    ]
    joining.check_pairs(files)
    stored = joining.joined(files, parts, fixed, moving)
    first = parts[0].fixed_to_moving
    if len(files) > 1 and isinstance(first, Warp) and not files[0].inverted:
        # ANTs' warp lies on the fixed image's grid.
        field = first.displacement_mm
        grid = stored.fixed_grid or empty_grid(field.shape, field.voxel_to_world, field.space)
        return replace(stored, fixed_grid=grid)
    return stored


def read_linear_part(source: TransformFiles) -> LinearPart:
    """What the files' matrices do to sizes and directions. It needs no image."""
    files = files_in(source)
    parts = [_read_file(file, None, None) for file in files]
    in_voxel_axes = all(part.coordinates == FSL for part in parts)
    if any(part.has_fitted_matrix for part in parts):
        steps = []
    elif in_voxel_axes:
        steps = [part.fixed_to_moving for part in parts]
    else:
        steps = [joining.joined(files, parts, None, None).fixed_to_moving]
    if all(isinstance(step, Warp) for whole in steps for step in steps_of(whole)):
        raise InputError(
            f"{files[0].path} holds a warp and no matrix. Give the same registration's affine."
        )
    return LinearPart(linear_part(chain(*steps)).inverse().matrix[:3, :3], in_voxel_axes)


def write_transform(
    fixed_to_moving: Transform,
    path: str | Path,
    fixed: ImageSource | None = None,
    moving: ImageSource | None = None,
) -> None:
    """Write a transform in ITK's format, which Slicer and ANTs open.

    Parameters
    ----------
    fixed_to_moving : transform
    path : path
        It ends in `.h5`, or for a linear transform also in `.tfm`.
    fixed, moving : image or path, optional
        The registered images, whose grids an `.h5` file keeps for `apply`.

    Examples
    --------
    >>> brainnorm.write_transform(brainnorm.read_transform("y_t1.nii"), "t1.h5")
    """
    path, whole = Path(path), chain(fixed_to_moving)
    if path.suffix.lower() in (".h5", ".hdf5"):
        sides = {"fixed": fixed, "moving": moving}
        grids = {side: read_voxels(grid) for side, grid in sides.items() if grid is not None}
        with atomic_path(path) as partial:
            itk_transforms.write_hdf5(whole, partial, grids)
    elif path.suffix.lower() in (".tfm", ".txt") and isinstance(whole, Affine):
        with atomic_path(path) as partial:
            itk_transforms.write_text(whole, partial)
    else:
        raise InputError(f"{path}: a transform's name must end in .h5, or .tfm if it is linear.")


def _read_file(file: TransformFile, fixed: Image | None, moving: Image | None) -> StoredTransform:
    path = file.path
    with reading(path, "a transform"):
        stored = _read(path, fixed if file.inverted else moving)
        matrix_files.checked(linear_part(stored.fixed_to_moving).matrix, path)
        for grid in filter(None, (stored.fixed_grid, stored.moving_grid)):
            check_image_size(path, grid.shape)
        # As fMRIPrep names them.
        if named := re.search(r"from-([^_]+)_to-([^_]+)_mode-image", path.name):
            origin, goal = (space if mni_family(space) else "" for space in named.groups())
            stored = replace(
                stored,
                fixed_space=goal or stored.fixed_space,
                moving_space=origin or stored.moving_space,
            )
        return stored.inverse() if file.inverted else stored


def _read(path: Path, moving: Image | None) -> StoredTransform:
    start = read_start(path, 16)
    if start.startswith(b"\x89HDF") and not image_ending(path):
        records, grids = itk_transforms.hdf5_records(path)
        sides = grids.get("fixed"), grids.get("moving")
        fixed_space, moving_space = (grid.space if grid else "" for grid in sides)
        transform = itk_transforms.from_records(records, path)
        return StoredTransform(transform, *sides, fixed_space, moving_space)
    if image_ending(path):
        return fields.read_field(path)
    if path.suffix.lower() in (".m3z", ".m3d"):
        raise fields.freesurfer_warp(path, "--inm3z")
    if re.search(r"\.(HEAD|BRIK(\.gz)?)$", path.name):
        raise InputError(f"{path} is in AFNI's own format. Convert it with `3dAFNItoNIFTI`.")
    if matlab.is_matlab(start):
        held = matlab.load(path)
        if records := itk_transforms.matlab_records(held):
            return StoredTransform(itk_transforms.from_records(records, path))
        return spm.from_matlab(held, path)
    return _from_text(re.sub(r"\r\n?", "\n", read_text(path)), path, moving)


def _from_text(text: str, path: Path, moving: Image | None) -> StoredTransform:
    if records := itk_transforms.text_records(text):
        return StoredTransform(itk_transforms.from_records(records, path))
    if text.lstrip().startswith("MNI Transform File"):
        return matrix_files.from_xfm(text, path)
    if re.search(r"^[ \t]*nxforms\s*=", text, re.MULTILINE):
        return matrix_files.from_lta(text, path)
    if path.suffix.lower() == ".1d" or "DICOM-to-DICOM" in text:
        return matrix_files.from_afni(text, path)
    if known := matrix_files.from_register_dat(text, path, moving):
        return known
    if known := matrix_files.from_mrtrix(text, path):
        return known
    if [len(row) for row in matrix_files.number_rows(text)] == [4] * 4:
        moving_to_fixed = matrix_files.checked(matrix_files.number_rows(text), path)
        warn(
            f"{path} is a bare matrix, and was read as FSL's. If greedy or NiftyReg made it, the "
            "result is wrong: convert it with `c3d_affine_tool MATRIX -oitk matrix.tfm` first."
        )
        return StoredTransform(moving_to_fixed.inverse(), coordinates=FSL)
    if path.suffix.lower() == ".afni":
        return matrix_files.from_afni(text, path)
    if re.search(r'^\(Transform "', text, re.MULTILINE):
        raise InputError(
            f"{path} holds parameters of elastix, which are not read. Convert it with "
            f"`transformix -def all -tp {path.name} -out FOLDER`, and give the resulting field."
        )
    raise InputError(
        f"{path} is not a transform of ITK, ANTs, Slicer, SPM, FSL, FreeSurfer, MINC or AFNI. "
        "Check that it is the file you meant."
    )
