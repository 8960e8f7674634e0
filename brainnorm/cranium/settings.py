"""What a user can choose."""

from dataclasses import dataclass

from brainnorm.head.extraction import TIGHTNESS, check_tightness


@dataclass(frozen=True)
class Settings:
    """Say how `measure` masks the brain, and what it validates against.

    Parameters
    ----------
    tightness : float
        From 0 to 1. A higher value gives a smaller brain mask. Head size does not depend on it.
    validate_against : str, optional
        A cohort column of known intracranial volumes. None means the T2s' volumes, if any.
    group_by : str
        The cohort column whose levels the validation compares.

    Examples
    --------
    >>> brainnorm.cranium.Settings(tightness=0.7)
    """

    tightness: float = TIGHTNESS
    validate_against: str | None = None
    group_by: str = "group"

    def __post_init__(self) -> None:
        check_tightness(self.tightness)
