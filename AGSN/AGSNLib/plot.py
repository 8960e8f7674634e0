"""The plot of each structure's variability, before and after scaling."""

import itertools
from typing import Any

from brainnorm.io.tables import Table
from brainnorm_slicer.nodes.tables import add_table

# Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = ((0, 0.45, 0.7), (0.84, 0.37, 0), (0, 0.62, 0.45), (0.8, 0.47, 0.65), (0.9, 0.62, 0))
_COLUMNS = ("name", "cv_percent", "scaled_cv_percent")


def add_chart(scene: Any, structures: Table) -> list[Any]:
    """Return the chart node, then the series and tables behind it."""
    groups: dict[str, list[tuple[str, float, float]]] = {}
    for row in structures:
        if row["cv"] is not None and row["scaled_cv"] is not None:
            point = row["name"], 100 * row["cv"], 100 * row["scaled_cv"]
            groups.setdefault(row["group"], []).append(point)

    chart = scene.AddNewNodeByClass("vtkMRMLPlotChartNode", scene.GenerateUniqueName("aGSN plot"))
    chart.SetTitle("Variability of each structure's volume")
    chart.SetXAxisTitle("CV before scaling (%)")
    chart.SetYAxisTitle("CV after scaling (%)")
    nodes = [chart]

    def add_series(name: str, points: list[tuple[str, float, float]]) -> Any:
        table = add_table(scene, f"aGSN plotted, {name}", Table.from_rows(_COLUMNS, points))
        series = scene.AddNewNodeByClass("vtkMRMLPlotSeriesNode", name)
        series.SetAndObserveTableNodeID(table.GetID())
        series.SetLabelColumnName(_COLUMNS[0])
        series.SetXColumnName(_COLUMNS[1])
        series.SetYColumnName(_COLUMNS[2])
        series.SetPlotType(series.PlotTypeScatter)
        chart.AddAndObservePlotSeriesNodeID(series.GetID())
        nodes.extend([series, table])
        return series

    for (group, points), colour in zip(groups.items(), itertools.cycle(_COLOURS)):
        series = add_series(group, points)
        series.SetLineStyle(series.LineStyleNone)
        series.SetMarkerStyle(series.MarkerStyleCircle)
        series.SetColor(*colour)
    top = max((max(point[1:]) for points in groups.values() for point in points), default=1.0)
    line = add_series("no change", [("no change", end, end) for end in (0.0, top)])
    line.SetMarkerStyle(line.MarkerStyleNone)
    line.SetColor(0.5, 0.5, 0.5)
    return nodes
