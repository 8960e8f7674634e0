"""Cubic B-spline resampling by a matrix, which VTK does four times as fast as scipy."""

import numpy as np

from brainnorm.space.image import Array
from brainnorm.space.volumes.grid import Filter

_MARGIN = 3
# Of the inverse of the spline's matrix, whose entries fall by 3.7 a voxel from its diagonal.
_NEGLIGIBLE = 1e-7


def cubic_on_grid(data: Array, shape: tuple[int, ...], to_voxels: Array) -> tuple[Array, Array]:
    """The values at each voxel of a grid, and whether that lies within the data's outer faces.

    `data` is float32 without NaN, and is mirrored at its edges. `to_voxels` is a 4 × 4 matrix from
    the grid's voxels to those of `data`.
    """
    from vtkmodules.util import numpy_support
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkCommonMath import vtkMatrix4x4
    from vtkmodules.vtkImagingCore import vtkImageBSplineInterpolator, vtkImageReslice

    coefficients = Filter([_prefilter(size) for size in data.shape[::-1]])(data.T)
    source, axes, reslice = vtkImageData(), vtkMatrix4x4(), vtkImageReslice()
    source.SetDimensions(*coefficients.shape[::-1])
    source.SetOrigin(*[-_MARGIN] * 3)
    source.GetPointData().SetScalars(numpy_support.numpy_to_vtk(coefficients.ravel()))
    axes.DeepCopy(to_voxels.ravel().tolist())
    reslice.SetInputData(source)
    reslice.SetResliceAxes(axes)
    reslice.SetInterpolator(vtkImageBSplineInterpolator())
    reslice.SetOutputOrigin(0, 0, 0)
    reslice.SetOutputSpacing(1, 1, 1)
    reslice.SetOutputExtent(0, shape[0] - 1, 0, shape[1] - 1, 0, shape[2] - 1)
    reslice.SetEnableSMP(False)
    reslice.SetNumberOfThreads(1)
    reslice.Update()
    values = numpy_support.vtk_to_numpy(reslice.GetOutput().GetPointData().GetScalars())
    return values.reshape(shape, order="F"), _within(data.shape, shape, to_voxels)


def _prefilter(size: int) -> Array:
    """The matrix from a line's values to its spline's coefficients, with a mirrored margin."""
    mirrored = np.pad(np.eye(size), ((_MARGIN, _MARGIN), (0, 0)), mode="reflect")
    before, at, after = (mirrored[_MARGIN + step :][:size] for step in (-1, 0, 1))
    matrix = mirrored @ np.linalg.inv((before + 4 * at + after) / 6)
    return np.where(np.abs(matrix) > _NEGLIGIBLE, matrix, 0)


def _within(limits: tuple[int, ...], shape: tuple[int, ...], to_voxels: Array) -> Array:
    i, j, k = np.ogrid[tuple(map(slice, shape))]
    first, stop = np.zeros((1, *shape[1:])), np.full((1, *shape[1:]), float(shape[0]))
    for size, (along, by_j, by_k, offset) in zip(limits, to_voxels, strict=False):
        start = by_j * j + by_k * k + offset
        if abs(along) < 1e-9:
            stop = np.where((start >= -0.5) & (start < size - 0.5), stop, 0)
        else:
            low, high = (np.ceil((face - start) / along) for face in (-0.5, size - 0.5))
            if along < 0:
                low, high = (np.floor((face - start) / along) + 1 for face in (size - 0.5, -0.5))
            first, stop = np.maximum(first, low), np.minimum(stop, high)
    rows = i.T.astype(np.int32)
    starts, stops = (ends.T.clip(0, shape[0]).astype(np.int32) for ends in (first, stop))
    return ((rows >= starts) & (rows < stops)).T
