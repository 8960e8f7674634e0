"""What the study returns."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from brainnorm.io.cohort import Cohort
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


@dataclass(frozen=True, eq=False)
class Result:
    """Images share one grid. Each has the name of its file, and is None where it does not apply.

    The mean is 0 where `count` is 0, and the variance is 0 where `count` is under 2.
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
    """Template to subject, for each subject used."""
    members: Mapping[str, Image]
    """Each scan as it entered the mean, with NaN outside its field of view."""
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
    """As it was named. None if the template has the cohort's own size."""
    _rf: RFField
    _kernel: Kernel
    _mean_spectrum: SpectralFit | None
    _sources: Sources
