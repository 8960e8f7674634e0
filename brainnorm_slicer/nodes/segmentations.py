"""Segmentations, with their names and overlapping layers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import slicer
import vtk

from brainnorm.problems import InputError
from brainnorm.space.image import Image
from brainnorm.space.mesh import Mesh
from brainnorm.space.segmentation import Segmentation, as_label_map
from brainnorm_slicer.nodes import terminology, volumes
from brainnorm_slicer.nodes.models import mesh_as_seen
from brainnorm_slicer.nodes.names import add_node
from brainnorm_slicer.nodes.transforms import vtk_voxels
from brainnorm_slicer.nodes.volumes import image_from_node, image_from_vtk

VOXELS, SURFACE = "Binary labelmap", "Closed surface"


def labels_from_node(node: Any) -> Image | Segmentation:
    """A label map, with the names in its colour table if that is the user's own.

    Slicer makes such a table when it exports segments, whose numbers differ between subjects. The
    built-in tables are given to any label map, so their names mean nothing.
    """
    image = image_from_node(node)
    colours = node.GetDisplayNode() and node.GetDisplayNode().GetColorNode()
    if not colours or colours.GetSingletonTag():
        return image
    image = as_label_map(image, f"'{node.GetName()}'")
    present = [n for n in np.unique(image.data).tolist() if 0 < n < colours.GetNumberOfColors()]
    names = {label: colours.GetColorName(label) for label in present}
    unnamed = ("", "(none)", "invalid")
    return Segmentation((image,), {n: name for n, name in names.items() if name not in unnamed})


def mask_from_node(node: Any) -> Image:
    """Weights from 0 to 1: a scalar volume's own, or else 1 in every label or segment."""
    if node.IsA("vtkMRMLSegmentationNode"):
        layers = segmentation_from_node(node).layers
        # Slicer crops a segmentation to its segments, and outside its grid a mask is 0.
        return layers[0].with_data(np.any([layer.data for layer in layers], axis=0).view(np.uint8))
    image = image_from_node(node)
    labels = node.IsA("vtkMRMLLabelMapVolumeNode")
    return image.with_data((image.data != 0).view(np.uint8)) if labels else image


def structures_from_node(node: Any) -> Segmentation | dict[str, Mesh]:
    """A segmentation in the form that it was made in: closed surfaces by name, or else voxels."""
    segmentation = node.GetSegmentation()
    segments = segments_of(segmentation)
    if segmentation.GetSourceRepresentationName() != SURFACE or not segments:
        return segmentation_from_node(node)
    if len({segment.GetName() for segment in segments}) < len(segments):
        raise InputError(f"'{node.GetName()}' has segments of the same name. Rename them.")
    surfaces = {segment.GetName(): segment.GetRepresentation(SURFACE) for segment in segments}
    return {
        name: mesh_as_seen(surface, node)
        for name, surface in surfaces.items()
        if surface and surface.GetNumberOfCells()
    }


def segmentation_from_node(node: Any, as_seen: bool = True) -> Segmentation:
    """Every segment, hidden or not, as voxels on one grid."""
    segmentation = node.GetSegmentation()
    if segmentation.GetNumberOfSegments() and not segmentation.ContainsRepresentation(VOXELS):
        segmentation = slicer.vtkSegmentation()
        segmentation.DeepCopy(node.GetSegmentation())
        if not segmentation.CreateRepresentation(VOXELS):
            raise InputError(f"'{node.GetName()}' has no voxels. Convert it to a binary labelmap.")
    segments = segments_of(segmentation)

    # Values repeat between layers, so a segment keeps its own only where that is free.
    spare = max((segment.GetLabelValue() for segment in segments), default=0) + 1
    names: dict[int, str] = {}
    relabelling: dict[Any, dict[int, int]] = {}
    for segment in segments:
        label = value = segment.GetLabelValue()
        if label in names:
            label, spare = spare, spare + 1
        names[label] = segment.GetName()
        voxels = segment.GetRepresentation(VOXELS)
        if voxels and not voxels.IsEmpty():
            relabelling.setdefault(voxels, {})[value] = label
    if not relabelling:
        return Segmentation((Image(np.zeros((1, 1, 1), np.uint8), np.eye(4)),), names)

    layers = []
    for image, labels in zip(_on_one_grid(list(relabelling)), relabelling.values(), strict=True):
        stored = image.data.astype(np.intp).clip(0)
        table = np.zeros(max(spare, int(stored.max())) + 1, np.min_scalar_type(spare))
        table[list(labels)] = list(labels.values())
        layer = image.with_data(table[stored])
        layers.append(volumes.as_seen(layer, node, labels=True) if as_seen else layer)
    return Segmentation(tuple(layers), names)


def segments_of(segmentation: Any) -> list[Any]:
    return [segmentation.GetNthSegment(n) for n in range(segmentation.GetNumberOfSegments())]


def _on_one_grid(layers: list[Any]) -> list[Image]:
    """Slicer crops each layer to its own box, and an imported one may have a grid of its own."""
    resample = slicer.vtkOrientedImageDataResample
    finest = min(layers, key=lambda layer: np.prod(layer.GetSpacing()))
    aligned = []
    for layer in layers:
        if not resample.DoGeometriesMatch(layer, finest):
            own, layer = layer, slicer.vtkOrientedImageData()
            interpolate, pad = False, True
            resample.ResampleOrientedImageToReferenceOrientedImage(
                own, finest, layer, interpolate, pad
            )
        aligned.append(layer)
    extents = np.array([layer.GetExtent() for layer in aligned])
    whole = np.where([True, False] * 3, extents.min(axis=0), extents.max(axis=0)).tolist()
    matrix = vtk.vtkMatrix4x4()
    finest.GetImageToWorldMatrix(matrix)
    images = []
    for layer in aligned:
        padder = vtk.vtkImageConstantPad()
        padder.SetInputData(layer)
        padder.SetOutputWholeExtent(whole)
        padder.Update()
        images.append(image_from_vtk(padder.GetOutput(), matrix))
    return images


def add_segmentation(
    scene: Any,
    name: str,
    segmentation: Segmentation,
    colours: Mapping[int, Sequence[float]] | None = None,
    part_of: Mapping[int, str] | None = None,
) -> Any:
    """A segment gets the standard terminology of its name, or else of what it is `part_of`.

    Both mappings are by label. Red, green and blue run from 0 to 1.
    """
    colours, part_of = colours or {}, part_of or {}
    node = add_node(scene, "vtkMRMLSegmentationNode", name)
    node.CreateDefaultDisplayNodes()
    with slicer.util.NodeModify(node):
        for layer in segmentation.layers:
            voxels = slicer.vtkOrientedImageData()
            voxels.ShallowCopy(vtk_voxels(layer.data))
            voxels.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(layer.voxel_to_world))
            node.GetSegmentation().SetConversionParameter(
                slicer.vtkSegmentationConverter.GetReferenceImageGeometryParameterName(),
                slicer.vtkSegmentationConverter.SerializeImageGeometry(voxels),
            )
            for label in filter(None, np.unique(layer.data).tolist()):
                segment = slicer.vtkSegment()
                segment.SetName(segmentation.names.get(label, str(label)))
                segment.SetLabelValue(label)
                if label in colours:
                    segment.SetColor(*colours[label])
                if entry := terminology.entry_for(segment.GetName(), part_of.get(label, "")):
                    segment.SetTerminology(entry)
                segment.AddRepresentation(VOXELS, voxels)
                node.GetSegmentation().AddSegment(segment)
    return node
