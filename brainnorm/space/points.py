"""Named points in RAS millimetres."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.interpolation import inside
from brainnorm.space.names import mni_conversion, mni_family

MISREADINGS: dict[str, Array | float] = {
    "are RAS but marked LPS, or the reverse": np.array([-1, -1, 1]),
    "are in centimetres": 10,
    "are in metres": 1000,
    "are in micrometres": 0.001,
}


@dataclass(frozen=True, eq=False, repr=False)
class Points:
    """Hold named points.

    Parameters
    ----------
    names : tuple of str
    positions_mm : ndarray of shape (n, 3)
        In RAS millimetres. A point without a position has a row of NaN.
    columns : mapping
        The file's other columns, as text.
    space : str
        The space that the file declares.
    markup : str
        Its kind of Slicer markup.
    name_heading : str
        What it calls the column of names.

    Examples
    --------
    >>> brainnorm.Points(("AC", "PC"), numpy.array([[0, 2, -4], [0, -24, -2]])).to_pandas()
    """

    names: tuple[str, ...]
    positions_mm: Array
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    space: str = ""
    markup: str = "Fiducial"
    name_heading: str = "name"

    def __post_init__(self) -> None:
        positions = np.array(self.positions_mm, float)
        if positions.shape != (len(self.names), 3):
            raise InputError("Points need one name and three coordinates each.")
        positions[~np.isfinite(positions).all(axis=1)] = np.nan
        object.__setattr__(self, "names", tuple(self.names))
        object.__setattr__(self, "positions_mm", positions)

    @property
    def placed(self) -> Array:
        """Whether each point has a position."""
        return ~np.isnan(self.positions_mm[:, 0])

    def to_pandas(self) -> Any:
        """Convert them to a `pandas.DataFrame`, which `read_points` takes back."""
        import pandas

        own = {self.name_heading: self.names, **dict(zip("xyz", self.positions_mm.T, strict=True))}
        own |= {"space": (self.space,) * len(self.names)} if self.space else {}
        others = {f"given_{k}" if k in own else k: cells for k, cells in self.columns.items()}
        return pandas.DataFrame(own | others)

    def __repr__(self) -> str:
        space = f" in {self.space}" if self.space else ""
        return f"<Points: {len(self.names):,}{space} ({listing(self.names, 4)})>"

    def find(self, *names: str) -> Array | None:
        """The position of the one point with such a name or description, in any letter case."""
        wanted = {_folded(name) for name in names}
        for texts in (self.names, self.columns.get("description", ())):
            found = [
                n for n, text in enumerate(texts) if _folded(text) in wanted and self.placed[n]
            ]
            if len(found) == 1:
                return self.positions_mm[found[0]]
        return None

    def in_space(self, space: str) -> "Points":
        """Converted if they are in MNI305 and `space` is MNI152, or the reverse."""
        if (conversion := mni_conversion(self.space, space, "Points")) is None:
            return self
        return replace(self, positions_mm=conversion(self.positions_mm), space=mni_family(space))


def _folded(name: str) -> str:
    return "".join(letter for letter in name.casefold() if letter.isalnum())


def check_placement(points: Points, scan: Image, source: str) -> None:
    """Warn of points outside a scan's field of view, and name the likely cause."""

    def within(factor: Array | float) -> Array:
        positions = points.positions_mm[points.placed] * factor
        return inside(scan.shape, map_points(scan.world_to_voxel, positions).T)

    if (found := within(1)).all():
        return
    names = np.array(points.names)[points.placed][~found].tolist()
    causes = [cause for cause, factor in MISREADINGS.items() if within(factor).mean() > 0.95]
    advice = "Check that they belong to this scan."
    if causes and found.mean() < 0.9:
        advice = f"Most likely the coordinates {causes[0]}."
    warn(
        f"{source}: {len(names)} of {len(found)} points lie outside the scan ({listing(names)}). "
        f"{advice}"
    )
