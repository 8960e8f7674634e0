"""The nodes of one run: making them, and finding them again in a scene."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brainnorm.head.corrections import LESION
from brainnorm.io.tables import Table
from brainnorm.labelling import NAMES
from brainnorm.pipeline import STUDIES
from brainnorm.pipeline.parts.label import VOLUME_COLUMNS
from brainnorm.report import lesions
from brainnorm.space.image import Image
from brainnorm.space.mesh import Mesh
from brainnorm.space.points import Points
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer.logic import GROUP_ATTRIBUTE, SUBJECT_ATTRIBUTE
from brainnorm_slicer.nodes import scans
from brainnorm_slicer.nodes.cohorts import is_node
from brainnorm_slicer.nodes.models import add_model
from brainnorm_slicer.nodes.segmentations import add_segmentation
from brainnorm_slicer.nodes.structures import add_structures
from brainnorm_slicer.nodes.tables import add_table
from brainnorm_slicer.nodes.transforms import add_transform
from brainnorm_slicer.nodes.volumes import add_volume, set_legend, set_window
from brainnorm_slicer.results import as_preview
from ScanNormalizationLib.work import Head, Kept, Moved

_KEY = "BrainNorm.Key"
_HOT, _DIVERGING = "vtkMRMLColorTableNodeIron", "vtkMRMLColorTableNodefMRI"
_OUTLINE_COLOURS = {1: (1.0, 0.27, 0.2), 2: (0.27, 0.75, 1.0)}
_VOLUME_NAMES = {
    "target": "{space} T1",
    "mean": "Mean in {space}",
    "sd": "SD in {space}",
    "template_mean": "Template mean",
    "template_sd": "Template sd",
}
# Columns that mean something else in other modules' tables, or that no pattern could list.
_DESCRIPTIONS = {
    "quality": {"agreement": "The share of the brain that the network labels as the atlas does."},
    "steps": dict.fromkeys(STUDIES, "ok, warning, failed or skipped in this study."),
    "measures": dict.fromkeys(VOLUME_COLUMNS.values(), "Its model-labelled volume, not scaled."),
}


@dataclass(frozen=True)
class Outputs:
    """The nodes of one run. Subjects are in order of doubt, the most doubtful first."""

    tables: Mapping[str, Any]
    """By the name of the command's CSV file, such as 'volumes' or 'measures'."""
    segmentations: Mapping[str, Any]
    """By subject: its structures, on its scan."""
    transforms: Mapping[str, Any]
    """By subject. Each moves its scan, as it was seen, onto the target."""
    normalized: Mapping[str, Mapping[str, Any]]
    """By subject, then by name: 'image', maps such as 'gm', and 'moved/COLUMN'."""
    volumes: Mapping[str, Any]
    """'target'; for several subjects 'mean' and 'sd'; and 'template_mean' and 'template_sd'."""
    summary: str
    """What was done, then failed subjects and warnings, a line each."""
    lesions: Mapping[str, Any] = field(default_factory=dict)
    """By subject that was labelled and has one: a segmentation with the segment 'Lesion'."""


def outputs_of(nodes: Iterable[Any], summary: str) -> Outputs:
    """From what is left of the nodes that `add_nodes` gave."""
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for node in nodes:
        group, _, name = node.GetAttribute(_KEY).partition("/")
        if group == "normalized":
            groups[group].setdefault(subject_of(node), {})[name] = node
        else:
            groups[group][name or subject_of(node)] = node
    names = ("tables", "segmentations", "transforms", "normalized", "volumes", "lesions")
    return Outputs(**{name: groups[name] for name in names}, summary=summary)


def subject_of(node: Any) -> str:
    """Empty for a node of the whole cohort."""
    return node.GetAttribute(SUBJECT_ATTRIBUTE) or ""


def show_only(nodes: Iterable[Any], subject: str | None = None, *groups: str) -> None:
    """Hide all segments, points and models but those of this subject or of none, in the groups."""
    for node in nodes:
        group = node.GetAttribute(_KEY).partition("/")[0]
        if group not in ("tables", "transforms") and not node.IsA("vtkMRMLVolumeNode"):
            node.SetDisplayVisibility(group in groups and subject_of(node) in (subject, ""))


def add_nodes(
    scene: Any, prefix: str, kept: Kept, space: str, given: Mapping[str, Mapping[str, Any]]
) -> list[Any]:
    """`given` holds each subject's values, among which may be nodes."""
    tables = {**kept.tables, "subjects": kept.subjects}
    keyed = {f"tables/{n}": _add_table(scene, prefix, n, t) for n, t in tables.items() if len(t)}
    for name, image in kept.images.items():
        title = _VOLUME_NAMES[name].format(space=space)
        keyed[f"volumes/{name}"] = node = add_volume(scene, title, image)
        if name in kept.windows:
            set_window(node, *kept.windows[name], _HOT)
            set_legend(node, "SD")
    if kept.outlines:
        keyed["outlines"] = _add_outlines(scene, f"{space} outlines", kept.outlines)
    nodes = list(keyed.items())
    for subject, head in kept.heads.items():
        # A node may have been deleted during the run.
        values = given.get(subject, {}).items()
        inputs = {c: node for c, node in values if is_node(node) and scene.IsNodePresent(node)}
        group = inputs["image"].GetAttribute(GROUP_ATTRIBUTE) if "image" in inputs else None
        for key, node in _add_head(scene, subject, head, space, inputs):
            node.SetAttribute(SUBJECT_ATTRIBUTE, subject)
            node.SetAttribute(GROUP_ATTRIBUTE, group)
            nodes.append((key, node))
    for key, node in nodes:
        node.SetAttribute(_KEY, key)
    return [node for _, node in nodes]


def _add_table(scene: Any, prefix: str, name: str, table: Table) -> Any:
    node = add_table(scene, f"{prefix} {name}", table)
    for column, text in _DESCRIPTIONS.get(name, {}).items():
        if column in table.columns:
            node.SetColumnDescription(column, text)
    return node


def _add_head(
    scene: Any, subject: str, head: Head, space: str, inputs: Mapping[str, Any]
) -> Iterator[tuple[str, Any]]:
    if head.labels is not None:
        node = add_structures(scene, f"{subject} structures", head.labels)
        scans.remember(node, inputs.get("image", head.scan_file))
        yield "segmentations", node
    if head.lesion is not None:
        yield "lesions", _add_lesion(scene, f"{subject} lesion", head.lesion)
    if head.target_to_subject is not None:
        yield "transforms", add_transform(scene, f"{subject} to {space}", head.target_to_subject)
    for name, thing in head.normalized.items():
        column = name.removeprefix("moved/")
        title = f"{subject} in {space}" if name == "image" else f"{subject} {column} in {space}"
        if name == "moved/labels" and head.has_our_labels and (labels := _ours(thing)):
            node = add_structures(scene, title, labels)
        elif (
            column == LESION
            and column not in inputs
            and isinstance(thing, Segmentation)
            and not thing.names
        ):
            node = _add_lesion(scene, f"{subject} lesion in {space}", thing.layers[0])
        else:
            node = _add_moved(scene, title, name, thing, inputs.get(column))
        if node:
            yield f"normalized/{name}", node


def _add_lesion(scene: Any, title: str, mask: Image) -> Any:
    """A node of its own, so that it is measured as no structure and can be given back as a mask."""
    segments = Segmentation((mask.with_data((mask.data > 0).astype(np.uint8)),), {1: "Lesion"})
    node = add_segmentation(scene, title, segments, {1: [part / 255 for part in lesions.COLOUR]})
    node.GetDisplayNode().SetOpacity2DFill(0.15)
    return node


def _ours(thing: Moved) -> Image | None:
    if not isinstance(thing, Segmentation) or thing.names:
        return None
    return thing.layers[0] if set(np.unique(thing.layers[0].data)) <= {0, *NAMES} else None


def _add_moved(scene: Any, title: str, name: str, thing: Moved, source: Any) -> Any:
    """A time series gets no node. `source` is the node that was moved, or None."""
    if isinstance(thing, Image):
        return _add_image(scene, title, name, thing) if thing.data.ndim == 3 else None
    if isinstance(thing, Segmentation):
        return _add_segments(scene, title, thing, source)
    if not isinstance(thing, Mesh):
        return _add_points(scene, title, thing)
    node = add_model(scene, title, thing)
    node.GetDisplayNode().SetVisibility2D(True)
    if source and source.GetDisplayNode():
        node.GetDisplayNode().SetColor(source.GetDisplayNode().GetColor())
    return node


def _add_image(scene: Any, title: str, name: str, image: Image) -> Any:
    """One that is shown over another gets a legend."""
    node = add_volume(scene, title, image)
    if name.startswith("log_jacobian"):
        # Head size shifts every value, and would otherwise give the whole map one colour.
        middle = float(np.nanmedian(image.data[::2, ::2, ::2]))
        set_window(node, middle - 0.75, middle + 0.75)
        node.GetDisplayNode().SetAndObserveColorNodeID(_DIVERGING)
        set_legend(node, "Log Jacobian", "%.2f")
    elif name.startswith(("gm", "wm")):
        set_window(node, 0.05, 1, _HOT)
        set_legend(node, "Modulated" if "modulated" in name else "Probability", "%.2f")
    elif name.startswith("moved/"):
        set_legend(node, "Intensity", "%.4g")
    return node


def _add_outlines(scene: Any, title: str, outlines: Segmentation) -> Any:
    node = as_preview(add_segmentation(scene, title, outlines, _OUTLINE_COLOURS))
    node.GetDisplayNode().SetVisibility2DFill(False)
    return node


def _add_segments(scene: Any, title: str, segments: Segmentation, source: Any) -> Any:
    """Each keeps the colour and the terminology that it has in the source."""
    node = add_segmentation(scene, title, segments)
    if source and source.IsA("vtkMRMLSegmentationNode"):
        old, new = source.GetSegmentation(), node.GetSegmentation()
        for segment in map(new.GetSegment, new.GetSegmentIDs()):
            if before := old.GetSegment(old.GetSegmentIdBySegmentName(segment.GetName())):
                segment.SetColor(before.GetColor())
                if before.GetTerminology():
                    segment.SetTerminology(before.GetTerminology())
    return node


def _add_points(scene: Any, title: str, points: Points) -> Any:
    node = scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", scene.GenerateUniqueName(title))
    node.CreateDefaultDisplayNodes()
    for n, name in enumerate(points.names):
        node.AddControlPoint(np.nan_to_num(points.positions_mm[n]).tolist(), name)
        node.SetNthControlPointDescription(n, points.columns["description"][n])
        if not points.placed[n]:
            node.UnsetNthControlPointPosition(n)
    node.SetLocked(True)  # A point that was dragged would no longer agree with the table.
    return node
