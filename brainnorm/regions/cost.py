"""What `regions` costs in time and disk."""

from brainnorm.batch.cost import HEAD_MB, Cost, Size, Step, drawing
from brainnorm.regions.settings import Settings

STEP = "Measuring the regions"


def cost(settings: Settings) -> Cost:
    """Within `run`, whose other studies have analysed each head, it takes less."""
    images, has_atlas = len(settings.images), settings.atlas is not None
    seconds = (14.5 if has_atlas else 10.5) + 2.0 * images
    disk = Size(0.01 * HEAD_MB, (0.11 if has_atlas else 0.015) * HEAD_MB)
    pictures = drawing(0.3 * max(images + has_atlas, 1), "regions-pictures")
    return Cost([Step(STEP, seconds, "regions-labels", disk)], [pictures])
