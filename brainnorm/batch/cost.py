"""What a study's steps cost in time and disk. Each study lists its own, in its `cost.py`.

The sizes here are those that `benchmarks/pipeline.py` measures for a default `run` of 1 mm heads.
A step gives its own as a share of them.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from brainnorm.batch.checkpoints import Checkpoints

HEAD_MB = 40.0
"""What is left for each head, with its checkpoints."""
DERIVATIVES_MB = 40.0
"""What BIDS derivatives add for each head."""
COHORT_MB = 100.0
"""What is written once, whatever the number of heads."""
SCRATCH_MB = 6.0
"""What the template holds for each head until the run ends."""
_MOST_PICTURED = 60


@dataclass(frozen=True)
class Size:
    scaled_mb: float = 0.0
    """The part that grows with the scans' voxels, for 1 mm heads."""
    fixed_mb: float = 0.0
    """The part that does not, such as images on the target's grid."""

    def mb(self, scan_size: float) -> float:
        """`scan_size` is 1 for a 1 mm head."""
        return self.scaled_mb * scan_size + self.fixed_mb


@dataclass(frozen=True)
class Step:
    """One call of `Runner.map`."""

    title: str
    seconds: float
    """The CPU time of one 1 mm head. Only the ratios between steps need to be close."""
    checkpoint: str = ""
    """A subject who has a checkpoint of this name has done the step already."""
    disk: Size = Size()
    """For each subject, scratch files too."""
    cohort_seconds: float = 0.0
    """Of the work on the whole cohort that follows the step."""
    cohort_disk: Size = Size()
    most_subjects: int | None = None
    cohort_checkpoint: str = ""
    """The cohort's checkpoint of this name spares everyone the step, unless a subject is new."""


def drawing(seconds: float, checkpoint: str) -> Step:
    """The pictures of a study's report, which has room for only so many subjects."""
    return Step("Drawing pictures", seconds, checkpoint, most_subjects=_MOST_PICTURED)


@dataclass(frozen=True)
class Cost:
    computing: Sequence[Step]
    writing: Sequence[Step] = ()
    """The further steps of a study that is given an output folder."""


@dataclass(frozen=True)
class Due:
    """A step of this run, for `count` subjects, of whom those in `reused` have done it before."""

    step: Step
    count: int
    reused: frozenset[str]

    @property
    def fresh(self) -> int:
        return max(0, self.count - len(self.reused))

    def megabytes(self, scan_size: float) -> float:
        """Finished work has its space already."""
        once_mb = self.step.cohort_disk.mb(scan_size) if self.fresh else 0
        return self.fresh * self.step.disk.mb(scan_size) + once_mb


def steps_due(
    steps: Iterable[Step], subjects: Sequence[str], checkpoints: Checkpoints
) -> Iterator[Due]:
    """A checkpoint's key is not looked at, so work that a change has made stale counts as done."""
    anyone_is_new = False
    for step in steps:
        reused = checkpoints.having(step.checkpoint, subjects)
        if not anyone_is_new and checkpoints.having(step.cohort_checkpoint, [""]):
            reused = frozenset(subjects)
        due = Due(step, min(len(subjects), step.most_subjects or len(subjects)), reused)
        anyone_is_new |= bool(step.checkpoint and due.fresh)
        yield due
