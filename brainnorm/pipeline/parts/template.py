"""`template` within `run`."""

from brainnorm import template
from brainnorm.io.cohort import Cohort
from brainnorm.pipeline.parts import Context, Part
from brainnorm.template.study import remove_working_files


class _Template(Part):
    is_of_the_cohort = True

    def run(self, cohort: Cohort, context: Context) -> template.Result:
        return template.build(cohort, context.settings.template, runner=context.runner)

    def tidy(self, result: template.Result) -> None:
        remove_working_files(result, keep_result=True)


PART = _Template()
