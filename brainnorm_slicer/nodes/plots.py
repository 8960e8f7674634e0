"""Scatter plots."""

import itertools
import math
from typing import Any

from brainnorm.io.tables import Table
from brainnorm_slicer.nodes.names import add_node, savable
from brainnorm_slicer.nodes.tables import add_table

# Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = ((0, 0.45, 0.7), (0.84, 0.37, 0), (0, 0.62, 0.45), (0.8, 0.47, 0.65), (0.9, 0.62, 0))
_GREY = (0.5, 0.5, 0.5)
_LEGEND_ROW = 0.06
"""As a share of the plot's height, on a laptop."""


class Plot:
    """A new chart. The table of each series has three columns: a point's label, x and y."""

    def __init__(self, scene: Any, name: str, title: str, x_title: str, y_title: str) -> None:
        self._scene, self._colours = scene, itertools.cycle(_COLOURS)
        chart = add_node(scene, "vtkMRMLPlotChartNode", name)
        chart.SetTitle(savable(title))
        chart.SetXAxisTitle(savable(x_title))
        chart.SetYAxisTitle(savable(y_title))
        chart.SetTitleFontSize(16)
        chart.SetLegendFontSize(13)
        chart.SetAxisTitleFontSize(14)
        self._heights: list[float] = []
        self.nodes = [chart]
        """The chart, then the series and tables behind it."""

    def add_points(self, name: str, table: Table) -> None:
        series = self._add_series(name, table)
        series.SetLineStyle(series.LineStyleNone)
        series.SetMarkerStyle(series.MarkerStyleCircle)
        series.SetColor(*next(self._colours))

    def add_line(self, name: str, table: Table, dashed: bool = False) -> None:
        series = self._add_series(name, table)
        series.SetLineStyle(series.LineStyleDash if dashed else series.LineStyleSolid)
        series.SetMarkerStyle(series.MarkerStyleNone)
        series.SetColor(*_GREY)

    def _add_series(self, name: str, table: Table) -> Any:
        chart, (label, x, y) = self.nodes[0], table.columns
        values = add_table(self._scene, f"{chart.GetName()}, {name}", table)
        series = self._scene.AddNewNodeByClass("vtkMRMLPlotSeriesNode", savable(name))
        series.SetPlotType(series.PlotTypeScatter)
        series.SetAndObserveTableNodeID(values.GetID())
        series.SetLabelColumnName(label)
        series.SetXColumnName(x)
        series.SetYColumnName(y)
        chart.AddAndObservePlotSeriesNodeID(series.GetID())
        self.nodes += [series, values]
        self._heights += [value for value in table[y] if value is not None and math.isfinite(value)]
        self._leave_room_for_the_legend()
        return series

    def _leave_room_for_the_legend(self) -> None:
        """Slicer draws it over the top right corner, where a rising line has its last points."""
        chart = self.nodes[0]
        low, high = min(self._heights, default=0), max(self._heights, default=0)
        if high > low:
            margin = 0.04 * (high - low)
            legend = min(_LEGEND_ROW * (chart.GetNumberOfPlotSeriesNodes() + 1), 0.5)
            chart.SetYAxisRangeAuto(False)
            chart.SetYAxisRange(low - margin, low + (high + margin - low) / (1 - legend))
