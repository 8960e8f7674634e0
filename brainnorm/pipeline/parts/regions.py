"""`regions` within `run`, where it shares each head's labels, warp and alignments."""

from dataclasses import replace

from brainnorm import regions
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.step_files import Workspace
from brainnorm.io.cohort import Cohort
from brainnorm.io.tables import Table
from brainnorm.normalization.targets import BUILT_IN
from brainnorm.pipeline.covariates import with_measured
from brainnorm.pipeline.parts import Context, Part
from brainnorm.problems import collect_warnings
from brainnorm.regions.study import checked, measure_as_given


class _Regions(Part):
    is_of_the_cohort = True
    scene_tables = ("regions", "comparisons")

    def check(self, cohort: Cohort, context: Context) -> None:
        settings = _settings(context)
        cohort = with_measured(cohort, settings.covariates, context)
        with collect_warnings():  # The study gives them under its own name.
            checked(cohort, settings, Ledger(cohort), context.runner.checkpoints)

    def run(self, cohort: Cohort, context: Context) -> regions.Result:
        settings, runner, target = _settings(context), context.runner, context.target
        cohort = with_measured(cohort, settings.covariates, context)
        warped_to = BUILT_IN.get(target.lower()) if isinstance(target, str) else None
        return measure_as_given(cohort, settings, runner, Workspace(runner.checkpoints), warped_to)

    def measures(self, result: regions.Result) -> Table:
        """Without the volumes of our own structures, which are those of `label`."""
        is_ours = result.settings.atlas is None
        columns = (c for c in result.measures.columns if not (is_ours and c.endswith("_mm3")))
        return Table(tuple(columns), result.measures.rows)

    def doubts(self, result: regions.Result) -> Table:
        return result.quality


def _settings(context: Context) -> regions.Settings:
    """An image lies in one place for the whole run, so what `normalize` was told holds here too."""
    own, shared = context.settings.of("regions"), context.settings.normalize
    return replace(
        own,
        already_aligned=own.already_aligned or shared.already_aligned,
        follows=own.follows or shared.follows,
    )


PART = _Regions()
