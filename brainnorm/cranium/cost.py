"""What `cranium` costs in time and disk."""

from brainnorm.batch.cost import HEAD_MB, Cost, Size, Step, drawing
from brainnorm.cranium.settings import Settings


def cost(_: Settings) -> Cost:
    return Cost(
        [Step("Measuring head size", 2.0, "cranium", Size(0.005 * HEAD_MB))],
        [Step("Saving masks", 0.05, disk=Size(0.005 * HEAD_MB)), drawing(0.3, "cranium-picture")],
    )
