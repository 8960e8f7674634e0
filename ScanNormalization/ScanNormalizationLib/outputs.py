"""The nodes of one run: making them, and finding them again in a scene."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brainnorm.head.corrections import COLUMNS, LESION
from brainnorm.io.tables import Table
from brainnorm.labelling import NAMES
from brainnorm.pipeline.parts.label import VOLUME_COLUMNS
from brainnorm.space.image import Image
from brainnorm.space.mesh import Mesh
from brainnorm.space.points import Points
from brainnorm.space.segmentation import Segmentation
from brainnorm.studies import of_run
from brainnorm_slicer.nodes.models import add_model
from brainnorm_slicer.nodes.names import add_node
from brainnorm_slicer.nodes.segmentations import add_segmentation
from brainnorm_slicer.nodes.structures import add_structures
from brainnorm_slicer.nodes.tables import add_table
from brainnorm_slicer.nodes.transforms import add_transform
from brainnorm_slicer.nodes.volumes import add_volume, set_diverging, set_legend, set_window
from brainnorm_slicer.subjects import edits, identity
from brainnorm_slicer.subjects.identity import BySubject, Kind, as_preview
from brainnorm_slicer.subjects.owners import Owners, add_lesion
from ScanNormalizationLib.changes import Course
from ScanNormalizationLib.work import Head, Kept, Moved

_KEY = "BrainNorm.Key"
_TEMPLATES = ("target", "mean", "template_mean", "mni")
_MOST_CHANGE_PERCENT = 10
_HOT = "vtkMRMLColorTableNodeIron"
_OUTLINE_COLOURS = {1: (1.0, 0.27, 0.2), 2: (0.27, 0.75, 1.0)}
_VOLUME_NAMES = {
    "target": "{space} T1",
    "mean": "Mean in {space}",
    "sd": "SD in {space}",
    "mni": "MNI152 T1",
    "template_mean": "Template mean",
    "template_sd": "Template sd",
}
# Columns that mean something else in other modules' tables, or that no pattern could list.
_DESCRIPTIONS = {
    "visits": {
        "likeness": "How alike it is to the person's other visits.",
        "coverage": "The fraction of the brain that it covers.",
    },
    "quality": {"agreement": "The share of the brain that the network labels as the atlas does."},
    "steps": dict.fromkeys(of_run(), "ok, warning, failed or skipped in this study."),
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
    """By subject. Each moves its scan, as it was seen, onto the target or its person's template."""
    normalized: Mapping[str, Mapping[str, Any]]
    """By subject, then by name: 'image', maps such as 'gm', and 'moved/COLUMN'."""
    volumes: Mapping[str, Any]
    """'target'; for several subjects 'mean' and 'sd'; and 'template_mean' and 'template_sd'."""
    summary: str
    """What was done, then failed subjects and warnings, a line each."""
    lesions: Mapping[str, Any] = field(default_factory=dict)
    """By subject that has one: a segmentation with the segment 'Lesion'."""
    regions: Mapping[str, Any] = field(default_factory=dict)
    """By subject, the segmentation that `regions` measured in: an atlas's, or its structures."""
    measured: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By subject, then by column: a copy of each image that `regions` measured, on the T1."""
    changes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By person: the 'template' of their visits, its 'structures', the 'map' of change on it, and
    'map_in_mni'. The maps are in percent of volume, and loss is negative."""
    aligned: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By person, then by subject from first to last: each visit on the person's template."""


def outputs_of(scene: Any, nodes: Iterable[Any], summary: str) -> Outputs:
    """From what is left of the nodes that `add_nodes` gave."""
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for node in nodes:
        group, _, name = node.GetAttribute(_KEY).partition("/")
        if group in ("normalized", "measured"):
            groups[group].setdefault(subject_of(node), {})[name] = node
        elif group in ("changes", "aligned"):
            what, _, person = name.partition("/")
            groups[group].setdefault(person, {})[what or subject_of(node)] = node
        else:
            groups[group][name or subject_of(node)] = node
    if "regions" in groups["tables"] and not groups["regions"]:
        groups["regions"] = groups["segmentations"]
    names = ("segmentations", "transforms", "normalized", "lesions", "regions", "measured")
    own: dict[str, Any] = {name: BySubject(scene, groups[name]) for name in names}
    return Outputs(
        tables=groups["tables"],
        volumes=groups["volumes"],
        changes=groups["changes"],
        aligned=groups["aligned"],
        summary=summary,
        **own,
    )


def subject_of(node: Any) -> str:
    """Empty for a node of the whole cohort."""
    return identity.read(node, identity.SUBJECT)


def show_only(nodes: Iterable[Any], subject: str | None = None, *groups: str) -> None:
    """Hide all segments, points and models but those of this subject or of none, in the groups."""
    for node in nodes:
        group = node.GetAttribute(_KEY).partition("/")[0]
        if group not in ("tables", "transforms") and not node.IsA("vtkMRMLVolumeNode"):
            node.SetDisplayVisibility(group in groups and subject_of(node) in (subject, ""))


def add_nodes(owners: Owners, prefix: str, kept: Kept, space: str) -> list[Any]:
    scene = owners.scene
    tables = {**kept.tables, "subjects": kept.subjects}
    keyed = {f"tables/{n}": _add_table(scene, prefix, n, t) for n, t in tables.items() if len(t)}
    for name, image in kept.images.items():
        title = _VOLUME_NAMES[name].format(space=space)
        keyed[f"volumes/{name}"] = node = add_volume(scene, title, image)
        identity.mark(node, Kind.TEMPLATE if name in _TEMPLATES else Kind.RESULT)
        if name in kept.windows:
            set_window(node, *kept.windows[name], _HOT)
            set_legend(node, "SD")
    if kept.outlines:
        keyed["outlines"] = _add_outlines(scene, f"{space} outlines", kept.outlines)
    nodes = list(keyed.items())
    for subject, head in kept.heads.items():
        nodes += _add_head(owners, subject, head, space)
        nodes += _add_regions(owners, subject, head, kept.region_colours)
    for person, course in kept.courses.items():
        nodes += _add_course(owners, person, course, with_transforms=not kept.space)
    nodes += [("lesions", node) for node in owners.lesions().values()]
    for key, node in nodes:
        identity.write(node, _KEY, key)
    return [node for _, node in nodes]


def _add_table(scene: Any, prefix: str, name: str, table: Table) -> Any:
    node = add_table(scene, f"{prefix} {name}", table)
    for column, text in _DESCRIPTIONS.get(name, {}).items():
        if column in table.columns:
            node.SetColumnDescription(column, text)
    return node


def _add_head(owners: Owners, subject: str, head: Head, space: str) -> Iterator[tuple[str, Any]]:
    scene, inputs = owners.scene, owners.nodes(subject)
    if head.labels is not None:
        yield "segmentations", owners.structures(subject, head.labels)
    if head.target_to_subject is not None:
        node = add_transform(scene, f"{subject} to {space}", head.target_to_subject)
        yield "transforms", owners.mark(node, subject)
    for name, thing in head.normalized.items():
        column = name.removeprefix("moved/")
        title = f"{subject} in {space}" if name == "image" else f"{subject} {column} in {space}"
        if column == COLUMNS["labels"] and isinstance(thing, Segmentation):
            node = _add_segments(scene, title, thing, owners.edited(subject, "labels"))
        elif name == "moved/labels" and head.has_our_labels and (labels := _ours(thing)):
            node = add_structures(scene, title, labels)
        elif (
            column == LESION
            and column not in inputs
            and isinstance(thing, Segmentation)
            and not thing.names
        ):
            node = add_lesion(scene, f"{subject} lesion in {space}", thing.layers[0])
        else:
            node = _add_moved(scene, title, name, thing, inputs.get(column))
        if node:
            is_copy = name == "image" or name.startswith("moved/")
            kind = Kind.RESIZED if is_copy else Kind.RESULT
            yield f"normalized/{name}", owners.mark(node, subject, kind)


def _add_regions(
    owners: Owners, subject: str, head: Head, colours: Mapping[int, Sequence[int]]
) -> Iterator[tuple[str, Any]]:
    if head.regions is not None:
        shares = {label: [part / 255 for part in colour] for label, colour in colours.items()}
        node = add_segmentation(owners.scene, f"{subject} regions", head.regions, shares)
        node.GetDisplayNode().SetOpacity2DFill(0.15)
        node.SetDisplayVisibility(False)
        yield "regions", owners.lay(node, subject, Kind.REGIONS)
    for column, image in head.measured.items():
        node = add_volume(owners.scene, f"{subject} {column} on its T1", image)
        yield f"measured/{column}", owners.lay(node, subject, Kind.RESULT)


def _add_course(
    owners: Owners, person: str, course: Course, with_transforms: bool
) -> Iterator[tuple[str, Any]]:
    """A person's own nodes belong to their first visit."""
    scene, first = owners.scene, next(iter(course.visits))
    template = add_volume(scene, f"{person} template", course.template)
    yield f"changes/template/{person}", owners.mark(template, first)
    structures = add_structures(scene, f"{person} template structures", course.labels)
    structures.SetDisplayVisibility(False)
    edits.parts_of(owners.mark(structures, first, Kind.REGIONS))[0].accept()
    yield f"changes/structures/{person}", structures
    for name, image in {"map": course.map, "map_in_mni": course.map_in_mni}.items():
        node = add_volume(scene, f"{person} change" + ("" if name == "map" else " in MNI"), image)
        set_diverging(node, 0, _MOST_CHANGE_PERCENT)
        set_legend(node, "Change (%)")
        yield f"changes/{name}/{person}", owners.mark(node, first)
    for visit, (image, template_to_visit) in course.visits.items():
        node = add_volume(scene, f"{visit} on its person's template", image)
        yield f"aligned//{person}", owners.mark(node, visit)
        if with_transforms:
            node = add_transform(scene, f"{visit} to its person's template", template_to_visit)
            yield "transforms", owners.mark(node, visit)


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
        set_diverging(node, middle, 0.75)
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
    node = add_node(scene, "vtkMRMLMarkupsFiducialNode", title)
    node.CreateDefaultDisplayNodes()
    for n, name in enumerate(points.names):
        node.AddControlPoint(np.nan_to_num(points.positions_mm[n]).tolist(), name)
        node.SetNthControlPointDescription(n, points.columns["description"][n])
        if not points.placed[n]:
            node.UnsetNthControlPointPosition(n)
    node.SetLocked(True)  # A point that was dragged would no longer agree with the table.
    return node
