"""What is measured of each scan as it is labelled, and the warnings when scans differ."""

from collections.abc import Iterable

from brainnorm.io.cohort import Subject
from brainnorm.problems import warn

COLUMNS = ("scan_stripped", "scan_voxel_mm3", "scan_contrast", "scan_noise", "scan_lesion_ml")
"""They travel in the cohort, so that a study which reads the labels can repeat the warnings."""
_UNLIKE_VOXELS = 2.0


def warn_if_stripped_unlike(stripped: Iterable[object], consequence: str) -> bool:
    """Whether only some scans are stripped. `consequence` says what that does to this study."""
    if is_mixed := len({bool(own) for own in stripped}) > 1:
        warn(f"Some scans are skull-stripped and some are not. {consequence}")
    return is_mixed


def warn_if_unlike(subjects: Iterable[Subject]) -> None:
    measured = [s for s in subjects if {"scan_stripped", "scan_voxel_mm3"} <= s.values.keys()]
    warn_if_stripped_unlike(
        (subject.number("scan_stripped") for subject in measured),
        "Stripping can change a structure's volume by several percent, so compare volumes only "
        "within each kind.",
    )
    sizes = [subject.number("scan_voxel_mm3") for subject in measured]
    if sizes and max(sizes) > _UNLIKE_VOXELS * min(sizes):
        warn(
            f"The scans' voxels range from {min(sizes):.2g} to {max(sizes):.2g} mm³. Resolution "
            "changes volumes slightly, so check that it does not differ between your groups."
        )
