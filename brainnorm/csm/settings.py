"""What a study of stimulation sites is asked to do."""

from dataclasses import dataclass
from pathlib import Path

from brainnorm.csm.site_table import ACPC
from brainnorm.io.cortex import require_side
from brainnorm.io.tables import column_key
from brainnorm.problems import InputError

VOLUME_METHODS = ("affine", "smooth", "diffeomorphic")
METHODS = (*VOLUME_METHODS, "surface")
"""Our own. Any other name is an outside method."""


@dataclass(frozen=True)
class Settings:
    methods: tuple[str, ...] | None = None
    """The default is every method that the cohort has the inputs for."""
    atlas: str | Path | None = None
    """A FreeSurfer subject folder. The default is the built-in reference."""
    hemisphere: str = "lh"
    parcellation: str | None = None
    """The name of one that the FreeSurfer folders hold. The default is 'aparc'."""
    cut_gyri: bool = False
    """Whether to cut long gyri into thirds."""
    farthest_mm: float = 10.0
    """A site farther than this from its cortex is left out."""
    atlas_curves: str | Path | None = None
    """Landmark curves on the atlas, for the surface method to match with each subject's."""

    def __post_init__(self) -> None:
        require_side(self.hemisphere)
        if not self.farthest_mm > 0:
            raise InputError(f"The farthest distance must be above 0 mm, not {self.farthest_mm}.")
        if self.methods is not None:
            given = self.methods.split(",") if isinstance(self.methods, str) else self.methods
            # Every study has the state before normalization, so naming it changes nothing.
            methods = tuple(m for m in dict.fromkeys(map(column_key, given)) if m not in ("", ACPC))
            if not methods:
                raise InputError(f"Name at least one method, such as {', '.join(METHODS)}.")
            object.__setattr__(self, "methods", methods)
