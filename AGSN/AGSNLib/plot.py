"""The plot of each structure's variability, before and after scaling."""

from typing import Any

from brainnorm.io.tables import Table
from brainnorm_slicer.nodes.plots import Plot

_COLUMNS = ("name", "cv_percent", "scaled_cv_percent")


def add_chart(scene: Any, structures: Table) -> list[Any]:
    """Return the chart node, then the series and tables behind it."""
    groups: dict[str, list[tuple[str, float, float]]] = {}
    for row in structures:
        if row["cv"] is not None and row["scaled_cv"] is not None:
            point = row["name"], 100 * row["cv"], 100 * row["scaled_cv"]
            groups.setdefault(row["group"], []).append(point)

    title = "Variability of each structure's volume"
    plot = Plot(scene, "aGSN plot", title, "CV before scaling (%)", "CV after scaling (%)")
    for group, points in groups.items():
        plot.add_points(group, Table.from_rows(_COLUMNS, points))
    top = max((max(point[1:]) for points in groups.values() for point in points), default=1.0)
    diagonal = [("no change", end, end) for end in (0.0, top)]
    plot.add_line("no change", Table.from_rows(_COLUMNS, diagonal))
    return plot.nodes
