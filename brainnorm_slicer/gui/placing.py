"""Slicer's place mode, in which a click in a view adds a point."""

from typing import Any

import slicer


def interaction() -> Any:
    return slicer.app.applicationLogic().GetInteractionNode()


def start(points: Any, persistent: bool) -> None:
    """Send the next click, or every click, to this point list."""
    selection = slicer.app.applicationLogic().GetSelectionNode()
    selection.SetReferenceActivePlaceNodeClassName(points.GetClassName())
    selection.SetActivePlaceNodeID(points.GetID())
    if persistent:
        interaction().SwitchToPersistentPlaceMode()
    else:
        interaction().SwitchToSinglePlaceMode()


def target() -> Any:
    """The node that a click would add to, or None."""
    if interaction().GetCurrentInteractionMode() != interaction().Place:
        return None
    selection = slicer.app.applicationLogic().GetSelectionNode()
    return slicer.mrmlScene.GetNodeByID(selection.GetActivePlaceNodeID() or "")


def stop() -> None:
    interaction().SwitchToViewTransformMode()
