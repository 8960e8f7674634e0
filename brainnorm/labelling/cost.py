"""What `label` costs in time and disk."""

from brainnorm.batch.cost import HEAD_MB, Cost, Size, Step, drawing


def cost(_: None = None) -> Cost:
    return Cost(
        [Step("Naming the structures", 9.0, "label", Size(0.03 * HEAD_MB, 0.015 * HEAD_MB))],
        [drawing(0.3, "label-picture")],
    )
