"""What `lifespan fit` costs in time and disk."""

from brainnorm.batch.cost import Cost, Size, Step
from brainnorm.lifespan.maps import CLASSES, T1, MapSource
from brainnorm.lifespan.scans import RawScans
from brainnorm.lifespan.store import title_of


def cost(source: MapSource) -> Cost:
    is_raw = isinstance(source, RawScans)
    # Two bytes for each voxel of each map. The maps of raw scans are also kept, compressed.
    disk = Size(fixed_mb=(2.6 if is_raw else 2) * source.grid.size * len(source.names) / 1e6)
    reading = Step(title_of(source), 8.0 if is_raw else 0.1, "lifespan/maps", disk)
    fitted = [name for name in source.names if name in (*CLASSES, T1)]
    return Cost(
        [
            reading,
            *(Step(f"Averaging {name}", 0.005) for name in fitted),
            *(Step(f"Fitting {name}", 0.03) for name in fitted),
        ]
    )
