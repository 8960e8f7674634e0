"""What fitting a lifespan model gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from brainnorm.io.cohort import Cohort
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table
from brainnorm.lifespan.analyses import Curves
from brainnorm.lifespan.experiment import HELD_OUT_COLUMNS
from brainnorm.lifespan.model import Model
from brainnorm.lifespan.settings import Settings
from brainnorm.space.image import Image


@printable
@dataclass(frozen=True, eq=False)
class Result:
    """Hold a fitted model, and how well it fits.

    Attributes
    ----------
    model : Model
    r2, glm_r2 : mapping of str to Image
        For each class, the share of each voxel's variance that the splines explain, and that the
        GLM does.
    volumes, fits, comparison, normalization, subjects, held_out : Table
        The rows of the CSV files of these names.
    cohort : Cohort
    settings : Settings
    warnings : tuple of str

    Examples
    --------
    >>> brainnorm.lifespan.fit("cohort.csv").model.at(40, "M")
    """

    model: Model
    r2: Mapping[str, Image]
    glm_r2: Mapping[str, Image]
    volumes: Table
    fits: Table
    comparison: Table
    normalization: Table
    subjects: Table
    cohort: Cohort
    settings: Settings
    warnings: tuple[str, ...]
    _curves: Mapping[str, Curves]
    held_out: Table = field(default_factory=lambda: Table(HELD_OUT_COLUMNS, []))
