"""What `change` costs in time and disk, for each of a person's two visits."""

from brainnorm.batch.cost import Cost, Size, Step, drawing
from brainnorm.change.settings import Settings

INSPECTING, ALIGNING, MEASURING = "Checking the visits", "Aligning the visits", "Measuring change"


def cost(_: Settings | None = None) -> Cost:
    return Cost(
        [
            Step(INSPECTING, 2.0, "change-visit"),
            Step(ALIGNING, 5.0, disk=Size(20)),
            Step(MEASURING, 7.0, disk=Size(4, 4)),
        ],
        [drawing(0.4, "")],
    )
