"""The spline coefficients that `fnirt --cout` and FEAT write."""

from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.images import by_nibabel
from brainnorm.io.limits import check_image_size
from brainnorm.io.transforms.matrices import checked
from brainnorm.io.transforms.stored import FSL, StoredTransform
from brainnorm.problems import InputError
from brainnorm.space.image import Image
from brainnorm.space.transform import Warp, chain

_CUBIC, _COSINE, _QUADRATIC = 2007, 2008, 2009
_TOPUP = (2016, 2017, 2018)
OTHER_INTENTS = (_CUBIC, _COSINE, _QUADRATIC, *_TOPUP)
"""FSL's intent codes, but for that of a plain field."""


def read_coefficients(path: Path, image: Any) -> StoredTransform:
    """The header's fields have other meanings than NIfTI gives them."""
    from scipy.interpolate import BSpline

    header = image.header
    knot_voxels = np.round(header["pixdim"][1:4].astype(float))
    if header["intent_code"] in _TOPUP:
        raise InputError(f"{path} is a field map of FSL's topup. Apply it with `applytopup`.")
    if header["intent_code"] != _CUBIC or knot_voxels.min() < 2:
        raise InputError(
            f"{path} holds FNIRT's coefficients of a kind that is not read. Convert it with "
            f"`fnirtfileutils --in={path.name} --ref=FIXED_IMAGE --out=warp --withaff`."
        )
    shape = [int(header[f"qoffset_{axis}"]) for axis in "xyz"]
    voxel_mm = [float(header[f"intent_p{n}"]) for n in (1, 2, 3)]
    check_image_size(path, shape)
    moving_to_fixed = checked(header.get_sform(), path)
    coefficients = by_nibabel.stored_voxels(image.dataobj)
    knots_needed = np.array(shape) / knot_voxels
    if image.shape[3:] != (3,) or (np.abs(image.shape[:3] - knots_needed - 2) > 2).any():
        raise ValueError("coefficients that do not fit their grid")
    if not np.isfinite(coefficients).all() or min(*shape, *voxel_mm) <= 0:
        raise ValueError("no usable numbers")

    # FNIRT adds the spline to the inverse matrix, which is a warp followed by that matrix.
    shifts = (coefficients @ moving_to_fixed.matrix[:3, :3].T).astype(np.float32)
    spline = BSpline.basis_element(np.arange(-2.0, 3), extrapolate=False)
    for size, step, count in zip(shape, knot_voxels, image.shape, strict=False):
        # The first knot lies one step before the first voxel.
        weights = np.nan_to_num(spline(np.arange(size)[:, None] / step + 1 - np.arange(count)))
        shifts = np.tensordot(shifts, weights.astype(np.float32), (0, 1))
    warp = Warp(Image(np.moveaxis(shifts, 0, -1), np.diag([*voxel_mm, 1])))
    return StoredTransform(chain(warp, moving_to_fixed.inverse()), coordinates=FSL)
