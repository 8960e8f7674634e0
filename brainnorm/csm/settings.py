"""What a study of stimulation sites is asked to do."""

from dataclasses import dataclass
from pathlib import Path

from brainnorm.csm.sites.table import ACPC
from brainnorm.io.cortex import SIDES
from brainnorm.io.tables import TableSource, as_table, column_key, in_memory
from brainnorm.problems import InputError

VOLUME_METHODS = ("affine", "smooth", "diffeomorphic")
METHODS = (*VOLUME_METHODS, "surface")
"""Our own. Any other name is an outside method."""
BOTH = "both"
HEMISPHERES = (*SIDES, BOTH)


@dataclass(frozen=True)
class Settings:
    """Say which methods `normalize` compares, and on which atlas.

    Parameters
    ----------
    methods : tuple of str, optional
        The default is every method that the cohort has the inputs for.
    atlas : path, optional
        A FreeSurfer subject folder, or a T1. The default is the built-in reference.
    hemisphere : str
        'lh', 'rh' or 'both'.
    parcellation : str, optional
        The name of one that the FreeSurfer folders hold. The default is 'aparc'.
    cut_gyri : bool
        Whether to cut long gyri into thirds.
    farthest_mm : float
        A site farther than this from its cortex is left out.
    atlas_curves : path, optional
        Landmark curves on the atlas, for the surface method to match with each subject's.
    mirror : bool
        Whether to pool the right hemisphere's sites with the left's. It implies 'both'.
    depth_contacts : bool
        Whether every site is a depth contact. Otherwise each site's own row says so.
    matching_gyri : table or path, optional
        A table that pairs the subjects' `parcel` with an `atlas_parcel`, where names differ.
    map_method : str, optional
        The method that places the sites on the language map. The default is the most accurate.
    sites : table or path, optional
        One table of all patients' sites, with a column `subject`, for those who have no `sites`.

    Examples
    --------
    >>> brainnorm.csm.Settings(methods=("affine", "surface"), hemisphere="both")
    """

    methods: tuple[str, ...] | None = None
    atlas: str | Path | None = None
    hemisphere: str = "lh"
    parcellation: str | None = None
    cut_gyri: bool = False
    farthest_mm: float = 10.0
    atlas_curves: str | Path | None = None
    mirror: bool = False
    depth_contacts: bool = False
    matching_gyri: TableSource | None = None
    map_method: str | None = None
    sites: TableSource | None = None

    def __post_init__(self) -> None:
        if self.hemisphere not in HEMISPHERES:
            raise InputError(
                f"The hemisphere must be 'lh', 'rh' or 'both', not '{self.hemisphere}'."
            )
        for name in ("matching_gyri", "sites"):
            if in_memory(table := getattr(self, name)):
                object.__setattr__(self, name, as_table(table))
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
