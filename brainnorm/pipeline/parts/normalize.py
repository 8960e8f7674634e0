"""`normalize` within `run`."""

from brainnorm import normalization
from brainnorm.io.cohort import Cohort
from brainnorm.io.tables import Table
from brainnorm.normalization.grids import output_grid
from brainnorm.normalization.study import checked_columns
from brainnorm.normalization.targets import load_target
from brainnorm.pipeline.parts import Context, Part


class _Normalize(Part):
    scene_tables = ("fits", "points")

    def check(self, cohort: Cohort, context: Context) -> None:
        settings = checked_columns(cohort, context.settings.normalize)
        target = load_target(context.target, context.runner.checkpoints)
        output_grid(target, settings.grid, settings.voxel_size_mm)

    def run(self, cohort: Cohort, context: Context) -> normalization.Result:
        settings, target = context.settings.normalize, context.target
        return normalization.normalize(cohort, settings, target=target, runner=context.runner)

    def doubts(self, result: normalization.Result) -> Table:
        return result.fits


PART = _Normalize()
