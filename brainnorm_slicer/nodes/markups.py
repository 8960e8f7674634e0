"""Point lists."""

from typing import Any

import numpy as np

from brainnorm.space.points import Points


def points_from_node(node: Any) -> Points:
    """With each point's description as a column. One that is not placed yet has no position."""
    count = node.GetNumberOfControlPoints()
    positions_mm = np.full((count, 3), np.nan)
    for n in range(count):
        if node.GetNthControlPointPositionStatus(n) == node.PositionDefined:
            positions_mm[n] = node.GetNthControlPointPositionWorld(n)
    descriptions = tuple(map(node.GetNthControlPointDescription, range(count)))
    names = tuple(map(node.GetNthControlPointLabel, range(count)))
    return Points(names, positions_mm, {"description": descriptions})
