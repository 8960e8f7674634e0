"""What `segment` costs in time and disk."""

from brainnorm.batch.cost import HEAD_MB, Cost, Size, Step, drawing


def cost(_: None = None) -> Cost:
    return Cost(
        [Step("Finding grey and white matter", 4.0, "segment", Size(0.32 * HEAD_MB))],
        [drawing(0.7, "segment-picture")],
    )
