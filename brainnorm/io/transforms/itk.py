"""Transform files of ITK, ANTs and Slicer. They map fixed points to moving ones, in LPS.

SimpleITK refuses the kinds that only Slicer writes and is slow to write a field, so a file is first
split into its records here.
"""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.deflate import deflate
from brainnorm.io.limits import LANDMARKS, check_image_size
from brainnorm.problems import InputError
from brainnorm.space import splines
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import LPS_TO_RAS, Array, Image
from brainnorm.space.inverse import invert
from brainnorm.space.transform import Affine, Transform, Warp, affine_of, chain, steps_of

_FORMAT_VERSION = 1
_VERSION_KEY = "brainnorm_format_version"
_CHUNK = 3 * 2**16
_FLIP = np.array([-1, -1, 1], np.float32)
_MATRIX_KINDS = ("Affine", "MatrixOffset", "Rigid3D", "FixedCenterOfRotationAffine")
_USE_A_GRID = "In Slicer's Transforms module, convert it to a grid transform and save that as .h5."


@dataclass(frozen=True)
class Record:
    """One transform in a file, under a name such as 'AffineTransform_double_3_3'."""

    name: str
    parameters: Array
    fixed_parameters: Array

    @property
    def kind(self) -> str:
        return self.name.partition("Transform")[0]


def text_records(text: str) -> list[Record]:
    def numbers(key: str, part: str) -> Array:
        line = re.search(rf"^{key}:(.*)", part, re.MULTILINE)
        return np.array(line[1].split() if line else [], float)

    return [
        Record(part.split()[0], numbers("Parameters", part), numbers("FixedParameters", part))
        for part in re.split(r"^Transform:", text, flags=re.MULTILINE)[1:]
    ]


def matlab_records(held: Mapping[str, Array]) -> list[Record]:
    names = [name for name in held if "Transform" in name]
    return [Record(name, held[name].ravel(), held["fixed"].ravel()) for name in names]


def hdf5_records(path: Path) -> tuple[list[Record], dict[str, Image]]:
    """The records, and the fixed and moving grids if BrainNorm stored them."""
    import h5py

    with h5py.File(path, "r") as file:
        if file.attrs.get(_VERSION_KEY, 0) > _FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer BrainNorm. Update BrainNorm.")
        if "Format" in file.attrs:
            raise InputError(
                f"{path} is an X5 file of fslpy or nitransforms, which is not read. Use that "
                "library to save it in FSL's or ITK's format."
            )
        records = []
        for number in sorted(file["TransformGroup"], key=int):
            # Old versions of ITK misspelt the names.
            held = {
                k.replace("Tranf", "Transf"): v for k, v in file["TransformGroup"][number].items()
            }
            arrays = [held.get(f"Transform{key}Parameters", np.empty(0)) for key in ("", "Fixed")]
            for array in arrays:
                check_image_size(path, array.shape)
            name = np.ravel(held["TransformType"][()])[0].decode()
            records.append(Record(name, arrays[0][()], arrays[1][()]))
        grids = {
            side: empty_grid(
                file.attrs[f"{side}_shape"],
                file.attrs[f"{side}_voxel_to_ras"],
                str(file.attrs.get(f"{side}_space", "")),
            )
            for side in ("fixed", "moving")
            if f"{side}_shape" in file.attrs
        }
    return records, grids


def from_records(records: list[Record], path: Path) -> Transform:
    if any(not record.name.endswith("_3_3") for record in records):
        raise InputError(f"{path} is not a 3D transform. Register the whole volumes.")
    if not all(np.isfinite(record.parameters).all() for record in records):
        raise InputError(f"{path} holds values that are not numbers. Register the scans again.")
    if records[0].kind == "Composite":
        return chain(*(_step(record, path) for record in reversed(records[1:])))
    if len(records) == 2 and records[0].kind.endswith("BSplineDeformable"):
        return _step(records[0], path, bulk=_linear(records[1], path))
    if len(records) > 1:
        raise InputError(
            f"{path} lists {len(records)} separate transforms, as for a time series. "
            "Save the one that you need on its own."
        )
    return _step(records[0], path)


def _step(record: Record, path: Path, bulk: Affine | None = None) -> Transform:
    kind, values = record.kind.removeprefix("Inverse"), record.parameters
    step: Transform
    if kind.endswith("DisplacementField"):
        grid = _grid(record)
        shifts = values.astype(np.float32, copy=False).reshape(*grid.shape[::-1], 3) * _FLIP
        step = Warp(grid.with_data(shifts.transpose(2, 1, 0, 3)))
    elif kind in ("BSpline", "BSplineDeformable"):
        grid = _grid(record)
        coefficients = values.reshape(3, *grid.shape[::-1]).T * _FLIP
        if bulk is None:
            step = splines.cubic_b_spline(grid.with_data(coefficients))
        else:  # The spline is added to the bulk transform, not composed with it.
            coefficients = coefficients @ bulk.inverse().matrix[:3, :3].T
            step = chain(splines.cubic_b_spline(grid.with_data(coefficients)), bulk)
    elif kind == "ThinPlateSplineKernel":
        LANDMARKS.check(values.size / 3, path)
        source, target = (a.reshape(-1, 3) * _FLIP for a in (values, record.fixed_parameters))
        step = splines.thin_plate(source, target)
    else:
        return _linear(record, path)
    return invert(step) if record.kind.startswith("Inverse") else step


def _grid(record: Record) -> Image:
    shape, origin, spacing, direction = np.split(record.fixed_parameters.astype(float), [3, 6, 9])
    voxel_to_lps = affine_of(direction.reshape(3, 3) * spacing, origin).matrix
    return empty_grid(shape, LPS_TO_RAS @ voxel_to_lps)


def _linear(record: Record, path: Path) -> Affine:
    values, fixed = record.parameters.astype(float), record.fixed_parameters.astype(float)
    if record.kind == "Identity":
        return Affine(np.eye(4))
    if record.kind in _MATRIX_KINDS:
        linear, center = values[:9].reshape(3, 3), fixed.reshape(3)
        offset = values[9:].reshape(3) + center - linear @ center
    else:
        import SimpleITK as sitk

        maker = getattr(sitk, f"{record.kind}Transform", None)
        made = maker and (maker(3) if record.kind in ("Translation", "Scale") else maker())
        if made is None or not made.IsLinear():
            raise InputError(f"{path} holds a {record.name}, which is not read. {_USE_A_GRID}")
        # Euler's fourth fixed parameter, the order of its angles, came later than the centre.
        centre = made.GetFixedParameters()[:3]
        if len(values) != made.GetNumberOfParameters() or len(fixed) < len(centre):
            raise ValueError("the wrong number of parameters")
        made.SetFixedParameters([*fixed, *made.GetFixedParameters()[len(fixed) :]])
        made.SetParameters(values.tolist())
        offset = np.array(made.TransformPoint((0.0, 0.0, 0.0)))
        linear = (np.array([made.TransformPoint(axis) for axis in np.eye(3).tolist()]) - offset).T
    return Affine(LPS_TO_RAS @ affine_of(linear, offset).matrix @ LPS_TO_RAS)


def write_text(fixed_to_moving: Affine, path: Path) -> None:
    record = _record(fixed_to_moving)
    path.write_text(
        f"#Insight Transform File V1.0\n#Transform 0\nTransform: {record.name}\n"
        f"Parameters: {' '.join(map(repr, record.parameters.tolist()))}\nFixedParameters: 0 0 0\n",
        encoding="ascii",
        newline="\n",
    )


def write_hdf5(fixed_to_moving: Transform, path: Path, grids: Mapping[str, Image]) -> None:
    import h5py

    records = [_record(step) for step in reversed(steps_of(fixed_to_moving))]
    if len(records) > 1:
        records.insert(0, Record("CompositeTransform_double_3_3", np.empty(0), np.empty(0)))
    # On a full disk HDF5 can end the whole process, so it writes to memory.
    with h5py.File(content := io.BytesIO(), "w") as file:
        # ITK looks only at its own group, so these attributes disturb no other reader.
        file.attrs[_VERSION_KEY] = _FORMAT_VERSION
        for side, grid in grids.items():
            file.attrs[f"{side}_shape"] = grid.shape
            file.attrs[f"{side}_voxel_to_ras"] = grid.voxel_to_world
            if grid.space:
                file.attrs[f"{side}_space"] = grid.space
        for number, record in enumerate(records):
            group = file.create_group(f"TransformGroup/{number}")
            group["TransformType"] = np.array([record.name.encode()], h5py.string_dtype("ascii"))
            if record.kind != "Composite":
                group["TransformFixedParameters"] = record.fixed_parameters
                _store(record.parameters, group, "TransformParameters")
    path.write_bytes(content.getbuffer())


def _store(values: Array, group: Any, name: str) -> None:
    """A field is compressed by HDF5's standard filters, which every reader has built in."""
    if len(values) <= _CHUNK:
        group[name] = values
        return
    stored = group.create_dataset(
        name, values.shape, values.dtype, chunks=(_CHUNK,), compression="gzip", shuffle=True
    )
    for first in range(0, len(values), _CHUNK):
        chunk = values[first : first + _CHUNK]
        stored.id.write_direct_chunk((first,), deflate(np.pad(chunk, (0, _CHUNK - len(chunk)))))


def _record(step: Affine | Warp) -> Record:
    if isinstance(step, Affine):
        lps = LPS_TO_RAS @ step.matrix @ LPS_TO_RAS
        return Record(
            "AffineTransform_double_3_3", np.r_[lps[:3, :3].ravel(), lps[:3, 3]], np.zeros(3)
        )
    field = step.displacement_mm
    lps, spacing = LPS_TO_RAS @ field.voxel_to_world, field.spacing_mm
    shifts = np.empty((*field.shape[::-1], 3), np.float32)
    for axis in range(3):
        np.multiply(field.data[..., axis].T, _FLIP[axis], out=shifts[..., axis])
    shifts += 0  # A negative zero would compress less well.
    geometry = np.r_[field.shape, lps[:3, 3], spacing, (lps[:3, :3] / spacing).ravel()]
    return Record("DisplacementFieldTransform_double_3_3", shifts.ravel(), geometry)
