"""Label maps and Slicer segmentations."""

import colorsys
import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from brainnorm.io.atomic import atomic_path
from brainnorm.io.files import reading
from brainnorm.io.images import (
    ImageSource,
    by_itk,
    image_ending,
    name_of,
    read_voxels,
    require_signal,
)
from brainnorm.problems import InputError
from brainnorm.space.image import Array, Image
from brainnorm.space.segmentation import Segmentation, as_label_map


def read_labels(path: ImageSource) -> Segmentation:
    """Read a label map, or a Slicer segmentation with its names and layers.

    Parameters
    ----------
    path : path or image
        A file in any image format, or an image of BrainNorm, nibabel or SimpleITK. A scan or a
        probability map is refused.

    Returns
    -------
    Segmentation

    Examples
    --------
    >>> brainnorm.read_labels("tumour.seg.nrrd").names
    """
    return _segmentation(read_voxels(path), name_of(path))


def as_mask(source: ImageSource | Segmentation, name: str = "The mask") -> Image:
    """Ones for every label together, or wherever a probability exceeds a half. A scan is refused.

    `name` is what a message calls an image in memory.
    """
    if not isinstance(source, Segmentation):
        image = read_voxels(source)
        if _is_probability(image.data):
            image = image.with_data(np.where(np.isnan(image.data), np.nan, image.data > 0.5))
        if isinstance(source, str | os.PathLike):
            source = _segmentation(image, Path(source))
        else:
            source = Segmentation((as_label_map(image, name),))
    inside = np.any([layer.data > 0 for layer in source.layers], axis=0)
    return source.layers[0].with_data(inside.astype(np.uint8))


def as_weights(source: ImageSource | Segmentation, name: str = "The mask") -> Image:
    """For a registration: values from 0 to 1 stay as they are, and all else is `as_mask`."""
    stored = source if isinstance(source, Segmentation) else read_voxels(source)
    if isinstance(stored, Image) and stored.data.ndim == 3 and _is_within_0_and_1(stored.data):
        return stored
    return as_mask(source, name)


def _is_within_0_and_1(data: Array) -> bool:
    return bool(0 <= data.min() <= data.max() <= 1)


def _is_probability(data: Array) -> bool:
    """Interpolation takes a mask a little beyond 0 and 1."""
    return data.dtype.kind == "f" and not ((data < -0.5) | (data > 1.5)).any()


def _segmentation(image: Image, path: Path) -> Segmentation:
    is_nrrd = image_ending(path).endswith((".nrrd", ".nhdr"))
    fields = by_itk.read_fields(path) if is_nrrd else {}
    if "Segment0_ID" in fields or "Segment0_Name" in fields:
        with reading(path, "a segmentation"):
            segmentation = _slicer_segmentation(image, fields, path)
    else:
        segmentation = Segmentation((as_label_map(image, str(path)),))
    require_signal(any(layer.data.any() for layer in segmentation.layers), path)
    return segmentation


def _slicer_segmentation(image: Image, fields: Mapping[str, str], path: Path) -> Segmentation:
    """Give each segment a label of its own, keeping the file's value wherever it is free."""
    # Newer versions of Slicer call the master representation the source.
    kinds = (fields.get(f"Segmentation_{word}Representation", "") for word in ("Master", "Source"))
    if any("fractional" in kind.lower() for kind in kinds):
        raise InputError(f"{path} holds fractional label maps. Save it with binary ones.")
    stored = image.data.reshape((*image.shape, -1))
    numbers = sorted({int(m[1]) for key in fields if (m := re.match(r"Segment(\d+)_", key))})
    # Files from before Slicer 4.11 give each segment a layer, and name neither layer nor value.
    segments = [
        (
            int(fields.get(f"Segment{n}_Layer", n if stored.shape[3] > 1 else 0)),
            int(fields.get(f"Segment{n}_LabelValue", 1)),
            fields.get(f"Segment{n}_Name") or f"Segment {n + 1}",
        )
        for n in numbers
    ]
    spare = max(value for _, value, _ in segments) + 1
    layers = np.zeros(stored.shape, np.min_scalar_type(spare + len(segments)), order="F")
    names: dict[int, str] = {}
    for layer, value, name in segments:
        if not 0 <= layer < stored.shape[3]:
            raise InputError(f"{path}: the layer of '{name}' is missing. Save it again in Slicer.")
        label = value
        if label in names:
            label, spare = spare, spare + 1
        names[label] = name
    for layer in range(stored.shape[3]):
        values = stored[..., layer].astype(np.intp, copy=False)
        relabel = np.zeros(max(int(values.max()), spare) + 1, layers.dtype)
        for (home, value, _), label in zip(segments, names, strict=True):
            if home == layer:
                relabel[value] = label
        layers[..., layer] = relabel[values.clip(0)]
    return Segmentation(tuple(map(image.with_data, np.moveaxis(layers, 3, 0))), names)


def write_segmentation(segmentation: Segmentation, path: str | Path) -> None:
    """Write a `.seg.nrrd` that Slicer opens with its names and overlaps."""
    fields = {"Segmentation_MasterRepresentation": "Binary labelmap"}
    segments = [
        (layer, int(label))
        for layer, image in enumerate(segmentation.layers)
        for label in np.unique(image.data)
        if label != 0
    ]
    first = segmentation.layers[0]
    for n, (layer, label) in enumerate(segments):
        colour = colorsys.hsv_to_rgb(label * 0.618 % 1, 0.55, 0.9)
        fields |= {
            f"Segment{n}_ID": f"Segment_{label}",
            f"Segment{n}_Name": segmentation.names.get(label, str(label)),
            f"Segment{n}_Layer": str(layer),
            f"Segment{n}_LabelValue": str(label),
            f"Segment{n}_Color": " ".join(f"{part:.3f}" for part in colour),
            f"Segment{n}_Extent": " ".join(f"0 {length - 1}" for length in first.shape),
        }
    stacked = np.stack([layer.data for layer in segmentation.layers], axis=-1)
    with atomic_path(Path(path)) as partial:
        data = stacked if stacked.shape[3] > 1 else first.data
        by_itk.write(first.with_data(data), partial, fields)
