"""The validation's scatter plot, with its line and 95% prediction interval."""

import itertools
from typing import Any

from brainnorm.cranium.validation import Validation
from brainnorm.io.tables import Table
from brainnorm_slicer.nodes.tables import add_table

_COLOURS = ((0, 0.45, 0.7), (0.84, 0.37, 0), (0, 0.62, 0.45), (0.8, 0.47, 0.65), (0.9, 0.62, 0))
_LINES = {
    "predicted_ml": "regression",
    "prediction_low_ml": "95% prediction, low",
    "prediction_high_ml": "95% prediction, high",
}


def add_chart(scene: Any, validation: Validation) -> list[Any]:
    """Return the chart node, then the series and tables behind it."""
    name = scene.GenerateUniqueName("Cranium validation plot")
    chart = scene.AddNewNodeByClass("vtkMRMLPlotChartNode", name)
    chart.SetTitle("Head size against known volume")
    chart.SetXAxisTitle("cranium_scaling")
    chart.SetYAxisTitle(f"{validation.against} (ml)")
    nodes = [chart]
    points = sorted(validation.points, key=lambda row: row["cranium_scaling"])

    def add_series(title: str, rows: list[Any], column: str) -> Any:
        plotted = Table(("subject", "cranium_scaling", column), rows)
        table = add_table(scene, f"Cranium plotted, {title}", plotted)
        series = scene.AddNewNodeByClass("vtkMRMLPlotSeriesNode", title)
        series.SetPlotType(series.PlotTypeScatter)
        series.SetAndObserveTableNodeID(table.GetID())
        series.SetLabelColumnName("subject")
        series.SetXColumnName("cranium_scaling")
        series.SetYColumnName(column)
        chart.AddAndObservePlotSeriesNodeID(series.GetID())
        nodes.extend([series, table])
        return series

    groups = dict.fromkeys(validation.points["group"])
    for group, colour in zip(groups, itertools.cycle(_COLOURS)):
        members = [row for row in points if row["group"] == group]
        series = add_series(group or "subjects", members, "known_ml")
        series.SetLineStyle(series.LineStyleNone)
        series.SetMarkerStyle(series.MarkerStyleCircle)
        series.SetColor(*colour)
    for column, title in _LINES.items():
        line = add_series(title, points, column)
        line.SetLineStyle(line.LineStyleSolid if column == "predicted_ml" else line.LineStyleDash)
        line.SetMarkerStyle(line.MarkerStyleNone)
        line.SetColor(0.5, 0.5, 0.5)
    return nodes
