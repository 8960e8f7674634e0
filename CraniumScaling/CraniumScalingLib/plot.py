"""The validation's scatter plot, with its line and 95% prediction interval."""

from typing import Any

from brainnorm.cranium.validation import Validation
from brainnorm.io.tables import Table
from brainnorm_slicer.nodes.plots import Plot

_LINES = {
    "predicted_ml": "regression",
    "prediction_low_ml": "95% prediction, low",
    "prediction_high_ml": "95% prediction, high",
}


def add_chart(scene: Any, validation: Validation) -> list[Any]:
    """Return the chart node, then the series and tables behind it."""
    title, y_title = "Head size against known volume", f"{validation.against} (ml)"
    plot = Plot(scene, "Cranium validation plot", title, "Cranium scaling", y_title)
    points = sorted(validation.points, key=lambda row: row["cranium_scaling"])

    def plotted(rows: list[Any], column: str) -> Table:
        return Table(("subject", "cranium_scaling", column), rows)

    for group in dict.fromkeys(validation.points["group"]):
        members = [row for row in points if row["group"] == group]
        plot.add_points(group or "subjects", plotted(members, "known_ml"))
    for column, name in _LINES.items():
        plot.add_line(name, plotted(points, column), dashed=column != "predicted_ml")
    return plot.nodes
