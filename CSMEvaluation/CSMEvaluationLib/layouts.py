"""The cortex beside the photograph, and the atlas above a table."""

from typing import Any

import numpy as np
import slicer

from brainnorm.space.image import Array
from brainnorm_slicer.gui import layouts, views
from CSMEvaluationLib.cortex import side_of


def show_placing(photograph: Any) -> None:
    layouts.switch_to(
        layouts.BESIDE_PHOTOGRAPH
        if photograph
        else slicer.vtkMRMLLayoutNode.SlicerLayoutOneUp3DView
    )
    if view := slicer.app.applicationLogic().GetSliceLogicByLayoutName(layouts.PHOTOGRAPH_VIEW):
        layers = view.GetSliceCompositeNode()
        layers.SetDoPropagateVolumeSelection(False)
        layers.SetBackgroundVolumeID(photograph and photograph.GetID())
        layers.SetForegroundVolumeID(None)
        view.FitSliceToAll()


def look_at_cortex(model: Any, site_mm: Array | None = None) -> None:
    """Face the side of the hemisphere, or come closer and face a site."""
    bounds = np.zeros(6)
    model.GetRASBounds(bounds)
    centre_mm, radius_mm = (
        bounds.reshape(3, 2).mean(axis=1),
        np.ptp(bounds.reshape(3, 2), 1).max() / 2,
    )
    lateral = np.array([-1.0 if side_of(model) == "lh" else 1.0, 0, 0])
    if site_mm is None:
        views.look_at(centre_mm, 0.85 * radius_mm, lateral)
    else:
        # Leaning to the side keeps the camera from looking straight down.
        views.look_at(site_mm, 0.7 * radius_mm, site_mm - centre_mm + 10 * lateral)
