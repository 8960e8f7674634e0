"""`agsn` in the report of `run`."""

from brainnorm.agsn import Result
from brainnorm.report.run.parts import Part


class _Agsn(Part):
    title = "Volumes and groups"
    holds = "Volumes controlled for size, and any comparison of groups"

    def methods(self, result: Result) -> str:
        return (
            "Structures were controlled for size by mean-preserving scaling (Lancaster et al. "
            "2010)."
        )


PART = _Agsn()
