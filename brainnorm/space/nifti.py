"""An image as nibabel holds it in memory, with the header that names its space and timing."""

import re
from typing import Any

import numpy as np

from brainnorm.space.image import Image, Timing
from brainnorm.space.names import ALIGNED, TALAIRACH, TEMPLATE, is_talairach, mni_family

_SCANNER = 1
XFORM_NAMES = {2: ALIGNED, 3: TALAIRACH, 4: "MNI152", 5: TEMPLATE}
_TIME_UNITS = {8: "sec", 16: "msec", 24: "usec", 32: "hz", 40: "ppm", 48: "rads"}
_TIME_BITS = 56


def nifti_image(image: Image) -> Any:
    import nibabel

    data, voxel_to_world, space = image.data, image.voxel_to_world, image.space
    if data.dtype.kind == "b":
        data = data.view(np.uint8)
    elif data.dtype == np.float16:
        data = data.astype(np.float32)
    nifti = nibabel.Nifti1Image(data, voxel_to_world, dtype=data.dtype)
    nifti.header.set_xyzt_units("mm")
    if (timing := image.timing) and data.ndim == 4:
        nifti.header.set_xyzt_units("mm", timing.unit)
        nifti.header["pixdim"][4], nifti.header["toffset"] = timing.step, timing.start
    nifti.header["descrip"] = nifti_note(space)
    code = nifti_code(space)
    nifti.set_sform(voxel_to_world, code)
    axes = voxel_to_world[:3, :3] / image.spacing_mm
    # A qform cannot hold shear, and one that disagreed with the sform would mislead.
    if np.allclose(axes.T @ axes, np.eye(3), atol=1e-4):
        nifti.set_qform(voxel_to_world, code)
        # Outside the scanner's space ITK prefers the qform, which rounds an oblique grid's angles.
        rounded = nifti.get_qform()[:3, :3] / image.spacing_mm
        if space and not np.allclose(rounded, axes, rtol=0, atol=1e-6):
            nifti.header["qform_code"] = 0
    return nifti


def timing_in(header: Any) -> Timing | None:
    """None unless the header is that of a series, and says more than nibabel's default."""
    shape, step = header.get_data_shape(), float(header["pixdim"][4])
    unit = _TIME_UNITS.get(int(header["xyzt_units"]) & _TIME_BITS, "unknown")
    if len(shape) < 4 or shape[3] < 2 or (step, unit) == (1, "unknown") or not 0 < step < np.inf:
        return None
    return Timing(step, unit, float(np.nan_to_num(header["toffset"])))


def nifti_code(space: str) -> int:
    if mni_family(space) == "MNI152":
        return 4
    return 3 if is_talairach(space) else {"": _SCANNER, ALIGNED: 2}.get(space, 5)


def nifti_note(space: str) -> bytes:
    """For the header's description, if the code alone does not give the name."""
    return b"" if space in ("", *XFORM_NAMES.values()) else f"space={space}".encode()[:79]


def from_nifti(code: int, description: bytes) -> str:
    """A note counts only while the code agrees, since other programs copy it to their output."""
    noted = re.fullmatch(r"space=(.+)", description.decode(errors="ignore"))
    return noted[1] if noted and nifti_code(noted[1]) == code else XFORM_NAMES.get(code, "")
