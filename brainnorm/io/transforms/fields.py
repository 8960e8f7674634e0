"""Warps stored as images. The header says whose convention they follow, and the values confirm it.

| Program | Axes | Each voxel holds |
| ITK | x, y, z, 1, 3 | Its shift, in LPS |
| AFNI | x, y, z, 1, 3 | Its shift, in LPS, as if no image were oblique |
| SPM, NiftyReg | x, y, z, 1, 3 | Where it lands, in RAS |
| FSL | x, y, z, 3 | Its shift or where it lands, in FSL's scaled voxels |
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.images import by_itk, by_nibabel, image_ending, read_voxels
from brainnorm.io.transforms import fnirt, spm
from brainnorm.io.transforms.stored import AFNI, FSL, StoredTransform
from brainnorm.problems import InputError, warn
from brainnorm.space.fields import as_matrix_and_warp, distortion, trend
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Warp, turn_degrees

_FLIP = np.array([-1, -1, 1], np.float32)
_RAS_SHIFTS, _VECTORS, _FNIRT_FIELD = 1006, 1007, 2006
_AFNI_EXTENSION, _FREESURFER_EXTENSION = 4, 14
# Halving all three axes gives 2.1, and flattening one to a twentieth gives 3.
_MOST_DISTORTION = 3.0
_SPM_POSITIONS = re.compile(r"(inverse )?deformation( field| \(templ.*)?")
_SPM_VELOCITIES = re.compile(r"flow field|vel(ocity)? \(.*")
# FSL writes its version, such as 'FSL5.0', '6.0.5:9e026117' or '2203.12-dirty 2024-02-01'.
_FSL_VERSION = re.compile(r"fsl ?\d.*|6\.\d\.\d.*|2\d{3}\.\d+([-. ].*)?")
_ITK_INTENT_NAMES = re.compile(r"|.*(itk|ants|slicer).*|vector|disp(vect|lacement.*)?")


def read_field(path: Path) -> StoredTransform:
    ending = image_ending(path)
    if ending.endswith((".nrrd", ".nhdr", ".mha", ".mhd")):
        field = _voxels(path)
        if ending.endswith((".nrrd", ".nhdr")) and not by_itk.has_lps_vectors(path):
            raise InputError(
                f"{path} holds vectors that are not in LPS, and programs disagree on how to read "
                "those. Save it again as an ITK displacement field in LPS."
            )
        return _itk(field, _FLIP, path)

    import nibabel

    header = (image := by_nibabel.load(path)).header
    if len(image.shape) < 4 or image.shape[3:] == (1,):
        raise _not_a_field(path)
    if isinstance(image, nibabel.MGHImage):
        raise freesurfer_warp(path, "--inmgzwarp")
    if isinstance(image, nibabel.Minc1Image):
        raise InputError(f"{path} is a MINC image or warp. Give an ITK displacement field.")
    if not isinstance(header, nibabel.Nifti1Header):
        raise _not_a_field(path)
    if int(header["intent_code"]) in fnirt.OTHER_INTENTS:
        return fnirt.read_coefficients(path, image)
    return _nifti_field(path, header)


def freesurfer_warp(path: Path, flag: str) -> InputError:
    return InputError(
        f"{path} is a warp of FreeSurfer, which is not read. Convert it with "
        f"`mri_warp_convert {flag} {path.name} --outitk warp.nii.gz --insrcgeom MOVING_IMAGE`."
    )


def _nifti_field(path: Path, header: Any) -> StoredTransform:
    intent, axes = int(header["intent_code"]), header.get_data_shape()[3:]
    name, description = (
        header[key].item().partition(b"\0")[0].decode("latin-1").strip().lower()
        for key in ("intent_name", "descrip")
    )
    extensions = {extension.get_code() for extension in header.extensions}
    if _FREESURFER_EXTENSION in extensions and intent != _VECTORS:
        raise freesurfer_warp(path, "--inmgzwarp")
    if _SPM_VELOCITIES.fullmatch(description):
        raise InputError(
            f"{path} is a flow field of SPM's DARTEL or Shoot, not a deformation. Write a y_ file "
            "from it with SPM's Deformations utility."
        )
    if name == "nreg_trans" and header["intent_p1"] != 0:
        raise InputError(
            f"{path} is a grid, displacement or velocity of NiftyReg. Convert it to a deformation "
            f"with `reg_transform -ref FIXED_IMAGE -def {path.name} deformation.nii`."
        )
    is_afni = axes[0] == 1 and intent == 0 and _AFNI_EXTENSION in extensions
    # 3dNwarpCalc may add three volumes of statistics.
    field = _voxels(path, most=6 if is_afni else 3)
    holds_positions = _holds_positions(field)

    if name == "nreg_trans":
        return _dense(field, path, "NiftyReg")
    if name == "mapping" or _SPM_POSITIONS.fullmatch(description):
        return spm.with_spaces(_dense(field, path, "SPM"), path, description)
    if holds_positions and intent != _FNIRT_FIELD and path.name.startswith(("y_", "iy_")):
        return spm.with_spaces(_dense(field, path, "SPM"), path, description)
    if not _ITK_INTENT_NAMES.fullmatch(name) and intent != _FNIRT_FIELD:
        raise InputError(
            f"{path} calls its vectors '{name}', a convention that BrainNorm does not know. "
            "Convert it to an ITK displacement field."
        )
    if description.startswith("mrtrix") and axes == (3,):
        if not holds_positions:
            raise InputError(
                f"{path} is not a deformation of MRtrix. Convert it to one with "
                f"`warpconvert {path.name} displacement2deformation deformation.nii`."
            )
        return _dense(field, path, "MRtrix")
    if intent == _FNIRT_FIELD or (intent == 0 and axes == (3,)):
        is_marked = intent == _FNIRT_FIELD or _FSL_VERSION.fullmatch(description) is not None
        # AFNI may have made such a field, or only copied FNIRT's.
        if is_marked or _AFNI_EXTENSION not in extensions:
            return _fsl(field, path, intent, is_marked)
    # Shifts in LPS that double the head's size look like positions that turn it by 180°.
    is_upright = turn_degrees(trend(field).matrix[:3, :3]) < 90
    if axes[0] == 1 and holds_positions and is_upright and intent in (0, _VECTORS):
        warn(
            f"{path} does not say which program made it. It holds positions, not displacements, "
            "so it was read as a deformation of SPM. Check the result."
        )
        return spm.with_spaces(_dense(field, path, "SPM"), path, description)
    if axes[0] == 1 and intent in (_RAS_SHIFTS, _VECTORS):
        return _itk(field, np.abs(_FLIP) if intent == _RAS_SHIFTS else _FLIP, path)
    if is_afni or (axes[0] == 1 and intent == 0 and "_WARP" in path.name):
        cardinal = AFNI.from_world(field) @ field.voxel_to_world
        stored = _dense(Image(field.data * _FLIP, cardinal), path, "AFNI", relative=True)
        return _on_grid_of(field, replace(stored, coordinates=AFNI))
    raise InputError(
        f"{path} is not marked as a field of ITK, SPM, FNIRT or AFNI, whose conventions differ. "
        "Give the file exactly as its program wrote it, or convert it to an ITK displacement field."
    )


def _voxels(path: Path, most: int = 3) -> Image:
    field = read_voxels(path)
    if field.data.shape[3:] not in ((3,), (most,)):
        raise _not_a_field(path)
    return field.with_data(field.data[..., :3])


def _not_a_field(path: Path) -> InputError:
    return InputError(f"{path} is an image, not a transform. Check the order of the arguments.")


def _holds_positions(field: Image) -> bool:
    """Shifts change slowly across a grid, and positions as fast as the grid itself."""
    slopes = trend(field).matrix[:3, :3]
    as_shifts = min(distortion(np.eye(3) + signs[:, None] * slopes) for signs in (_FLIP, _FLIP**2))
    return distortion(slopes) < min(as_shifts, _MOST_DISTORTION)


def _itk(field: Image, signs: Array, path: Path) -> StoredTransform:
    if not np.isfinite(field.data).all():
        raise InputError(f"{path} holds values that are not numbers. Register the scans again.")
    shifts = field.with_data(field.data * signs)
    if _holds_positions(field):
        if distortion(trend(shifts).matrix[:3, :3] + np.eye(3)) > _MOST_DISTORTION:
            raise InputError(
                f"{path} is marked as an ITK displacement field, but holds positions. If it was "
                "converted from another program's file, give the original."
            )
        warn(
            f"{path} was read as an ITK displacement field, and about doubles the head's size. "
            "If it holds positions instead of displacements, the result is wrong."
        )
    return StoredTransform(Warp(shifts), fixed_space=field.space)


def _dense(field: Image, path: Path, program: str, relative: bool = False) -> StoredTransform:
    if distortion(trend(field).matrix[:3, :3] + relative * np.eye(3)) > 2 * _MOST_DISTORTION:
        raise InputError(
            f"{path} seems to be a field of {program}, but read as one it flattens the head. "
            "Give the file as that program wrote it, or register the scans again."
        )
    if missing := np.count_nonzero(~np.isfinite(field.data).all(axis=3)):
        warn(
            f"{path} is undefined at {missing:,} of its voxels. The nearest defined part of the "
            "warp is used there, so check any result near the edge of the field."
        )
    transform = as_matrix_and_warp(field, relative=relative)
    return _on_grid_of(field, StoredTransform(transform, has_fitted_matrix=True))


def _on_grid_of(field: Image, stored: StoredTransform) -> StoredTransform:
    grid = empty_grid(field.shape, field.voxel_to_world, field.space)
    return replace(stored, fixed_grid=grid, fixed_space=field.space)


def _fsl(field: Image, path: Path, intent: int, is_marked: bool) -> StoredTransform:
    """No header says whether the field is relative, so the less distorted reading is taken."""
    scaled = Image(field.data, FSL.from_world(field) @ field.voxel_to_world)
    slopes = trend(scaled).matrix[:3, :3]
    as_absolute, as_relative = (
        distortion(linear) if np.linalg.det(linear) > 0 else np.inf
        for linear in (slopes, slopes + np.eye(3))
    )
    relative = as_relative <= as_absolute
    if max(as_absolute, as_relative) < min(as_absolute, as_relative) + 0.5:
        relative = intent == _FNIRT_FIELD or relative
        warn(
            f"{path} could be a relative or an absolute field of FNIRT, and was read as "
            f"{'relative' if relative else 'absolute'}. Check the result."
        )
    if not is_marked:
        warn(f"{path} does not say which program made it, and was read as FNIRT's field.")
    stored = _dense(scaled, path, "FNIRT", relative)
    return _on_grid_of(field, replace(stored, coordinates=FSL, is_unmarked=not is_marked))
