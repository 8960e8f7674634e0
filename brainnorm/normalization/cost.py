"""What `normalize` costs in time and disk."""

from brainnorm.batch.cost import COHORT_MB, HEAD_MB, Cost, Size, Step, drawing
from brainnorm.normalization.settings import Settings
from brainnorm.registration import LINEAR_KINDS


def cost(settings: Settings) -> Cost:
    is_warp = settings.transform not in LINEAR_KINDS
    # A grid that is given is most often one of 2 mm.
    voxels = (settings.voxel_size_mm or (1.0 if settings.grid is None else 2.0)) ** -3
    maps = 5 * settings.tissues * (2 if settings.smooth_fwhm_mm else 1)
    images_mb = (0.23 + 0.18 * maps) * voxels * HEAD_MB
    warps = Size(0.3 * HEAD_MB, 0.04 * HEAD_MB) if is_warp else Size()
    disk = Size(warps.scaled_mb, warps.fixed_mb + images_mb)
    return Cost(
        [
            Step("Warping to the target", 7.0 if is_warp else 2.0, "normalize-image", disk),
            Step(
                "Averaging the warped scans",
                0.15,
                cohort_seconds=1.5,
                cohort_disk=Size(fixed_mb=0.35 * voxels * COHORT_MB),
                cohort_checkpoint="normalize-average",
            ),
        ],
        [drawing(0.25, "normalize-picture")],
    )
