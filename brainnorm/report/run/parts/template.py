"""`template` in the report of `run`."""

from brainnorm.report.run.parts import Part
from brainnorm.report.wording import TRANSFORMS
from brainnorm.template import Result


class _Template(Part):
    title, holds = "Template", "The cohort’s own mean brain, and where it varies"

    def methods(self, result: Result) -> str:
        return (
            "A template of the cohort was built in two stages (Evans et al. 1993), by "
            f"{TRANSFORMS[result.settings.transform]}."
        )


PART = _Template()
