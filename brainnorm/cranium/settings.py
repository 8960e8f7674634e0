"""What a user can choose."""

from dataclasses import dataclass

from brainnorm.head.extraction import TIGHTNESS, check_tightness


@dataclass(frozen=True)
class Settings:
    tightness: float = TIGHTNESS
    """From 0 to 1. A higher value gives a smaller brain mask. Head size does not depend on it."""
    validate_against: str | None = None
    """A cohort column of known intracranial volumes. None means the T2s' volumes, if any."""
    group_by: str = "group"
    """The cohort column whose levels the validation compares."""

    def __post_init__(self) -> None:
        check_tightness(self.tightness)
