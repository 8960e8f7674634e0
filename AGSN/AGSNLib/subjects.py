"""Which of the given nodes are scans to label, and which hold structures already."""

from collections.abc import Sequence
from typing import Any

from brainnorm.agsn.reading import is_scan
from brainnorm.problems import InputError, listing
from brainnorm_slicer.nodes.volumes import image_from_node
from brainnorm_slicer.subjects import choosing, companions, identity
from brainnorm_slicer.subjects.identity import Kind

_VOTERS = 3


def is_scalar_volume(node: Any) -> bool:
    return node.GetClassName() == "vtkMRMLScalarVolumeNode"


def all_of(offered: Sequence[Any]) -> list[Any]:
    """One node for each head, and all of one sort: our structures, other labels, or scans."""
    volumes = list(filter(is_scalar_volume, offered))
    lesions = companions.all_of(volumes, ["lesion_mask"])
    ours = [node for node in offered if identity.kind_of(node) is Kind.STRUCTURES]
    own = [node for node in offered if identity.kind_of(node) is Kind.OWN and node not in lesions]
    # The user's own labels are most likely those of the scans beside them.
    return max(choosing.one_for_each_head(ours), own or choosing.scans_among(volumes), key=len)


def column_for(nodes: Sequence[Any]) -> str:
    """Slicer often loads a label map as a scalar volume, so the voxels decide."""
    volumes = list(filter(is_scalar_volume, nodes))
    votes = [is_scan(image_from_node(node)) for node in volumes[:_VOTERS]]
    if 2 * sum(votes) <= len(votes):
        return "labels"
    if others := [node.GetName() for node in nodes if not is_scalar_volume(node)]:
        raise InputError(
            f"The subjects include both scans and labels ({listing(others, 3)}), so a person could "
            "count twice. Choose only the scans, or only the labels."
        )
    return "image"
