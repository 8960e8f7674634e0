"""Transform files, told apart by their contents. Whatever the format, fixed maps to moving."""

import re
from dataclasses import dataclass
from pathlib import Path

from brainnorm.io.atomic import atomic_path
from brainnorm.io.files import read_start, reading
from brainnorm.io.images import image_ending
from brainnorm.io.limits import check_image_size
from brainnorm.io.text import read_text
from brainnorm.io.transforms import itk as itk_transforms
from brainnorm.io.transforms import matrices as matrix_files
from brainnorm.io.transforms.chains import TransformFile, TransformFiles, files_in
from brainnorm.problems import InputError, warn
from brainnorm.space.image import Array, Image
from brainnorm.space.inverse import invert
from brainnorm.space.transform import Affine, Transform, Warp, chain, linear_part, steps_of


@dataclass(frozen=True, eq=False)
class StoredTransform:
    """A transform, and what its file says of the two spaces."""

    fixed_to_moving: Transform
    fixed_grid: Image | None = None
    moving_grid: Image | None = None
    fixed_space: str = ""
    needed_images: bool = False
    moving_space: str = ""

    def inverse(self) -> "StoredTransform":
        return StoredTransform(
            invert(self.fixed_to_moving),
            self.moving_grid,
            self.fixed_grid,
            self.moving_space,
            self.needed_images,
            self.fixed_space,
        )


@dataclass(frozen=True, eq=False)
class LinearPart:
    """A 3 × 3 matrix along R, A and S; or, from FSL, along the two images' voxel axes."""

    moving_to_fixed: Array
    in_voxel_axes: bool


def read_transform(
    path: TransformFiles, fixed: Image | None = None, moving: Image | None = None
) -> Transform:
    """The map from fixed to moving points. FSL's files need both images, and AFNI's use them.

    A list of files is one transform, in the order of `antsApplyTransforms`: [warp, affine].
    """
    return read_stored_transform(path, fixed, moving).fixed_to_moving


def read_stored_transform(
    path: TransformFiles, fixed: Image | None = None, moving: Image | None = None
) -> StoredTransform:
    files = files_in(path)
    parts = [
        _read_file(file, fixed if n == 0 else None, moving if n == len(files) - 1 else None)
        for n, file in enumerate(files)
    ]
    first, last = parts[0], parts[-1]
    return StoredTransform(
        chain(*(part.fixed_to_moving for part in parts)),
        first.fixed_grid,
        last.moving_grid,
        first.fixed_space,
        any(part.needed_images for part in parts),
        last.moving_space,
    )


def _read_file(file: TransformFile, fixed: Image | None, moving: Image | None) -> StoredTransform:
    path = file.path
    with reading(path, "a transform"):
        stored = _read(path, moving, fixed) if file.inverted else _read(path, fixed, moving)
        matrix_files.checked(linear_part(stored.fixed_to_moving).matrix, path)
    for grid in filter(None, (stored.fixed_grid, stored.moving_grid)):
        check_image_size(path, grid.shape)
    return stored.inverse() if file.inverted else stored


def read_linear_part(source: TransformFiles) -> LinearPart:
    """What the files' matrices do to sizes and directions. It needs no image."""
    files = files_in(source)
    path = files[0].path
    with reading(path, "a transform"):
        if (
            len(files) == 1
            and _container(path) == "text"
            and (fsl := _fsl_matrix(read_text(path), path))
        ):
            _warn_of_bare_matrix(path)
            fsl = fsl.inverse() if files[0].inverted else fsl
            return LinearPart(fsl.matrix[:3, :3], in_voxel_axes=True)
    fixed_to_moving = read_transform(files)
    if all(isinstance(step, Warp) for step in steps_of(fixed_to_moving)):
        raise InputError(f"{path} holds a warp and no matrix. Give the affine made with it.")
    return LinearPart(linear_part(fixed_to_moving).inverse().matrix[:3, :3], in_voxel_axes=False)


def write_transform(
    fixed_to_moving: Transform,
    path: str | Path,
    fixed: Image | None = None,
    moving: Image | None = None,
) -> None:
    """Write ITK's `.h5`, which also keeps the images' grids, or `.tfm` for a linear transform."""
    path, whole = Path(path), chain(fixed_to_moving)
    if path.suffix.lower() in (".h5", ".hdf5"):
        grids = {side: grid for side, grid in (("fixed", fixed), ("moving", moving)) if grid}
        with atomic_path(path) as partial:
            itk_transforms.write_hdf5(whole, partial, grids)
    elif path.suffix.lower() in (".tfm", ".txt") and isinstance(whole, Affine):
        with atomic_path(path) as partial:
            itk_transforms.write_text(whole, partial)
    else:
        raise InputError(f"{path}: a transform's name must end in .h5, or .tfm if it is linear.")


def _container(path: Path) -> str:
    start = read_start(path, 8)
    if start.startswith(b"\x89HDF"):
        return "hdf5"
    if image_ending(path):
        return "image"
    # MATLAB's version 4, which ITK writes, opens with two small 32-bit numbers.
    return "matlab" if start.startswith(b"MATLAB") or start.count(0) > 4 else "text"


def _fsl_matrix(text: str, path: Path) -> Affine | None:
    rows = matrix_files.number_rows(text)
    is_fsl = [len(row) for row in rows] == [4] * 4 and path.suffix.lower() != ".1d"
    return matrix_files.checked(rows, path) if is_fsl else None


def _warn_of_bare_matrix(path: Path) -> None:
    warn(
        f"{path} is a bare matrix, and was read as FSL's. One from greedy or NiftyReg looks the "
        "same but means something else; convert that to ITK's form first."
    )


def _read(path: Path, fixed: Image | None, moving: Image | None) -> StoredTransform:
    container = _container(path)
    if container == "image":
        return StoredTransform(itk_transforms.read_field(path))
    if container == "matlab":
        return StoredTransform(
            itk_transforms.from_records(itk_transforms.matlab_records(path), path)
        )
    if container == "hdf5":
        records, grids = itk_transforms.hdf5_records(path)
        transform = itk_transforms.from_records(records, path)
        fixed, moving = grids.get("fixed"), grids.get("moving")
        fixed_space, moving_space = (grid.space if grid else "" for grid in (fixed, moving))
        return StoredTransform(transform, fixed, moving, fixed_space, moving_space=moving_space)

    text = read_text(path)
    if records := itk_transforms.text_records(text):
        return StoredTransform(itk_transforms.from_records(records, path))
    if text.lstrip().startswith("MNI Transform File"):
        space = "MNI305" if "avi2talxfm" in text else ""
        return StoredTransform(matrix_files.from_xfm(text, path), fixed_space=space)
    if re.search(r"^[ \t]*nxforms\s*=", text, re.MULTILINE):
        space = "MNI305" if "mni305" in text.partition("dst volume info")[2] else ""
        return StoredTransform(*matrix_files.from_lta(text, path), fixed_space=space)
    if fsl := _fsl_matrix(text, path):
        fixed_to_moving = matrix_files.from_fsl(fsl, path, fixed, moving)
        _warn_of_bare_matrix(path)
        return StoredTransform(fixed_to_moving, needed_images=True)
    if path.suffix.lower() in (".1d", ".afni") or "DICOM-to-DICOM" in text:
        return StoredTransform(matrix_files.from_afni(text, path, fixed, moving))
    raise InputError(
        f"{path} is not a transform of ITK, ANTs, Slicer, FSL, FreeSurfer, MINC or AFNI. "
        "Check that it is the file you meant."
    )
