"""What a study of stimulation sites is asked to do."""

from dataclasses import dataclass
from pathlib import Path

from brainnorm.csm.site_table import ACPC
from brainnorm.io.cortex import SIDES
from brainnorm.io.tables import column_key
from brainnorm.problems import InputError

VOLUME_METHODS = ("affine", "smooth", "diffeomorphic")
METHODS = (*VOLUME_METHODS, "surface")
"""Our own. Any other name is an outside method."""
BOTH = "both"
HEMISPHERES = (*SIDES, BOTH)


@dataclass(frozen=True)
class Settings:
    methods: tuple[str, ...] | None = None
    """The default is every method that the cohort has the inputs for."""
    atlas: str | Path | None = None
    """A FreeSurfer subject folder, or a T1. The default is the built-in reference."""
    hemisphere: str = "lh"
    """'lh', 'rh' or 'both'."""
    parcellation: str | None = None
    """The name of one that the FreeSurfer folders hold. The default is 'aparc'."""
    cut_gyri: bool = False
    """Whether to cut long gyri into thirds."""
    farthest_mm: float = 10.0
    """A site farther than this from its cortex is left out."""
    atlas_curves: str | Path | None = None
    """Landmark curves on the atlas, for the surface method to match with each subject's."""
    mirror: bool = False
    """Whether to pool the right hemisphere's sites with the left's. It implies 'both'."""
    depth_contacts: bool = False
    """Whether every site is a depth contact. Otherwise each site's own row says so."""
    matching_gyri: str | Path | None = None
    """A table that pairs the subjects' `parcel` with an `atlas_parcel`, where names differ."""
    map_method: str | None = None
    """The method that places the sites on the language map. The default is the most accurate."""
    sites: str | Path | None = None
    """One table of all patients' sites, with a column `subject`, for those who have no `sites`."""

    def __post_init__(self) -> None:
        if self.hemisphere not in HEMISPHERES:
            raise InputError(
                f"The hemisphere must be 'lh', 'rh' or 'both', not '{self.hemisphere}'."
            )
        if self.mirror:
            object.__setattr__(self, "hemisphere", BOTH)
        object.__setattr__(self, "map_method", column_key(self.map_method or "") or None)
        if not self.farthest_mm > 0:
            raise InputError(f"The farthest distance must be above 0 mm, not {self.farthest_mm}.")
        if self.methods is not None:
            given = self.methods.split(",") if isinstance(self.methods, str) else self.methods
            # Every study has the state before normalization, so naming it changes nothing.
            methods = tuple(m for m in dict.fromkeys(map(column_key, given)) if m not in ("", ACPC))
            if not methods:
                raise InputError(f"Name at least one method, such as {', '.join(METHODS)}.")
            object.__setattr__(self, "methods", methods)


def sides_of(settings: Settings) -> tuple[str, ...]:
    return tuple(SIDES) if settings.hemisphere == BOTH else (settings.hemisphere,)
