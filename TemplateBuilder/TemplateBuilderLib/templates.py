"""A template's nodes, and one of its subjects in its space."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import slicer

from brainnorm.batch.digests import file_digest
from brainnorm.io.filenames import file_name_for
from brainnorm.io.images import read_image
from brainnorm.problems import InputError
from brainnorm.space.image import Image
from brainnorm_slicer.nodes.cohorts import is_node
from brainnorm_slicer.nodes.transforms import add_transform
from brainnorm_slicer.nodes.volumes import add_volume, image_from_node, set_legend, set_window
from brainnorm_slicer.subjects import identity
from brainnorm_slicer.subjects.identity import Kind
from brainnorm_slicer.subjects.inputs import Inputs

_LEGENDS = {"variance": "Variance", "sd": "SD", "positional_sd_mm": "SD (mm)"}
OVERLAYS = tuple(_LEGENDS)
_TEMPLATES = ("mean", "sharpened")
_HOT, _GREEN = "vtkMRMLColorTableNodeIron", "vtkMRMLColorTableNodeGreen"
# Where the mean's node keeps what it was made from.
_SCANS, _FOLDER, _SCAN_ROLE = "BrainNorm.Scans", "BrainNorm.Folder", "BrainNormScan"


def add_images(scene: Any, images: Mapping[str, Image]) -> dict[str, Any]:
    """An overlay is coloured in the quarter of the brain where it is highest."""
    nodes, brain = {}, images["brain_mask"].data > 0
    for name, image in images.items():
        labels = name in ("labels", "brain_mask")
        nodes[name] = add_volume(scene, f"Template {name}", image, labels)
        identity.mark(nodes[name], Kind.TEMPLATE if name in _TEMPLATES else Kind.RESULT)
        if name in OVERLAYS:
            low, high = np.nanpercentile(image.data[brain], [75, 99.5]).tolist()
            set_window(nodes[name], max(low, 1e-6), max(high, 2e-6), _HOT)
            set_legend(nodes[name], _LEGENDS[name])
    return nodes


def tint(node: Any, image: Image) -> None:
    """Colour a scan, so that it can be told from the grey one beneath it."""
    high = float(np.nanpercentile(image.data[::2, ::2, ::2], 99.5))
    set_window(node, high / 10, high, _GREEN)
    set_legend(node, "Intensity", "%.4g")


def scan_nodes(inputs: Inputs) -> dict[str, tuple[Any, list[float]]]:
    """Each subject's node, with the shape and position in which it is seen now."""
    return {
        subject: (node, [*image.shape, *image.voxel_to_world.ravel().tolist()])
        for subject, given in inputs.given.items()
        if is_node(node := given.values.get("image"))
        for image in [inputs.plain[subject].image()]
    }


def remember_scans(
    mean: Any, nodes: Mapping[str, tuple[Any, list[float]]], files: Mapping[str, Path], folder: Any
) -> None:
    """Note each subject's node from `scan_nodes`, or else its file, and the output folder."""
    scans: dict[str, dict[str, Any]] = {s: {"file": str(path)} for s, path in files.items()}
    for n, (subject, (node, placed)) in enumerate(nodes.items()):
        if node.GetScene() and node.GetScene().IsNodePresent(node):
            mean.SetNodeReferenceID(f"{_SCAN_ROLE}{n}", node.GetID())
        scans[subject] = {"role": f"{_SCAN_ROLE}{n}", "placing": placed}
    mean.SetAttribute(_SCANS, json.dumps(scans))
    mean.SetAttribute(_FOLDER, json.dumps([str(folder), folder and _digest_of_run(folder)]))


def scan_of(mean: Any, subject: str) -> Image:
    """The subject's scan, where it lay when the template was built."""
    scan = json.loads(mean.GetAttribute(_SCANS)).get(subject, {})
    if "file" in scan:
        return read_image(scan["file"])
    if (node := mean.GetNodeReference(scan.get("role", _SCAN_ROLE))) is None:
        raise InputError(f"The scan of {subject} is not in the scene. Load it and build again.")
    shape, matrix = tuple(scan["placing"][:3]), np.reshape(scan["placing"][3:], (4, 4))
    # The user may have moved the volume since, most likely by its transform to the template.
    if node.GetImageData().GetDimensions() == shape:
        return Image(slicer.util.arrayFromVolume(node).T, matrix)
    image = image_from_node(node)
    if image.shape != shape or not np.allclose(image.voxel_to_world, matrix, atol=1e-3):
        raise InputError(f"'{node.GetName()}' was resampled after the build. Build again.")
    return image


def load_transform(scene: Any, mean: Any, subject: str) -> Any:
    """Add a transform that stayed out of the scene, unless another run has replaced its file."""
    from brainnorm.io.transforms import read_transform

    folder, digest = json.loads(mean.GetAttribute(_FOLDER))
    if not digest or _digest_of_run(Path(folder)) != digest:
        raise InputError(
            f"The transform of {subject} is neither in the scene nor in an output folder of this "
            "template. Build again."
        )
    path = Path(folder, "transforms", f"{file_name_for(subject)}.h5")
    return add_transform(scene, f"{subject} to template", read_transform(path))


def _digest_of_run(folder: Path) -> str:
    mean = folder / "mean.nii.gz"
    return file_digest(mean) if mean.is_file() else ""
