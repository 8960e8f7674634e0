"""What `template` costs in time and disk."""

from dataclasses import replace

from brainnorm.batch.cost import COHORT_MB, SCRATCH_MB, Cost, Size, Step
from brainnorm.registration import LINEAR_KINDS
from brainnorm.template.averaging import AVERAGED
from brainnorm.template.members import MEMBERS
from brainnorm.template.settings import Settings


def cost(settings: Settings) -> Cost:
    def on_its_grid(mb: float) -> Size:
        return Size(fixed_mb=mb / settings.voxel_size_mm**3) if settings.voxel_size_mm else Size(mb)

    schedule, averaging = settings.schedule(), []
    for number, fit in enumerate(schedule, start=1):
        title = f"Template, round {number} of {len(schedule)}"
        averaging.append(Step(f"{title}: averaging", 0.6))
        averaging.append(Step(f"{title}: registering", 0.5 if fit.transform in LINEAR_KINDS else 6))
    # A warp is kept as it was fitted and as it was placed.
    scratch = on_its_grid(SCRATCH_MB * (1 if settings.is_linear else 6))
    means = on_its_grid(0.65 * COHORT_MB)
    averaging += [
        Step("Template: final average", 1.5, MEMBERS, scratch, 2.0, means),
        Step("Template: comparing the scans", 0.1, cohort_seconds=2.5),
    ]
    return Cost(
        [
            Step("Template: placing the scans", 0.5, "stage-one"),
            *(replace(step, cohort_checkpoint=AVERAGED) for step in averaging),
        ],
        [Step("Template: saving transforms", 0.1)],
    )
