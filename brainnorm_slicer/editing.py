"""Segment Editor's settings while it works on our masks."""

from typing import Any

from brainnorm_slicer.subjects import identity
from brainnorm_slicer.subjects.identity import Kind

# On the editor's node, so that the user's mode comes back after saving and reopening too.
_USERS_MODE = "BrainNorm.OverwriteMode"


def protect_masks(settings: Any) -> None:
    """Let segments overlap while this editor node has our masks, and at no other time.

    The brain lies within the intracranial segment, so painting one must not erase the other.
    """
    if not getattr(settings, "brainnorm_is_observed", False):
        settings.brainnorm_is_observed = True
        for event in (
            "ModifiedEvent",
            settings.ReferenceModifiedEvent,
            settings.ReferenceAddedEvent,
        ):
            settings.AddObserver(event, _adapt)
    _adapt(settings)


def resume(scene: Any) -> None:
    for node in list(scene.GetNodes()):
        if node.IsA("vtkMRMLSegmentEditorNode") and node.GetAttribute(_USERS_MODE):
            protect_masks(node)


def _adapt(settings: Any, *event: object) -> None:
    edited, users_mode = settings.GetSegmentationNode(), settings.GetAttribute(_USERS_MODE)
    has_masks = edited is not None and identity.kind_of(edited) is Kind.MASKS
    if has_masks and not users_mode:
        settings.SetAttribute(_USERS_MODE, str(settings.GetOverwriteMode()))
        settings.SetOverwriteMode(settings.OverwriteNone)
    elif users_mode and not has_masks:
        settings.SetAttribute(_USERS_MODE, None)
        settings.SetOverwriteMode(int(users_mode))
