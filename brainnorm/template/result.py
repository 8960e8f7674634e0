"""What the study returns."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

from brainnorm.io.cohort import Cohort
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table
from brainnorm.space.image import Image
from brainnorm.space.transform import Affine, Chain
from brainnorm.template.blur import Kernel, SpectralFit
from brainnorm.template.members import Sources
from brainnorm.template.rf import RFField
from brainnorm.template.settings import Settings

K = TypeVar("K")
V = TypeVar("V")


class OnDemand(Mapping[K, V], Generic[K, V]):
    """Values that are made when asked for, because all of them would not fit in memory."""

    def __init__(self, keys: Iterable[K], make: Callable[[K], V]) -> None:
        self._keys, self._make = dict.fromkeys(keys), make

    def __getitem__(self, key: K) -> V:
        if key not in self._keys:
            raise KeyError(key)
        return self._make(key)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[K]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


@printable
@dataclass(frozen=True, eq=False)
class Result:
    """Hold a cohort's template.

    The images share one grid. Each has the name of its file, and is None where it does not apply.

    Attributes
    ----------
    mean, variance, sd, count : Image
        The mean is 0 where `count` is 0, and the variance is 0 where `count` is under 2.
    brain_mask, rf_field, positional_sd_mm, sharpened, blurred_individual, labels : Image
    probabilities : mapping of int to Image
        Of each label.
    transforms : mapping of str to Affine or Chain
        Template to subject, for each subject used.
    members : mapping of str to Image
        Each scan as it entered the mean, with NaN outside its field of view.
    fits, convergence, structures, subjects : Table
        The rows of the CSV files of these names.
    blur_sigmas_mm : tuple of float or None
    blur_fwhm_mm : float or None
    most_like_sharpened : str or None
    warnings : tuple of str
    settings : Settings
    cohort : Cohort
    target : str or None
        As it was named. None if the template has the cohort's own size.
    image_files : mapping of str to Path
        The images but `labels`, by name, as files that wait in the checkpoints.

    Examples
    --------
    >>> brainnorm.template.build("scans").mean.to_nibabel()
    """

    mean: Image
    variance: Image
    sd: Image
    count: Image
    brain_mask: Image
    rf_field: Image
    positional_sd_mm: Image | None
    sharpened: Image | None
    blurred_individual: Image | None
    labels: Image | None
    probabilities: Mapping[int, Image]
    transforms: Mapping[str, Affine | Chain]
    members: Mapping[str, Image]
    fits: Table
    convergence: Table
    structures: Table
    subjects: Table
    blur_sigmas_mm: tuple[float, ...] | None
    blur_fwhm_mm: float | None
    most_like_sharpened: str | None
    warnings: tuple[str, ...]
    settings: Settings
    cohort: Cohort
    target: str | None
    _rf: RFField
    _kernel: Kernel
    _mean_spectrum: SpectralFit | None
    _sources: Sources
    image_files: Mapping[str, Path] = field(default_factory=dict)
