"""Compact forms, for checkpoints, of what is found in a scan."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import DTypeLike

from brainnorm.batch.checkpoints import Arrays
from brainnorm.io.deflate import deflate, inflate
from brainnorm.registration import Registration, Settings
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Affine, Warp

_WARP_STEPS_PER_MM = 64


def deflated(data: Array) -> Array:
    """The compressed bytes of an array, in Fortran order."""
    return np.frombuffer(deflate(data.ravel("F")), np.uint8)


def inflated(packed: Array, dtype: DTypeLike) -> Array:
    """The flat array that `deflated` was given."""
    return inflate(packed.tobytes(), dtype)


def packed_mask(name: str, mask: Image) -> Arrays:
    return {
        f"{name}_bits": deflated(np.packbits(mask.data.ravel("F"))),
        f"{name}_shape": np.array(mask.shape),
        f"{name}_grid": mask.voxel_to_world,
        f"{name}_space": np.array(mask.space),
    }


def unpacked_mask(name: str, arrays: Mapping[str, Array]) -> Image:
    shape = arrays[f"{name}_shape"]
    voxels = np.unpackbits(inflated(arrays[f"{name}_bits"], np.uint8), count=int(shape.prod()))
    voxels = voxels.view(bool).reshape(shape, order="F")
    return Image(voxels, arrays[f"{name}_grid"], str(arrays[f"{name}_space"]))


def packed_fit(fit: Registration) -> Arrays:
    arrays = {
        "linear": fit.linear.matrix,
        "quality": np.array(fit.quality),
        "doubts": np.array(fit.warnings, dtype=str),
        "fixed_shape": np.array(fit.fixed_shape),
        "fixed_grid": fit.fixed_voxel_to_world,
    }
    if fit.warp is not None:
        field = fit.warp.displacement_mm
        steps = np.rint(field.data * _WARP_STEPS_PER_MM).clip(-32767, 32767).astype(np.int16)
        # Second differences are small. With the sign as their last bit, their high bytes are zero.
        bends = np.diff(steps, 2, axis=0, prepend=np.zeros_like(steps[:2]))
        arrays |= {
            "warp": deflated((bends << 1) ^ (bends >> 15)),
            "warp_shape": np.array(steps.shape),
            "warp_grid": field.voxel_to_world,
        }
    return arrays


def unpacked_fit(arrays: Arrays, settings: Settings, threads: int | None) -> Registration:
    warp = None
    if "warp" in arrays:
        coded = inflated(arrays["warp"], np.uint16).reshape(arrays["warp_shape"], order="F")
        bends = ((coded >> 1) ^ -(coded & 1)).view(np.int16)
        steps = bends.cumsum(axis=0, dtype=np.int16).cumsum(axis=0, dtype=np.int16)
        warp = Warp(Image(steps * np.float32(1 / _WARP_STEPS_PER_MM), arrays["warp_grid"]))
    return Registration(
        settings,
        Affine(arrays["linear"]),
        warp,
        float(arrays["quality"]),
        tuple(arrays["doubts"].tolist()),
        tuple(arrays["fixed_shape"].tolist()),
        arrays["fixed_grid"],
        threads,
    )
